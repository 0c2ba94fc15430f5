"""Scores are of rows common to all that are compared, and no fit is made twice for them."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from plants import bumper, heater
from scipy.stats import norm
from workflow.support import run_in_process, study_from

import jmls
from jmls.data.sequences import read_data
from jmls.estimation.free_run import objective
from jmls.evaluation import baseline, evaluated_fit
from jmls.evaluation.scores import error_ratio
from jmls.evaluation.splits import folds_of
from jmls.fitting.result import evaluated

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
QUICK = {"focus": "simulation", "effort": 0.1, "n_jobs": 1}
GATED = {"n_modes": 2, "n_states": 2, "switch_on": ("state", "inputs"), **QUICK}


def autoregression(n_rows, seed=0):
    u = np.random.default_rng(seed).normal(size=n_rows)
    model = jmls.Model(D=[[[0, 0.7, 1]]], R=[[[0.01]]], lags=1)
    return model.simulate(u, seed=seed + 1).y[:, 0], u


def least_squares_score(y, u, lags, n_fitted, scored):
    """The log-likelihood of the rows `scored` under the regression on the first rows."""
    columns = [np.roll(y, lag) for lag in range(1, lags + 1)]
    columns += [np.roll(u, lag) for lag in range(lags + 1)]
    X, rows = np.column_stack([np.ones(len(y)), *columns]), np.arange(len(y))
    fitted = (lags <= rows) & (rows < n_fitted) & ~np.isnan(X).any(axis=1) & ~np.isnan(y)
    errors = y - X @ np.linalg.lstsq(X[fitted], y[fitted])[0]
    return norm.logpdf(errors[scored], scale=np.sqrt(np.mean(errors[fitted] ** 2))).sum()


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_lag_orders_are_scored_on_the_rows_that_all_of_them_have(folder, unit):
    y, u = autoregression(400)
    y = unit * y
    y[[320, 350]] = np.nan
    common = [t for t in range(300, 400) if not np.isnan(y[t - 8 : t + 1]).any()]
    expected = [least_squares_score(y, u, lags, 300, common) for lags in (1, 8)]

    table = jmls.select_order(y, u, n_modes=1, lags=[1, 8]).table.sort_values("lags")
    assert table["held_out_log_likelihood"].tolist() == pytest.approx(expected, abs=0.01)
    pd.DataFrame({"u": u, "y": y}).to_csv("log.csv", index=False)
    data = {"file": "log.csv", "inputs": ["u"], "outputs": ["y"]}
    orders = {"few": {"fit": {"lags": 1}}, "many": {"fit": {"lags": 8}}}
    study = study_from(data=data, seeds=1, n_modes=1, n_states=0, cases=orders)
    scores = run_in_process(study, folder).fits["held_out_log_likelihood"]
    assert scores.tolist() == pytest.approx(expected, abs=0.01)


def test_a_method_of_ones_own_counts_with_the_lags_in_its_settings(folder):
    (folder / "arx.py").write_text("def fit(y, u, start, seed, lags):\n    return start\n")
    own = {"methods": ["em", "arx"], "arx": {"function": "arx.py:fit", "lags": 5}}
    study = study_from(**own, metrics=["held_out_log_likelihood"])
    assert {arm.compared_pasts for arm in study.arms} == {((5, 0),)}


def test_a_mode_that_passes_through_its_few_rows_is_ranked_last_by_bic():
    truth = jmls.Model(
        D=[[[1, 0.5, 0]], [[1.45, 0.4, 0]]],
        R=[[[0.1]]] * 2,
        Pi=[[0.95, 0.05], [0.05, 0.95]],
        lags=1,
    )
    u = np.random.default_rng(0).normal(size=600)
    y = truth.simulate(u, seed=9).y[:, 0]
    y[np.random.default_rng(5).random(600) < 0.08] = np.nan
    selection = jmls.select_order(y, u, n_modes=[1, 2], lags=[1, 12], holdout=0, n_jobs=1)
    assert selection.best.model.lags == 1


def test_ratios_of_errors_do_not_depend_on_units_and_one_explosion_counts():
    errors, others = np.array([[1.0, 4e6], [2.0, np.nan]]), np.array([[4.0, 1e6], [2.0, 1.0]])
    assert error_ratio(errors, others) == pytest.approx(1)
    assert error_ratio(np.array([0.8, 0.8, 0.8, 7.0]), np.ones(4)) > 1.3


@pytest.mark.parametrize("outage", [slice(0, 110), slice(95, 205), slice(280, 400)])
def test_an_outage_leaves_four_blocks_with_equal_shares_of_the_measurements(outage):
    y, u = heater(400, 0)
    y[outage] = np.nan
    for fold in folds_of(read_data(y, u)):
        n_fitted = sum(np.isfinite(y[start:stop]).sum() for start, stop in fold.training)
        assert n_fitted == pytest.approx(0.75 * np.isfinite(y).sum(), abs=1)
    result = jmls.fit(y, u, n_modes=1, n_states=1, **QUICK)
    assert "too few" not in str(result.warnings)
    assert (evaluated(result).on_blocks.own.block_errors < 0.4).tolist() == [[True]] * 4


def test_an_outage_of_one_output_leaves_the_blocks_to_the_other():
    y, u = bumper(400, 0)
    y[95:205, 1] = np.nan
    result = jmls.fit(y, u, n_modes=1, n_states=2, **QUICK)
    errors = evaluated(result).on_blocks.own.block_errors
    assert np.argwhere(np.isnan(errors)).tolist() == [[1, 1]]
    assert np.isfinite(result.model.R).all()
    assert "nan" not in str(result)


@pytest.fixture
def fits(monkeypatch):
    """Counts the fits by their numbers of modes and of rows."""
    counts, solve = Counter(), baseline.solve

    def counted(problem, *arguments, **keywords):
        counts[problem.n_modes, len(problem.data)] += 1
        return solve(problem, *arguments, **keywords)

    for module in (baseline, evaluated_fit):
        monkeypatch.setattr(module, "solve", counted)
    return counts


def test_a_selection_its_summary_and_its_reports_make_each_fit_once(fits, tmp_path):
    y, u = bumper(400, 0)
    best = jmls.select_order(y[:, 0], u, **GATED | {"n_modes": [1, 2, 3]}).best
    str(best)
    for holdout in (0.25, 0.25, 0):
        jmls.write_report(best, tmp_path / "page.html", holdout=holdout)
    assert fits == {(n_modes, n_rows): 1 for n_modes in (1, 2, 3) for n_rows in (300, 400)}


def test_the_baseline_is_the_fit_with_one_mode():
    y, u = bumper(300, 0)
    for options in ({"effort": 0.2, "seed": 3}, QUICK):
        several, one = (jmls.fit(y[:, 0], u, n_modes=K, n_states=2, **options) for K in (2, 1))
        assert evaluated(several).baseline.model == one.model


def test_the_bootstrap_of_a_fit_from_init_searches_nothing(fits, monkeypatch):
    y, u = bumper(300, 0)
    start = jmls.fit(y[:, 0], u, **GATED).model
    result = jmls.fit(y[:, 0], u, init=start, **QUICK)
    fits.clear()
    monkeypatch.setattr(objective, "SuccessiveHalving", None)
    monkeypatch.setattr(objective, "CrossValidation", None)
    assert len(result.draw_models(2, method="bootstrap")) == 2
    assert not fits
