"""The search that both objectives share, on a function whose optima are known."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jmls
from jmls.estimation.problem.blocks import Blocks, numbering
from jmls.estimation.search import multistart
from jmls.estimation.search.chain import Hopping, Subproblem
from jmls.estimation.search.excerpts import draw_excerpt
from jmls.estimation.search.workers import Workers

HOPPING = Hopping(batch_size=2, most_rounds=50, least_gain=0.5)


class Point(NamedTuple):
    place: int
    score: float


class Ladder(Subproblem):
    """Each whole number is an optimum, and they rise toward 20."""

    def starts(self, chain):
        yield [int(chain.rng.integers(10))]

    def moves(self, chain):
        return [1j, -1j]

    def optimise(self, chain, batch):
        places = [chain.optima[0].place + int(m.imag) if m.imag else m for m in batch]
        return [Point(place, -abs(place - 20)) for place in places]


def chains_of(hopping, n_jobs=1):
    ladder, rng = Ladder(), np.random.default_rng(0)
    waves = (rng.spawn(4) for _ in range(3))
    plan = multistart.Plan(waves, lambda rng: ladder, ladder, hopping, hopping, agreement=-1.0)
    with Workers(n_jobs) as workers:
        agreeing = multistart.run_chains(plan._replace(agreement=0.1), workers)
        return agreeing, multistart.run_chains(plan, workers)


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_chains_hop_to_the_best_optimum_and_waves_end_when_they_agree(n_jobs):
    agreeing, never_agreeing = chains_of(HOPPING, n_jobs)
    assert [chain.optima for chain in agreeing] == [[Point(20, 0)]] * 4
    assert len(never_agreeing) == 8  # the two waves that were left


class Scripted(Subproblem):
    """Each chain starts at the next of the given scores, and no move gains."""

    def __init__(self, scores):
        self.scores, self.n_moved = iter(scores), 0

    def starts(self, chain):
        yield [next(self.scores)]

    def moves(self, chain):
        self.n_moved += 1
        return [-np.inf]

    def optimise(self, chain, batch):
        return [Point(0, score) for score in batch]


@pytest.mark.parametrize(
    ("scores", "n_chains", "n_moved"),
    [
        ([9, 9, 0, 9], 4, 0),
        ([9, 8.8, 8.6, 0, 1, 2, 3, 4], 8, 4),  # equally good optima end it only after the moves
        ([9, 9, 0, 1, 2, 9], 6, 0),
        ([9, 0, 1, 2, 9, 3, 9, 4], 8, 0),
        ([9, 9, 0, 1, 2, 3, 4, 5], 8, 3),  # the better half has three different optima
        (
            [0, 0, 1, 2, 3, 4, 5, 9, 9, 6, 6, 7],
            12,
            5,
        ),  # two that are not the best count for nothing
    ],
)
def test_the_costly_moves_wait_until_two_waves_have_not_agreed(scores, n_chains, n_moved):
    scripted, rng = Scripted(scores), np.random.default_rng(0)
    waves, resting = (rng.spawn(4) for _ in range(3)), HOPPING._replace(most_rounds=0)
    once = HOPPING._replace(batch_size=1)
    plan = multistart.Plan(waves, lambda rng: scripted, scripted, resting, once, 0.1, scatter=0.5)
    with Workers(1) as workers:
        chains = multistart.run_chains(plan, workers)
    assert (len(chains), scripted.n_moved) == (n_chains, n_moved)


def test_a_chain_stops_at_its_budget_of_rounds():
    still, brief = (chains_of(HOPPING._replace(most_rounds=n))[0] for n in (0, 2))
    assert max(chain.score for chain in still) < max(chain.score for chain in brief) <= -7


def test_an_excerpt_sees_each_output_or_is_not_taken():
    is_seen, rng = np.ones((4000, 2), bool), np.random.default_rng(0)
    spans = draw_excerpt(is_seen, 400, rng)
    assert [(start // 1000, stop - start) for start, stop in spans] == [(i, 100) for i in range(4)]
    assert draw_excerpt(is_seen, 3000, rng) is None
    is_seen[:-1, 1] = False
    assert draw_excerpt(is_seen, 400, rng) is None


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10_000))
def test_blocks_round_trip_and_their_totals_are_the_gradient(seed):
    rng, shapes = np.random.default_rng(seed), {"a": (3, 2, 2), "none": (0, 0), "b": (3, 4)}
    free = {name: np.broadcast_to(rng.random(s[1:]) < 0.7, s) for name, s in shapes.items()}
    blocks = Blocks(**{n: numbering(free[n], rng.random(s[-1]) < 0.5) for n, s in shapes.items()})
    held, slopes = ({name: rng.normal(size=s) for name, s in shapes.items()} for _ in range(2))
    x = rng.normal(size=blocks.size)
    arrays = blocks.unpack(x, held)
    assert all((arrays[name] == held[name])[~free[name]].all() for name in shapes)
    assert_allclose([blocks.pack(arrays), blocks.means(arrays)], [x, x])

    def linear(point):
        return sum(np.vdot(slopes[name], part) for name, part in blocks.unpack(point, held).items())

    differences = [linear(x + step) - linear(x) for step in np.eye(len(x))]
    assert_allclose(blocks.totals(slopes), differences, atol=1e-12)


@pytest.mark.filterwarnings("ignore::jmls.FitWarning")
def test_a_cheap_fit_with_a_dwell_time_gets_more_chains(monkeypatch):
    sizes, run = [], multistart.run_chains
    monkeypatch.setattr(
        multistart, "run_chains", lambda *a: sizes.append(len(chains := run(*a))) or chains
    )
    y = np.repeat([0, 5, 0], 50) + np.random.default_rng(0).normal(size=150)
    for dwell_time in (None, 40):
        jmls.fit(y, n_modes=2, n_states=0, dwell_time=dwell_time)
    assert sizes == [4, 32]
