"""The switching law at chosen drivers, and a model as a system of python-control."""

from collections import namedtuple

import control
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import jmls
from jmls.support import memory

HEATER = jmls.Model(
    **{"A": [[[0.9]]] * 2, "B": [[[0.5]], [[0.0]]], "C": [[[1.0]]] * 2},
    **{"Q": [[[0.01]]] * 2, "R": [[[0.01]]] * 2, "Pi": [[0.8, 0.2], [0.5, 0.5]]},
    output_offset=[[20], [20]],
    state_weights=[[[0], [1]]] * 2,
    input_weights=[[[0], [2]]] * 2,
    output_weights=[[[0], [3]]] * 2,
    covariate_weights=[[[0, 0], [4, 5]]] * 2,
    driver_centres=[1, 22, 7, 8],
    input_names=["power"],
    output_names=["room.temp"],
    covariate_names=["sun", "wind"],
    dt=60,
)


def test_the_law_is_the_logistic_one_with_the_rest_at_their_centres():
    assert_allclose(HEATER.transition_matrix(), HEATER.Pi)
    law = HEATER.transition_matrix(state=0.1, u=[1.2], y=[21.9], covariates=[7.1, 7.9])
    assert_allclose(law[:, 1], expit(np.log([0.25, 1]) + 0.1 + 0.4 - 0.3 + 0.4 - 0.5))
    winds = np.array([7.5, 8, 9])
    for given in ({"wind": winds}, pd.DataFrame({"wind": winds}), np.c_[[7] * 3, winds]):
        assert_allclose(HEATER.transition_matrix(covariates=given)[:, 1, 1], expit(5 * (winds - 8)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariates": [1]}, r"shape \(2,\), or \(rows, 2\)"),
        ({"covariates": {"rain": 1}}, "names 'rain', but the model has sun, wind"),
        ({"covariates": pl.DataFrame({"wind": [1], "rain": [1]})}, "has no column 'sun'"),
        ({"covariates": {"sun": 1, "Sun": 2}}, "names a channel twice"),
        ({"covariates": {"sun": [0, 1], "wind": [0, 1, 2]}}, r"'wind' has shape \(3,\)"),
        ({"covariates": {"sun": [[0], [1]], "wind": [0, 1]}}, r"'sun' has shape \(2, 1\)"),
        ({"u": np.nan}, "u must be finite"),
        ({"u": [[1], [2]], "y": [[1]] * 3}, "same number of rows"),
        ({"u": 1e308}, "overflow"),
    ],
)
def test_bad_drivers_are_refused(arguments, message):
    with pytest.raises(jmls.InputError, match=message):
        HEATER.transition_matrix(**arguments)


def test_both_forms_keep_the_names():
    linear, switching = HEATER.to_control()[0], HEATER.to_control(switching=True)
    assert (linear.input_labels, linear.output_labels) == (["power"], ["room_temp"])
    assert (switching.input_labels, switching.dt) == (["power", "sun", "wind"], 60)
    unnamed = HEATER.replace(input_names=None, output_names=None).to_control()[0]
    assert (unnamed.input_labels, unnamed.output_labels) == (["u[0]"], ["y[0]"])


def test_the_switching_system_closes_a_loop():
    controller = control.nlsys(
        None, lambda t, x, y, _: 2 * (23 - y), inputs="room_temp", outputs="power", dt=60
    )
    plant = HEATER.replace(input_weights=None).to_control(switching=True)
    loop = control.interconnect([plant, controller], inputs=["sun", "wind"], outputs="room_temp")
    found = control.input_output_response(
        loop, 60 * np.arange(30), [np.full(30, 6.5), np.full(30, 8)]
    )
    z, y, u, mode, expected, modes = 0.0, 20.0, 6.0, int(HEATER.p1.argmax()), [20.0], set()
    for _ in range(29):
        mode = int(np.log([0.25, 1][mode]) + z + 3 * (y - 22) - 2 > 0)
        z = 0.9 * z + 0.5 * u * (mode == 0)
        y, u = 20 + z, 2 * (3 - z)
        modes.add(mode)
        expected.append(y)
    assert_allclose(np.ravel(found.outputs), expected)
    assert modes == {0, 1}


SUN, WIND = np.array([6.0, 7.5]), np.array([8.2, 7.9])


@pytest.mark.parametrize(
    "given",
    [
        pl.DataFrame({"wind": WIND, "sun": SUN}),
        pl.DataFrame({"rain": SUN + 1, "Wind": WIND, "sun": SUN}),
        pd.DataFrame({"wind": WIND, "rain": SUN + 1, "SUN": SUN}),
        np.rec.fromarrays([WIND, SUN], names="wind,sun"),
        namedtuple("Weather", "wind sun")(WIND, SUN),
    ],
)
def test_named_drivers_are_found_in_any_order(given):
    expected = HEATER.transition_matrix(covariates=np.c_[SUN, WIND])
    assert_allclose(HEATER.transition_matrix(covariates=given), expected)


@pytest.mark.parametrize(
    "given", [pl.DataFrame({"wind": WIND}), pl.Series("wind", WIND), pd.Series(WIND, name="wind")]
)
def test_a_named_column_sets_its_own_channel_alone(given):
    expected = HEATER.transition_matrix(covariates=np.c_[[7, 7], WIND])
    assert_allclose(HEATER.transition_matrix(covariates=given), expected)


def test_a_table_with_other_names_is_taken_in_order_with_a_warning():
    with pytest.warns(jmls.FitWarning, match="taken in order"):
        found = HEATER.transition_matrix(covariates=pl.DataFrame({"a": SUN, "b": WIND}))
    assert_allclose(found, HEATER.transition_matrix(covariates=np.c_[SUN, WIND]))


@pytest.mark.parametrize(
    "call",
    [
        lambda: HEATER.replace(delay=10**6).to_control(switching=True),
        lambda: HEATER.replace(delay=2000).to_control(),
        lambda: HEATER.transition_matrix(covariates=np.zeros((10**6, 2))),
        lambda: jmls.Model(R=[[[1]]], D=np.zeros((1, 1, 2001)), lags=1000).to_control(),
        lambda: jmls.Model(R=[[[1]]], D=np.zeros((1, 1, 2000)), lags=2000).poles(),
        lambda: jmls.Model(R=[[[1]]], D=np.zeros((1, 1, 2000)), lags=2000).simulate(n_steps=1),
    ],
)
def test_what_would_not_fit_in_memory_is_refused(call, monkeypatch):
    monkeypatch.setattr(memory, "limit", lambda: 10**8)
    with pytest.raises(jmls.InputError, match="GB of memory"):
        call()


def without_noise(n_states, lags, delay, rng):
    """A model whose gates are so sharp, and noise so small, that no draw matters."""
    n_inputs = 1 + 3 * lags
    sizes = {"state": n_states, "input": n_inputs, "output": 2, "covariate": 1}
    return jmls.Model(
        A=0.4 * rng.normal(size=(3, n_states, n_states)),
        B=rng.normal(size=(3, n_states, n_inputs)),
        C=rng.normal(size=(3, 2, n_states)),
        D=0.3 * rng.normal(size=(3, 2, n_inputs)),
        Q=np.zeros((3, n_states, n_states)),
        R=[1e-30 * np.eye(2)] * 3,
        Pi=np.full((3, 3), 1 / 3),
        p1=[0, 1, 0],
        m1=rng.normal(size=n_states),
        P1=np.zeros((n_states, n_states)),
        state_offset=rng.normal(size=(3, n_states)),
        output_offset=rng.normal(size=(3, 2)),
        driver_centres=rng.normal(size=n_inputs + 3),
        lags=lags,
        delay=delay,
        **{f"{kind}_weights": 1e9 * rng.normal(size=(3, 3, n)) for kind, n in sizes.items()},
    )


@pytest.mark.parametrize("delay", [0, 1, 3])
@pytest.mark.parametrize(("n_states", "lags"), [(0, 0), (2, 0), (0, 1), (0, 3)])
def test_the_switching_system_starts_as_a_simulation_does(n_states, lags, delay):
    rng = np.random.default_rng(0)
    for _ in range(5):
        model, (u, x) = without_noise(n_states, lags, delay, rng), rng.normal(size=(2, 10))
        expected = model.simulate(u, covariates=x)
        system = model.to_control(switching=True)
        found = control.input_output_response(system, np.arange(10), [u, x])
        assert_allclose(found.outputs.T, expected.y, atol=1e-9)
        assert_allclose(found.states[-1, 1:] - 1, expected.modes[:-1])


def test_a_state_with_a_mode_goes_on_without_a_start_up():
    model = jmls.Model(A=[[[0.5]]], B=[[[1]]], C=[[[1]]], Q=[[[0]]], R=[[[1]]], m1=[9], delay=2)
    system = model.to_control(switching=True)
    state = np.zeros(system.nstates)
    state[[0, -1]] = 4, 1
    assert system.output(0, state, [0]) == pytest.approx(2)


def under_a_gain(model, with_delay=False):
    """The response of the output to a unit step of the reference."""
    gain = control.nlsys(
        None, lambda t, x, v, _: 0.5 * (v[:1] - v[1:]), inputs=["r", "y[0]"], outputs="set", dt=1
    )
    link = control.tf(1, [1, 0] if with_delay else 1, model.dt, inputs="set", outputs="u[0]")
    parts = [model.to_control(switching=True), gain, link]
    loop = control.interconnect(parts, inputs="r", outputs="y[0]")
    return np.ravel(control.input_output_response(loop, np.arange(60), np.ones(60)).outputs)


@pytest.mark.filterwarnings("ignore::jmls.FitWarning")
@pytest.mark.parametrize(
    ("kind", "remedy"),
    [
        ({"n_modes": 1, "n_states": 1}, {"fixed": {"D": 0}}),
        ({"n_modes": 1, "lags": 1}, {"delay": 1}),
    ],
)
def test_each_remedy_for_an_algebraic_loop_works(kind, remedy):
    plant = jmls.Model(A=[[[0.5]]], B=[[[1]]], C=[[[1]]], Q=[[[1e-3]]], R=[[[1e-4]]])
    u = np.random.default_rng(1).standard_normal(300)
    y = plant.simulate(u).y
    direct, strictly_proper = (
        jmls.fit(y, u, **kind, **more, effort=0.1, n_jobs=1).model for more in ({}, remedy)
    )
    with pytest.raises(RuntimeError, match="algebraic loop"):
        under_a_gain(direct.replace(D=direct.D + 0.1))
    assert under_a_gain(direct, with_delay=True)[-1] == pytest.approx(0.5, abs=0.05)
    assert under_a_gain(strictly_proper)[-1] == pytest.approx(0.5, abs=0.05)
