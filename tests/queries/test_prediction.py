"""`simulate`, `forecast` and `compare` describe one model, in which the modes are drawn."""

import numpy as np
import pytest
from exact import enumerate_paths, random_data, random_model
from matplotlib import pyplot
from motor import MOTOR, run
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import t as student

import jmls

BASE = random_model(3, offsets=True)
GATE = np.array([[[0.0], [2.0]], [[-1.5], [0.0]]])
ARX = jmls.Model(
    D=[[[0.3, 0.9, 1.0]], [[0.0, -0.5, -1.0]]],
    R=[[[0.3]], [[0.1]]],
    Pi=[[0.8, 0.2], [0.3, 0.7]],
    output_offset=[[0.5], [-0.2]],
    lags=1,
)
MODELS = {
    "plain": BASE,
    "delay": BASE.replace(delay=2),
    "lags": ARX,
    "inputs": BASE.replace(input_weights=GATE, driver_centres=[0.5, 0]),
    "covariates": ARX.replace(covariate_weights=GATE, driver_centres=[0, 0, 0, 0, -1]),
    "state": BASE.replace(state_weights=GATE * [1, -1]),
    "outputs": BASE.replace(output_weights=GATE, degrees_of_freedom=5),
    "lagged outputs": ARX.replace(input_weights=GATE * [0, 1, 0]),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_free_run_is_the_mean_of_simulated_paths(name):
    model, rng = MODELS[name], np.random.default_rng(0)
    u, x = rng.standard_normal((5, 1)), rng.standard_normal((5, model.n_covariates))
    draws = np.array([model.simulate(u, covariates=x, seed=rng).y for _ in range(500)])
    found = jmls.compare(model, draws[0], u, covariates=x, warmup=0, n_paths=20_000).predictions
    assert (abs(found - draws.mean(axis=0)) < 4 * draws.std(axis=0) / np.sqrt(500)).all()


def test_simulated_switches_have_the_stated_log_odds():
    model = BASE.replace(
        Pi=np.full((2, 2), 0.5),
        state_weights=GATE * [0.3, 0],
        output_weights=-0.1 * GATE,
        covariate_weights=GATE,
        driver_centres=[0, 1, 300],
    )
    u, x = np.random.default_rng(0).standard_normal((2, 4000))
    data = model.simulate(u, covariates=x + 300)
    drive = 0.3 * data.states[:-1, 0] - 0.1 * (data.y[:-1, 0] - 1) + x[1:]
    chances = expit(np.where(data.modes[:-1], 1.5, 2.0) * drive)
    for feature in (1, data.states[:-1, 0], data.y[:-1, 0], x[1:], x[:-1], u[1:]):
        terms = (data.modes[1:] - chances) * feature
        assert abs(terms.sum()) < 4 * np.linalg.norm(terms)


@pytest.mark.parametrize("name", MODELS)
def test_a_forecast_is_the_free_run_after_the_same_rows(name):
    model, rng = MODELS[name], np.random.default_rng(1)
    u, x = rng.standard_normal((10, 1)), rng.standard_normal((10, model.n_covariates))
    y = model.simulate(u, covariates=x).y
    future = {"future_u": u[6:], "future_covariates": x[6:]}
    ahead = jmls.forecast(model, y[:6], u[:6], covariates=x[:6], n_paths=4000, **future)
    found = jmls.compare(model, y, u, covariates=x, warmup=6, n_paths=20_000)
    assert (abs(found.predictions[6:] - ahead.mean) < 0.015 * (ahead.upper - ahead.lower)).all()
    assert_allclose(found.rmse, np.sqrt(np.mean((y - found.predictions)[6:] ** 2)))
    assert_allclose(found.fit_percent, 100 * (1 - found.rmse / y[6:].std()))


def test_predictions_two_steps_ahead_against_enumeration():
    y, u = random_data(BASE, 6)
    found = jmls.compare(BASE, [y, y[:4]], [u, u[:4]], horizon=2, warmup=1).predictions
    for row in range(1, 6):
        hidden = np.where(np.arange(row + 1)[:, None] > max(row - 2, 0), np.nan, y[: row + 1])
        assert_allclose(found[0][row], enumerate_paths(BASE, hidden, u[: row + 1]).y[row])
    assert_allclose(found[1], found[0][:4])


def test_a_free_run_never_looks_at_the_outputs_after_the_warm_up():
    data = run()
    spoilt = np.where(np.arange(300)[:, None] < 50, data.y, 7.0 - data.y)
    spoilt[100] = np.nan
    good, bad = (jmls.compare(MOTOR, y, data.u) for y in (data.y, spoilt))
    assert_allclose(good.predictions, bad.predictions)
    assert bad.fit_percent < 0 < good.fit_percent
    assert "RMS error" in str(good)
    figure = good.plot()
    assert_allclose(figure.axes[0].lines[1].get_ydata()[50:], good.predictions[50:, 0])
    pyplot.close(figure)


def test_heavy_tails_and_drawn_parameters_widen_a_forecast():
    level = jmls.Model(R=[[[1.0]]])
    tailed = jmls.forecast(level.replace(degrees_of_freedom=3), np.zeros(3), n_steps=1)
    assert tailed.upper.item() == pytest.approx(student(3).ppf(0.975), rel=0.08)
    shifts = np.sqrt(3) * student(np.inf).ppf((np.arange(100) + 0.5) / 100)
    draws = [level.replace(output_offset=[[shift]]) for shift in shifts]
    ahead = jmls.forecast(level, np.zeros(3), n_steps=1, draws=draws)
    assert ahead.upper.item() == pytest.approx(1.96 * 2, rel=0.05)


def test_an_unstable_model_is_named_as_the_cause():
    shear = [[[0.5, 3], [0, 0.5]], [[0.5, 0], [3, 0.5]]]
    model, (y, u) = BASE.replace(A=shear), random_data(BASE, 900)
    with pytest.warns(jmls.FitWarning, match="not mean-square stable: each mode is stable alone"):
        jmls.forecast(model, y[:5], u[:5], future_u=u[:20])
    with pytest.warns(jmls.FitWarning, match="overflow"):
        assert jmls.compare(BASE.replace(A=4 * BASE.A), y, u, warmup=3).rmse == np.inf


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"warmup": 300}, "no measurement after the warm-up"),
        ({"horizon": 0}, "horizon must be"),
        ({"covariates": np.zeros(300)}, "the model has 0 covariate"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        jmls.compare(MOTOR, run().y, run().u, **settings)
