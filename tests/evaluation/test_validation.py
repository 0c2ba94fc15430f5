"""A fit on a plant of which nothing is known: never worse than linear, and honest about it."""

import re

import numpy as np
import pytest
from plants import bumper, heater, servo, slow_input
from scipy import signal

import jmls
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.folds import fold_records, scored
from jmls.estimation.free_run.problem import FreeRunProblem
from jmls.estimation.free_run.scales import SensitivityProbe
from jmls.estimation.free_run.warm_up import WarmUp
from jmls.estimation.problem.problem import read_problem
from jmls.evaluation.splits import folds_of
from jmls.fitting.fit import read_arguments

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
QUICK = {"focus": "simulation", "effort": 0.2, "n_jobs": 1}


def free_run_problem(y, u, **arguments):
    return FreeRunProblem(read_problem(*read_arguments(y, u, focus="simulation", **arguments)))


@pytest.mark.parametrize("lengths", [[400], [130, 20, 250], [9000]])
def test_no_scored_row_of_a_block_is_among_its_training_rows(lengths):
    ys, us = map(list, zip(*(heater(n, n) for n in lengths), strict=True))
    free_run = free_run_problem(ys, us, n_modes=1, n_states=1)
    folds = fold_records(free_run.record, folds_of(free_run.problem.data))
    assert [len(fold.blocks) for fold in folds] == ([4] if lengths == [9000] else [1] * 4)
    for fold in folds:
        held = np.concatenate([block.index[scored(block)[:, 0]] for block in fold.blocks])
        assert not np.isin(held, fold.training.index).any()
        assert len(held) > 0.1 * sum(lengths)
        assert len(fold.training.index) > 0.6 * sum(lengths)


def test_the_excess_of_a_learned_start_is_that_of_a_scalar_plant():
    y, u = heater(300, 0)
    model = jmls.Model(A=[[[1.01]]], B=[[[0.1]]], C=[[[1]]], Q=[[[1]]], R=[[[1]]])
    free_run = free_run_problem(y, u, init=model)
    packing, record, theta = free_run.packing(), free_run.record, free_run.problem.init
    vector = packing.vector(free_run.coefficients(theta, packing))
    recursion, starts = Candidate(packing, vector, [0], [[0]]).recursion, np.zeros((1, 1))
    scales = SensitivityProbe(packing, record.rows).measure(recursion, starts)
    scales = scales._replace(noise_level=1e-6, persistence=1.0)
    slopes = 1.01 ** (2 * np.arange(299))
    excess, _ = WarmUp(packing, record).excess(recursion, starts, scales)
    assert excess == pytest.approx(1e-6 * slopes[50:].sum() / slopes[:50].sum(), rel=1e-3)


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_a_fitted_start_hides_no_unstable_pole(seed):
    """Rounding decides whether a run of this plant stays near. If it does not, the fit says so."""
    y, u = servo(500, seed)
    result = jmls.fit(y, u, n_modes=1, n_states=3, **QUICK)
    error = jmls.compare(result.model, y, u).rmse.item() / y.std()
    assert error < 1.2 or "on the fitted rows the free run has" in str(result.warnings)
    assert error < 100


def test_a_plant_that_drifts_is_told_why_it_has_no_free_run():
    y, u = servo(500, 0, disturbance=0.02)
    physics = {"n_modes": 1, "n_states": 2, "fixed": {"A": [[1, 0.1], [0, 1]], "B": [[0], [0.1]]}}
    physics["fixed"] |= {"C": [[1, 0]], "D": 0}
    (note,) = [n for n in jmls.fit(y, u, **physics, **QUICK).warnings if "constant's" in n]
    assert "integrates" in note
    assert "focus='simulation'" not in note
    model = jmls.fit(y, u, **physics).model
    assert jmls.compare(model, y, u, horizon=10).fit_percent > 70


def test_modes_that_do_not_improve_on_one_mode_are_the_linear_model():
    # One mode leaves only white noise here, so no search can beat it on held-out rows by luck.
    data = heater(400, 0, disturbance=0)
    overfitting = jmls.fit(*data, n_modes=3, n_states=1, switch_on=("state",), **QUICK)
    linear = jmls.fit(*data, n_modes=1, n_states=1, **QUICK).model
    runs = (
        jmls.compare(model, *heater(400, 1)).predictions for model in (overfitting.model, linear)
    )
    np.testing.assert_allclose(*runs, atol=1e-8)
    assert overfitting.model.n_modes == 3
    assert "do not improve on a one-mode model" in overfitting.warnings[0]
    assert not any("flickers" in note for note in overfitting.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_the_band_covers_a_new_record_and_is_no_wider_than_it_needs(seed):
    """A linear model is wrong for a sensor that saturates, and its likeliest noise hides that."""
    u = slow_input(3000, seed)[:, 0]
    lagged = signal.lfilter([0.2], [1, -0.8], u)
    y = np.tanh(2 * lagged / lagged.std()) + 0.01 * np.random.default_rng(seed).normal(size=3000)
    model = jmls.fit(y[:300], u[:300], n_modes=1, n_states=2, **QUICK | {"effort": 0.05}).model
    band = jmls.forecast(model, y[300:350], u[300:350], future_u=u[350:], n_paths=100)
    errors, half_widths = abs(y[350:, None] - band.mean), band.upper - band.mean
    assert np.mean(errors < half_widths) > 0.88
    assert half_widths.mean() < 2 * np.quantile(errors, 0.95)


@pytest.mark.parametrize(("pole", "is_told"), [(0.9, False), (1.0, True)])
def test_a_plant_that_remembers_for_longer_than_a_block_has_its_band_doubted(pole, is_told):
    u = slow_input(400, 0)[:, 0]
    y = signal.lfilter([0, 0.1], [1, -pole], u) + 0.01 * np.random.default_rng(1).normal(size=400)
    warnings = jmls.fit(y, u, n_modes=1, n_states=1, **QUICK).warnings
    assert ("go on building up" in str(warnings)) == is_told


def test_rows_that_are_too_few_to_validate_say_so():
    assert "cannot tell" in str(jmls.fit(*heater(18, 0), n_modes=1, n_states=1, **QUICK).warnings)


def test_noise_that_is_fixed_too_low_for_the_band_is_mentioned():
    result = jmls.fit(*heater(400, 0), n_modes=1, n_states=1, fixed={"Q": 0, "R": 1e-4}, **QUICK)
    assert "band would cover only" in str(result.warnings)
    assert result.model.R.item() == 1e-4


def test_the_summary_has_the_free_run_of_compare_beside_that_of_one_mode():
    y, u = bumper(400, 0)
    results = [jmls.fit(y[:, 0], u, n_modes=K, n_states=2, effort=0.2) for K in (2, 1)]
    shown = re.search(r"RMS error (\S+) .*with one mode (\S+)", results[0].summary()).groups()
    errors = [jmls.compare(result.model, y[:, 0], u).rmse.item() for result in results]
    assert list(map(float, shown)) == pytest.approx(errors, rel=1e-3)


def test_a_default_fit_that_runs_worse_than_one_mode_points_to_what_helps():
    u = 2 * slow_input(600, 0)[:, 0]
    y = signal.lfilter([0, 0.2], [1, -0.95], u).clip(-3, 3)
    y += 0.01 * np.random.default_rng(0).normal(size=600)
    (note,) = [n for n in jmls.fit(y, u, n_modes=3, n_states=1).warnings if "free run" in n]
    assert "focus='simulation' and switch_on=('state',)" in note
    advised = jmls.fit(y, u, n_modes=3, n_states=1, switch_on=("state",), **QUICK).model
    linear = jmls.fit(y, u, n_modes=1, n_states=1).model
    assert jmls.compare(advised, y, u).rmse < jmls.compare(linear, y, u).rmse / 2


@pytest.mark.parametrize(
    "ranking", [QUICK | {"holdout": 0}, {"rank_by": "free_run", "effort": 0.2}]
)
def test_the_order_is_the_simplest_within_the_noise_and_has_the_delay(ranking):
    y, u = heater(600, 0, delay=2)
    orders = {"n_modes": 1, "n_states": [1, 2], "delay": [0, 2, 4], "fixed": {"D": 0}}
    selection = jmls.select_order(y, u, **orders, **ranking)
    assert selection.table.loc[0, ["n_states", "delay", "free_run_rank"]].tolist() == [1, 2, 1]
    assert selection.best is selection.results[1, 1, 2]
    assert selection.table["free_run_rmse"][0] == pytest.approx(0.1, rel=0.25)


def test_a_ranking_in_which_nothing_beats_a_constant_warns():
    y = np.cumsum(np.random.default_rng(0).normal(size=(400, 1)), axis=0) % 0.5
    with pytest.warns(jmls.FitWarning, match="no candidate's free run beats a constant"):
        jmls.select_order(y, slow_input(400, 9), n_modes=1, lags=[2, 3], holdout=0, **QUICK)
