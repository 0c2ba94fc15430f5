"""Each kind of trouble draws a warning that names its rows or columns, and a remedy that works."""

import re

import numpy as np
import pandas as pd
import pytest
from motor import MOTOR, TWO_SENSORS, run, share_recovered

import jmls

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")

DATA = run(n_steps=600)
LINEAR = {"n_modes": 1, "n_states": 1}


def warns(result, pattern):
    return any(re.search(pattern, note) for note in result.warnings)


def with_value(array, rows, value):
    changed = array.copy()
    changed[rows] = value
    return changed


def test_fill_values_and_spikes():
    y, u = with_value(DATA.y, 450, -999), with_value(DATA.u, 7, -999)
    result = jmls.fit(np.split(y, 2), np.split(u, 2), n_modes=1, n_states=0)
    assert warns(result, "row 150 of sequence 1, column 0 of y: -999.*NaN")
    assert warns(result, "row 7 of sequence 0, column 0 of u: -999.*fill the input in")
    with pytest.warns(jmls.FitWarning, match="row 450"):
        jmls.log_likelihood(jmls.Model(R=[[[1.0]]]), y)
    spiky = with_value(DATA.y, [50, 200, 333, 500], 9.0)
    assert warns(jmls.fit(spiky, n_modes=1, n_states=0), "rows 50, 200, 333, 500.*student-t")
    with pytest.raises(ValueError, match=r"row 450.*9\.97e\+36"):
        jmls.fit(with_value(DATA.y, 450, 9.97e36), DATA.u, **LINEAR)


def test_spikes_that_only_the_fit_shows():
    linear = MOTOR.replace(Pi=np.eye(2), p1=[1, 0])
    data, rows = run(linear, 600), np.random.default_rng(0).choice(600, 30, replace=False)
    assert not jmls.fit(data.y, data.u, **LINEAR).warnings
    assert warns(jmls.fit(with_value(data.y, 400, 3.0), data.u, **LINEAR), "400.*student-t")
    assert warns(jmls.fit(with_value(data.y, rows, 9.0), data.u, **LINEAR), "student-t")
    assert warns(jmls.fit(data.y, with_value(data.u, 400, 12.0), **LINEAR), "far from.*401")


@pytest.mark.parametrize("digits", [15, 4])
def test_an_output_that_is_computed_from_others(digits):
    pair = run(TWO_SENSORS)
    y = pd.DataFrame(pair.y, columns=["a", "b"]).assign(other=run(seed=1).y)
    y["total"] = (y.a + 2 * y.b).round(digits)
    result = jmls.fit(y, pair.u, n_modes=1, n_states=0)
    assert warns(result, "combination of output 'a', output 'b', output 'total' has.*leave it out")
    assert warns(result, "'total' is an exact combination of output 'a', output 'b',") == (
        digits > 9
    )


def test_inputs_that_say_the_same():
    u = pd.DataFrame({"celsius": DATA.u[:, 0], "kelvin": DATA.u[:, 0] + 273.15, "valve": 1.0})
    result = jmls.fit(DATA.y, u, n_modes=1, n_states=0)
    assert warns(result, "input 'kelvin' is an exact combination of input 'celsius'")
    assert warns(result, "input 'valve' is constant")


def test_more_modes_than_the_rows_can_carry():
    with pytest.raises(ValueError, match="n_modes is 500, but 200 measured rows"):
        jmls.fit(DATA.y[:200], DATA.u[:200], n_modes=500, n_states=1)


def closed_loop(dither, lateness=0):
    rng = np.random.default_rng(0)
    y, u, z = np.zeros(1500), np.zeros(1500), 0.0
    for t in range(1, 1500):
        z = 0.8 * z + 0.5 * u[t - 1] + 0.2 * rng.normal()
        y[t] = z + 0.05 * rng.normal()
        u[t] = -0.6 * y[t - lateness] + dither * rng.normal()
    return y, u


@pytest.mark.parametrize("dither", [0.01, 0.1, 0.4])
def test_feedback_within_the_step(dither):
    assert warns(jmls.fit(*closed_loop(dither), **LINEAR), "feedback.*'D': 0")


@pytest.mark.parametrize(
    ("lateness", "settings"),
    [(0, LINEAR | {"fixed": {"D": 0}}), (0, {"n_modes": 1, "lags": 2, "delay": 1}), (1, LINEAR)],
)
def test_feedback_that_does_no_harm(lateness, settings):
    result = jmls.fit(*closed_loop(0.2, lateness), **settings)
    # Even the true plant runs free poorly on inputs that answer its noise.
    assert all("a constant's error" in warning for warning in result.warnings)
    assert result.model.poles()[0, 0] == pytest.approx(0.8, abs=0.08)


def test_a_true_direct_term_is_not_taken_for_feedback():
    direct = MOTOR.replace(D=np.ones((2, 1, 1)))
    assert not jmls.fit(run(direct, 600).y, DATA.u, init=direct).warnings


def test_modes_that_flicker_or_hold_almost_nothing():
    def fitted(Pi, shift=0.0):
        levels = jmls.Model(R=np.ones((2, 1, 1)), output_offset=[[0], [6]], Pi=Pi)
        return jmls.fit(levels.simulate(n_steps=800).y + shift, init=levels)

    assert warns(fitted([[0.2, 0.8], [0.8, 0.2]]), "mode 1 flickers.*rows.*dwell_time")
    assert not fitted(np.full((2, 2), 0.5)).warnings
    brief = fitted([[1 - 1e-9, 1e-9], [0.5, 0.5]], with_value(np.zeros((800, 1)), np.r_[9:14], 7))
    assert warns(brief, r"mode 1 is empty.*\(rows 9, 10, 11, 12, 13\).*fewer modes")


def test_a_fit_that_is_not_mean_square_stable():
    growing = jmls.Model(D=[[[1.03]]], R=[[[1.0]]], lags=1)
    result = jmls.fit(growing.simulate(n_steps=200).y, n_modes=1, lags=1)
    assert warns(result, "not mean-square stable: mode 0 has a pole of magnitude 1.0[23]")
    walk = growing.replace(D=[[[1.0]]]).simulate(n_steps=200).y
    assert not jmls.fit(walk, n_modes=1, lags=1).warnings


def test_a_resting_sensor_gets_advice_that_helps():
    rng = np.random.default_rng(0)
    occupied, is_day = np.tile(np.repeat([0, 0, 1, 0], 25), 6), np.tile(np.arange(100) >= 25, 6)
    light = is_day * abs(rng.normal(30 + 400 * occupied, 25))
    plain, shared = (jmls.fit(light, n_modes=2, n_states=0, shared=s) for s in ((), "R"))
    assert warns(plain, "constant from step.*shared='R'")
    assert share_recovered(shared.mode_probabilities, occupied) > 0.99


@pytest.mark.parametrize("copy", [lambda y: y, lambda y: 1.8 * np.nan_to_num(y) + 32])
def test_an_output_as_its_own_covariate_is_refused_with_the_remedy(copy):
    y = with_value(DATA.y, 7, np.nan)
    with pytest.raises(jmls.InputError, match=r'predict itself.*switch_on="outputs"'):
        jmls.fit(y, n_modes=2, n_states=0, covariates=np.c_[DATA.u, copy(DATA.y)])
    assert jmls.fit(y[1:], n_modes=1, n_states=0, covariates=copy(DATA.y)[:-1]).converged


@pytest.mark.parametrize(
    ("covariates", "pattern"),
    [
        (np.full((600, 1), 3.0), "column 0 of covariates is constant"),
        (np.eye(3)[np.arange(600) % 3], "column 2 of covariates is an exact combination"),
        (np.eye(3)[np.arange(600) % 3, :2], None),
        (DATA.u, None),  # the input does not drive the switches by itself
    ],
)
def test_covariates_whose_effects_cannot_be_told(covariates, pattern):
    result = jmls.fit(DATA.y, DATA.u, init=MOTOR, covariates=covariates, n_iterations=0)
    assert warns(result, pattern or "covariates") == bool(pattern)


@pytest.mark.parametrize("lags", [1, 2])
def test_a_slow_sensor_with_lags_names_the_lags_and_a_remedy_that_works(lags):
    y = run(TWO_SENSORS).y
    y[np.arange(300) % 3 > 0, 1] = np.nan
    with pytest.raises(jmls.InputError, match=f"with lags={lags}.*n_states"):
        jmls.fit(y, n_modes=1, lags=lags)
    assert jmls.fit(y, **LINEAR).n_observations == 300


def test_dwell_time_does_not_hide_a_flicker():
    rng = np.random.default_rng(0)
    y = with_value(rng.standard_normal(600), slice(10, None, 20), 30 * rng.standard_normal(30))
    settings = {"n_modes": 2, "n_states": 0, "dwell_time": 20}
    assert warns(jmls.fit(y, **settings), "flickers in spite of dwell_time.*student-t")
    assert not warns(jmls.fit(DATA.y, DATA.u, init=MOTOR, dwell_time=20), "flickers")
