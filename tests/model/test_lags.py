"""Lags and delays as part of the model, against scipy's filters and regressors made by hand."""

import numpy as np
import pandas as pd
import pytest
from motor import MOTOR
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import jmls

pytestmark = pytest.mark.filterwarnings("error::jmls.FitWarning")

NUMERATOR, DENOMINATOR = [0.2, 0.5, 0.1], [1, -1.2, 0.4]
ARX = jmls.Model(D=[[[0.2, 1.2, 0.5, -0.4, 0.1]]], R=[[[1e-2]]], lags=2)
SWITCHING = jmls.Model(
    D=[[[0.0, 0.9, 1.0]], [[0.0, 0.2, -1.0]]],
    R=[[[0.01]], [[0.01]]],
    Pi=[[0.95, 0.05], [0.05, 0.95]],
    lags=1,
)
U = np.random.default_rng(0).standard_normal(400)


@pytest.mark.parametrize("delay", [0, 3])
def test_simulation_poles_gains_and_responses_are_those_of_the_polynomials(delay):
    model, numerator = ARX.replace(delay=delay), [0] * delay + NUMERATOR
    y = model.replace(R=[[[1e-24]]]).simulate(U).y[:, 0]
    assert_allclose(y, lfilter(numerator, DENOMINATOR, U), atol=1e-9)
    assert_allclose(np.sort_complex(model.poles()[0]), np.sort_complex(np.roots(DENOMINATOR)))
    assert model.static_gains().item() == pytest.approx(sum(NUMERATOR) / sum(DENOMINATOR))
    point = np.exp(0.3j)
    expected = np.polyval(NUMERATOR, point) / np.polyval(DENOMINATOR, point) / point**delay
    assert model.to_control()[0](point) == pytest.approx(expected)
    impulse = lfilter(numerator, DENOMINATOR, np.eye(300)[0])
    silent = model.replace(D=0 * model.D)
    assert jmls.h2_error(silent, model).item() == pytest.approx(np.linalg.norm(impulse))


def test_a_fit_is_least_squares_on_the_rows_that_have_their_lags():
    y = ARX.replace(delay=2).simulate(U).y[:, 0]
    y[100] = np.nan
    with pytest.warns(jmls.FitWarning, match=r"2 row\(s\) are not used"):
        result = jmls.fit([y[:250], y[250:]], [U[:250], U[250:]], n_modes=1, lags=2, delay=2)
    t = np.r_[4:100, 103:250, 254:400]
    X = np.c_[U[t - 2], y[t - 1], U[t - 3], y[t - 2], U[t - 4], np.ones(len(t))]
    model = result.model
    found = np.r_[model.D.ravel(), model.output_offset.ravel()]
    assert_allclose(found, np.linalg.lstsq(X, y[t])[0], atol=1e-4)
    assert (model.lags, model.delay, result.n_observations) == (2, 2, len(t))
    assert [len(p) for p in result.mode_probabilities] == [250, 150]
    assert_allclose(result.u[1][:, 0], U[250:])


def test_a_delay_with_a_state_is_the_shifted_data():
    late = MOTOR.replace(delay=5)
    y = late.simulate(U).y
    known = np.zeros(400, int)
    exact = jmls.log_likelihood(MOTOR, y[5:], U[:-5], modes=known[5:])
    known[:5] = -1
    assert jmls.log_likelihood(late, y, U, modes=known) == pytest.approx(exact)
    ahead = jmls.forecast(late, y[:390], U[:390], future_u=U[390:])
    shifted = jmls.forecast(MOTOR, y[5:390], U[:385], future_u=U[385:395])
    assert_allclose(ahead.mean, shifted.mean, atol=1e-3)
    refined = jmls.fit(y, U, init=late).model
    assert refined.delay == 5
    assert_allclose(refined.poles(), MOTOR.poles(), atol=0.05)


def test_an_input_from_the_same_seed_is_not_the_noise():
    noise = ARX.replace(D=0 * ARX.D).simulate(U, seed=0).y[:, 0]
    assert abs(np.corrcoef(noise, U)[0, 1]) < 0.2


def test_names_follow_the_plain_columns(tmp_path):
    data = pd.DataFrame({"level": SWITCHING.simulate(U).y[:, 0], "valve": U})
    jmls.fit(data.level, data.valve, n_modes=2, lags=1).model.save(tmp_path / "model.json")
    model = jmls.Model.load(tmp_path / "model.json")
    assert model.input_names == ("valve", "level[t-1]", "valve[t-1]")
    assert_allclose(np.sort(model.poles().real.ravel()), [0.2, 0.9], atol=0.03)
    assert jmls.log_likelihood(model, data, data) == jmls.log_likelihood(model, data.level, U)


def test_orders_with_different_lags_are_scored_on_the_same_rows():
    y = 1e-3 * ARX.simulate(U).y  # in these units each further row would add much likelihood
    selection = jmls.select_order(y, U, n_modes=1, lags=[1, 2, 6], rank_by="bic")
    assert selection.table.lags.tolist() == [2, 6, 1]
    assert selection.best is selection.results[1, 2]
    heights = selection.table.set_index("lags").log_likelihood
    assert 0 < heights[6] - heights[2] < 12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ARX.replace(lags=3), "D has 5 column"),
        (lambda: MOTOR.replace(lags=1), "cannot have both"),
        (lambda: jmls.Model(R=[[[1]]], delay=1), "no input to delay"),
        (lambda: jmls.fit(U, n_modes=1, n_states=1, lags=1), "leave out n_states"),
        (lambda: jmls.fit(U, n_modes=1, n_states=1, delay=1), "no input u"),
        (lambda: jmls.fit(U, n_modes=1, lags=400), "400 rows"),
        (lambda: jmls.fit(U, n_modes=1, lags=-1), "lags must be"),
        (lambda: jmls.filter(ARX, U, np.c_[U, U]), "has 1 input"),
        (lambda: jmls.forecast(ARX, np.r_[U[1:], np.nan], U, future_u=U), "all outputs"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
