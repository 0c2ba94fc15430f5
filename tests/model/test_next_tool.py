"""The switching law at chosen drivers, and a model as a system of python-control."""

import control
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import jmls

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
