"""Bode data against closed forms."""

import numpy as np
import pytest

import jmls
from jmls.analysis.bode import bode_bands, bode_data


def lag(pole, dt=1.0):
    return jmls.Model(A=[[[pole]]], B=[[[2.0]]], C=[[[1.0]]], Q=[[[1.0]]], R=[[[1.0]]], dt=dt)


@pytest.mark.parametrize("pole", [0.5, -0.9, 1.0, 1.2])
def test_first_order_response_up_to_the_nyquist_frequency(pole):
    bode = bode_data(lag(pole, dt=0.01))
    assert bode.frequencies[-1] == pytest.approx(100 * np.pi)
    response = 10 ** (bode.magnitude_db / 20) * np.exp(1j * np.radians(bode.phase_degrees))
    np.testing.assert_allclose(response[0, 0, 0], 2 / (np.exp(0.01j * bode.frequencies) - pole))
    assert abs(np.diff(bode.phase_degrees)).max() < 90


@pytest.mark.filterwarnings("error")
def test_a_pole_at_a_requested_frequency_is_a_gap():
    bode = bode_data(lag(1.0), [0, 1, 2])
    for values in (bode.magnitude_db, bode.phase_degrees):
        assert np.isfinite(values).ravel().tolist() == [False, True, True]


def test_a_model_without_a_state_is_flat():
    bode = bode_data(jmls.Model(D=[[[10.0, -1.0, 0.0]]], R=[[[1.0]]]), [0.1, 1])
    np.testing.assert_allclose(bode.magnitude_db[0, 0], [[20, 20], [0, 0], [np.nan, np.nan]])
    np.testing.assert_allclose(abs(bode.phase_degrees[0, 0, :2]), [[0, 0], [180, 180]])


def test_bands_hold_the_middle_of_the_drawn_responses():
    model = jmls.Model(D=[[[0.0, 0.5, 1.0]]], R=[[[1.0]]], lags=1, delay=4)
    draws = [model.replace(D=[[[0.0, pole, 1.0]]]) for pole in np.linspace(0.3, 0.7, 41)]
    lower, upper = bode_bands(model, bode_data(model), draws)
    slow, fast = (bode_data(draws[place], lower.frequencies) for place in (-2, 1))
    np.testing.assert_allclose(upper.magnitude_db[..., 0], slow.magnitude_db[..., 0])
    np.testing.assert_allclose(lower.magnitude_db[..., 0], fast.magnitude_db[..., 0])
    np.testing.assert_allclose(lower.phase_degrees, slow.phase_degrees, atol=1e-6)
