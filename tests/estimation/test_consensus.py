"""Among fits that match the data alike, the one that runs like its rivals elsewhere is returned."""

from dataclasses import replace

import numpy as np
import pytest
from plants import bumper, slow_input
from scipy import signal

import jmls
from jmls.estimation.free_run import objective
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.consensus import Consensus, Trial, drifts
from jmls.estimation.free_run.descent import descend
from jmls.estimation.free_run.problem import FreeRunProblem
from jmls.estimation.problem.problem import read_problem
from jmls.fitting.fit import read_arguments

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
U = np.tanh(slow_input(400, 0)[:, 0])  # within ±1
Y = signal.lfilter([0, 0.3], [1, -0.7], U) + 0.01 * np.random.default_rng(1).normal(size=400)


def beyond(edge, pole=0.7, gain=0.3):
    """The plant, but for a second mode that takes over where the input exceeds `edge`."""
    return jmls.Model(
        **{"A": [[[0.7]], [[pole]]], "B": [[[0.3]], [[gain]]], "C": [[[1]]] * 2},
        **{"Q": [[[1e-6]]] * 2, "R": [[[1e-4]]] * 2, "Pi": [[0.5, 0.5]] * 2},
        input_weights=[[[0], [200]]] * 2,
        driver_centres=[edge, 0],
    )


def candidates(*models):
    """Return the record, and each model as a scored candidate."""
    found = []
    for model in models:
        free_run = FreeRunProblem(
            read_problem(*read_arguments(Y, U, init=model, focus="simulation"))
        )
        theta, record = free_run.problem.init, free_run.record
        packing = free_run.packing(theta)
        vector = packing.vector(free_run.coefficients(theta, packing))
        start = Candidate(packing, vector, record.index[:1], theta.m1[None], keeps_basis=True)
        found.append(descend(start, record, 0))
    return record, found


def test_rivals_that_the_data_cannot_tell_apart_are_ranked_by_inputs_beyond_the_data():
    models = beyond(1.05, pole=9), beyond(1.05, gain=1), *[beyond(1.05)] * 3
    record, (exploding, wrong, right, *others) = candidates(*models)
    assert exploding.error == pytest.approx(right.error, rel=0.01)
    consensus = Consensus([exploding, wrong, right, *others], record)
    assert consensus.ranked([exploding, wrong, right]) == [right, wrong, exploding]
    assert "explodes" in consensus.trial(exploding).fault
    assert not consensus.trial(right).fault


def test_a_fit_that_explodes_only_under_overload_loses_to_one_that_does_not():
    record, (fragile, sound) = candidates(beyond(1.5, pole=9), beyond(1.5))
    consensus = Consensus([], record)
    assert "twice as far" in consensus.trial(fragile).fault
    assert consensus.ranked([replace(fragile, error=sound.error / 2), sound])[0] is sound


def test_the_rivals_guide_a_fit_where_the_data_are_silent():
    record, (wrong, *rivals) = candidates(beyond(1.05, gain=1), *[beyond(1.05)] * 3)
    consensus = Consensus(rivals, record)
    guided, _ = consensus.with_guided(wrong, record, 20)
    assert consensus.trial(guided).risk < consensus.trial(wrong).risk / 10
    assert guided.error < 1.2 * wrong.error


@pytest.mark.parametrize("n_failing", [1, 100])
def test_a_finished_model_that_fails_gives_way_to_the_next_or_draws_a_warning(
    n_failing, monkeypatch
):
    tried, finished = [], objective.finished

    def failing(*arguments):
        model = finished(*arguments)
        if model.candidate.packing.n_modes == 1:
            return model
        tried.append(model.theta)
        trial = Trial(np.inf, len(tried), "it explodes") if len(tried) <= n_failing else None
        return model._replace(trial=trial or Trial(1.0, 1.0, ""))

    monkeypatch.setattr(objective, "finished", failing)
    y, u = bumper(400, 0)
    options = {"switch_on": ("state",), "focus": "simulation", "effort": 0.2, "n_jobs": 1}
    result = jmls.fit(y[:, 0], u, n_modes=2, n_states=2, **options)
    assert ("it explodes, so trust" in str(result.warnings)) == (n_failing > 1)
    taken = tried[0] if n_failing > 1 else tried[1]
    assert np.sort(abs(result.model.poles()), None) == pytest.approx(
        np.sort(abs(np.linalg.eigvals(taken.AB[..., :2])), None)
    )


def test_a_rival_that_fits_the_data_clearly_worse_does_not_win_by_agreeing():
    record, (best, agreeing, *others) = candidates(beyond(1.05, gain=1), *[beyond(1.05)] * 3)
    consensus = Consensus([agreeing, *others], record)
    assert consensus.ranked([best, replace(agreeing, error=0.99 * best.error)])[1] is best
    assert consensus.ranked([best, replace(agreeing, error=2 * best.error)])[0] is best


def test_a_record_that_drifts_is_not_made_longer():
    """Twice its discharge would take a battery beyond empty, where a good model may explode."""
    record, _ = candidates(beyond(1.05))
    assert not drifts(record)
    assert drifts(replace(record, y=record.y + np.linspace(0, 9, 400)[:, None]))
