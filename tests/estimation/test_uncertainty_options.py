"""Standard errors and the summary under the other options of a fit, and the manual's example."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from motor import MOTOR, run
from scipy import stats
from statsmodels.tools.numdiff import approx_hess

import jmls
from jmls.analysis import flags
from jmls.estimation.uncertainty import assessment

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")

ROOT = Path(__file__).parents[2]
LEVELS = jmls.Model(output_offset=[[0.0], [5.0]], R=[[[1.0]]] * 2, Pi=[[0.98, 0.02], [0.2, 0.8]])
Y = LEVELS.simulate(n_steps=600).y


def column(result, name, **options):
    return result.intervals(**options).set_index("quantity")[name]


def test_switching_weights_have_the_errors_of_a_logistic_regression():
    truth = LEVELS.replace(Pi=[[0.8, 0.2]] * 2, covariate_weights=[[[0], [0.3]], [[-0.2], [0]]])
    x = 3 * np.random.default_rng(1).standard_normal((600, 1))
    data = truth.simulate(covariates=x)
    result = jmls.fit(data.y, covariates=x, modes=data.modes, init=truth)
    expected = []
    for mode in (0, 1):
        steps = 1 + np.flatnonzero(data.modes[:-1] == mode)
        theirs = sm.Logit(data.modes[steps] != mode, sm.add_constant(x[steps])).fit(disp=False)
        expected.append(theirs.bse[1])
    errors = column(result, "standard_error")
    assert errors["covariate_weights"].tolist() == pytest.approx(expected, rel=0.005)
    assert "dwell_time" not in errors
    for text in ("weights of a switch to mode 1", f"({expected[0]:.2g})", "from mode 0 to mode 1"):
        assert text in result.summary()


def test_student_t_noise_has_its_own_errors_and_names_its_spikes():
    y = np.random.default_rng(0).standard_t(5, 400).clip(-4, 4)
    y[[7, 350]], y[20] = 40, np.nan
    start = jmls.Model(output_offset=[[0.1]], R=[[[1.0]]], degrees_of_freedom=4)
    result = jmls.fit([y[:300], y[300:]], init=start)
    names = ["degrees_of_freedom", "output_offset", "measurement_noise"]
    estimate = column(result, "estimate")[names].to_numpy()
    curvature = approx_hess(estimate, lambda p: -np.nansum(stats.t.logpdf(y, *p)))
    expected = np.sqrt(np.diag(np.linalg.inv(curvature)))
    assert column(result, "standard_error")[names].tolist() == pytest.approx(expected, rel=0.01)

    degrees, level, scale = estimate
    weights = np.nan_to_num((degrees + 1) / (degrees + ((y - level) / scale) ** 2), nan=1)
    assert np.concatenate(result.row_weights) == pytest.approx(weights)
    assert [rows.tolist() for rows in result.discounted_rows] == [[7], [50]]
    assert f"degrees of freedom: {degrees:.3g} (" in result.summary()
    assert "2 row(s) were discounted" in result.summary()


def test_gaussian_noise_discounts_nothing():
    result = jmls.fit(np.r_[Y, [[99.0]]], init=LEVELS)
    assert (result.row_weights == 1).all()
    assert not len(result.discounted_rows)


def test_a_dwell_time_that_the_prior_holds_has_no_error():
    result = jmls.fit(Y, init=LEVELS, dwell_time=15)
    assert column(result, "flag")["dwell_time"].tolist() == ["prior", "set by the prior"]
    assert column(result, "upper")["dwell_time"].isna().tolist() == [False, True]
    assert "assume that the prior is right" in result.summary()


def test_a_fit_of_the_free_run_has_no_errors_from_the_likelihood():
    data = run()
    options = {"focus": "simulation", "fixed": {"D": 0}, "effort": 0.1}
    result = jmls.fit(data.y, data.u, init=MOTOR, **options)
    table = result.intervals()
    assert (table.flag == "not a likelihood fit").all()
    assert table.lower.isna().all()
    assert "D" not in set(table.quantity)
    assert "No standard errors" in result.summary()
    with pytest.raises(ValueError, match="use method 'bootstrap'"):
        result.draw_models(2)
    (model,) = result.draw_models(1, method="bootstrap")
    assert 0 < abs(model.poles() - result.model.poles()).max() < 0.2


def test_a_summary_does_not_wait_for_slow_errors(monkeypatch):
    monkeypatch.setattr(assessment, "_PATIENCE_SECONDS", 0)
    result = jmls.fit(Y, init=LEVELS)
    assert "intervals() computes them" in result.summary()
    result.intervals()
    assert "In parentheses" in result.summary()


def test_the_manual_runs_and_lists_every_flag(monkeypatch):
    manual = (ROOT / "docs/uncertainty.md").read_text(encoding="utf-8")
    monkeypatch.chdir(ROOT)
    names = {}
    exec("".join(re.findall(r"(?s)```python\n(.*?)```", manual)), names)
    assert names["low"] * names["high"] > 0
    assert len(names["table"]) == len(names["robust"]) == len(names["refitted"])
    listed = re.findall(r"(?m)^\| `([\w ]+)` \|", manual.split("## Flags")[1].split("## ")[0])
    assert listed == ["flag", *flags.IN_ORDER]


def test_degrees_of_freedom_on_their_lower_bound_get_no_error():
    y = np.random.default_rng(0).standard_t(0.6, 400).clip(-1e4, 1e4)
    with warnings.catch_warnings(action="ignore", category=jmls.FitWarning):
        table = jmls.fit(y, n_modes=1, n_states=0, noise="student-t").intervals()
    row = table[table.quantity == "degrees_of_freedom"].iloc[0]
    assert (row.flag, row.lower) == ("near its bound", 0)
    assert np.isnan(row.standard_error)
    assert 1.1 < row.upper < 1.3
