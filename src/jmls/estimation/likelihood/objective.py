"""Method "auto": a multistart on excerpts, and a last optimisation on all rows."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from jmls.estimation.em.history import History, Recorder
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.likelihood.components import Components
from jmls.estimation.likelihood.final import optimise_on_all_rows
from jmls.estimation.likelihood.first_step import has_many_first_steps
from jmls.estimation.likelihood.local import LocalSearch
from jmls.estimation.likelihood.moves import Moves
from jmls.estimation.likelihood.refinement import best_by_finer_filter
from jmls.estimation.likelihood.subproblem import SearchChain, Subproblem
from jmls.estimation.likelihood.undriven import undriven
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.workers import Workers
from jmls.support.errors import DivergenceError
from jmls.support.process_settings import numerical_search

_CHAINS_PER_WAVE = 4
_MOST_WAVES = (2, 4)  # the more, the cheaper a wave is
_WAVE_BUDGET = 150_000
_FEWEST_ROWS = 1000
_VALUES_PER_PARAMETER = 28
_WINDOWS = 4
_FINAL_ROWS_PER_EXCERPT_ROW = 8
# Optima this close in log-likelihood explain the data equally well.
_AGREEMENT = 3.0
# A wrong optimum can be wide enough to catch two chains of the first few.
_QUORUM = 3
_FEWEST_THREADED_PARAMETERS = 200


def search(
    problem: Problem,
    rng: np.random.Generator,
    report: Callable[[float], None],
    n_iterations: int,
    effort: float,
    n_jobs: int | None,
    without: tuple[str, ...],
) -> Outcome:
    if _has_brief_passes(problem):
        n_jobs = 1
    with numerical_search(), Workers(n_jobs) as workers:
        local = LocalSearch(problem, without)
        if problem.init is not None:
            recorder = Recorder(problem.init, workers.cpu_seconds)
            return optimise_on_all_rows(local, problem.init, n_iterations, recorder, rng, report)
        components = Components.of(problem)
        view = components.narrowed if components else lambda problem: problem
        chains = _run_chains(problem, view, rng, report, effort, workers, without)
        notes = _disagreement(chains)
        if components:
            chains = chains[:1]
            chains[0].widen(Subproblem(problem, without), components)
        found = [(chain, chain.best.theta) for chain in chains if chain.best]
        if not found:
            start = problem.constraints.impose(Moves(local, rng, None).random_start())
            message = "the filter overflowed from every start; check what fixed requires"
            raise DivergenceError(message, 0, History(problem, [(0, 0.0, start)]))
        optima = [theta for _, theta in found]
        winner, theta = found[
            0 if "particles" in without else best_by_finer_filter(problem, optima, workers)
        ]
        recorder = Recorder(winner.improvements[0][1], workers.cpu_seconds)
        recorder.resume(winner.improvements[1:], winner.n_iterations)
        return optimise_on_all_rows(local, theta, n_iterations, recorder, rng, report, notes)


def _has_brief_passes(problem: Problem) -> bool:
    """Whether threads would lose more in handing over the GIL than they could gain."""
    is_plain = not (problem.n_states or problem.series.is_driven)
    return is_plain and problem.n_coordinates < _FEWEST_THREADED_PARAMETERS


def _run_chains(
    problem: Problem,
    view: Callable[[Problem], Problem],
    rng: np.random.Generator,
    report: Callable[[float], None],
    effort: float,
    workers: Workers,
    without: tuple[str, ...],
) -> list[SearchChain]:
    """All chains, best first. Another wave of them is run while the best ones disagree.

    They search on the `view` of the problem, and of its excerpts.
    """
    n_rows = _rows_of_an_excerpt(view(problem))
    final = Subproblem(view(_excerpt(problem, _FINAL_ROWS_PER_EXCERPT_ROW * n_rows, rng)), without)
    n_chains = math.ceil(_CHAINS_PER_WAVE * effort)
    ticks = itertools.count(1)

    def tick() -> None:
        report(1 - math.exp(-next(ticks) / (8 * n_chains * problem.n_modes)))

    def explore(chain: SearchChain) -> None:
        excerpt = _excerpt(problem, n_rows, chain.rng)
        is_whole = excerpt is problem or "excerpts" in without
        early = undriven(final.problem if is_whole else view(excerpt))
        subproblem = final if early is final.problem else Subproblem(early, without)
        chain.begin(subproblem)
        chain.basin_hop(subproblem, at_once=2)
        if subproblem is not final:
            chain.transfer(final)

    chains: list[SearchChain] = []
    cost = (len(final.problem.rows) + _FEWEST_ROWS) * problem.n_modes**2
    for n_waves in range(1, int(np.clip(_WAVE_BUDGET / cost, *_MOST_WAVES)) + 1):
        wave = [SearchChain(stream, workers, tick) for stream in rng.spawn(n_chains)]
        workers.side_by_side(explore, wave)
        known, chains = chains[:1], _ranked(chains + wave)
        # Even chains that agree go on: a better optimum may show only on more rows than theirs.
        news: list[SearchChain] = []
        for chain in _ranked(wave)[: math.ceil(n_chains / 2)]:
            if not any(_agree(chain, other) for other in known + news):
                news.append(chain)
        workers.side_by_side(partial(SearchChain.basin_hop, subproblem=final, at_once=4), news)
        chains = _ranked(chains)
        if _n_agreeing(chains) >= min(_QUORUM if n_waves == 1 else 2, len(chains)):
            break
    return chains


def _n_agreeing(ranked: Sequence[SearchChain]) -> int:
    return sum(_agree(chain, ranked[0]) for chain in ranked)


def _agree(chain: SearchChain, other: SearchChain) -> bool:
    return not abs(chain.score - other.score) > _AGREEMENT


def _ranked(chains: Sequence[SearchChain]) -> list[SearchChain]:
    return sorted(chains, key=lambda chain: -chain.score)


def _rows_of_an_excerpt(problem: Problem) -> int:
    series = problem.series
    n_rows = max(_FEWEST_ROWS, _VALUES_PER_PARAMETER * problem.n_coordinates // series.y.shape[1])
    return round(n_rows / max(series.observed[series.pattern].mean(), 0.05))


def _excerpt(problem: Problem, n_rows: int, rng: np.random.Generator) -> Problem:
    """A window from each quarter of the data, or all of it if that is little more."""
    part, width = len(problem.rows) // _WINDOWS, n_rows // _WINDOWS
    if part < 1.5 * width:
        return problem
    starts = part * np.arange(_WINDOWS) + rng.integers(part - width, size=_WINDOWS)
    if has_many_first_steps(problem):
        # Windows begin where a sequence does, if one is near.
        bounds = problem.series.bounds
        firsts = bounds[np.searchsorted(bounds, starts, "right") - 1]
        starts = np.where(starts - firsts < width // 2, firsts, starts)
    excerpt = problem.excerpt([(start, start + width) for start in starts])
    # Each output must be seen, or nothing would say what it is.
    return excerpt if excerpt.series.observed.any(axis=0).all() else problem


def _disagreement(chains: Sequence[SearchChain]) -> tuple[str, ...]:
    if len(chains) < 2 or _agree(*chains[:2]):
        return ()
    return (
        f"the best starts disagree: one of {len(chains)} reached this optimum, and the next ended "
        f"{chains[0].score - chains[1].score:.3g} lower in log-likelihood, so a better one may "
        "exist; raise effort, or try fewer modes or states",
    )
