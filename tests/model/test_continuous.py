from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.linalg import expm
from scipy.signal import cont2discrete

import jmls


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 3), st.floats(0.01, 5))
def test_sampling_agrees_with_scipy_and_with_the_noise_integral(seed, nz, dt):
    rng = np.random.default_rng(seed)
    A, root = rng.standard_normal((2, 2, nz, nz)) - np.eye(nz)
    B, offset, Q = rng.standard_normal((2, nz, 2)), rng.standard_normal((2, nz)), root @ root.mT
    rest = {"C": np.ones((2, 1, nz)), "R": [[[2]], [[3]]], "Pi": [[0.9, 0.1], [0.5, 0.5]]}
    model = jmls.Model.from_continuous(A=A, B=B, Q=Q, state_offset=offset, dt=dt, **rest)
    for k in range(2):
        drives = np.column_stack([B[k], offset[k]])
        own_A, own_drives, *_ = cont2discrete((A[k], drives, rest["C"][k], np.zeros((1, 3))), dt)
        noise = quad_vec(lambda t, k=k: expm(A[k] * t) @ Q[k] @ expm(A[k] * t).T, 0, dt)[0]
        assert_allclose(model.A[k], own_A, rtol=1e-8, atol=1e-10)
        assert_allclose(
            np.column_stack([model.B[k], model.state_offset[k]]), own_drives, 1e-7, 1e-9
        )
        assert_allclose(model.Q[k], noise, rtol=1e-6, atol=1e-9)
    assert (model.dt, model.R.ravel().tolist()) == (dt, [2, 3])
    assert jmls.Model.from_dict(model.to_dict()) == model


def test_a_stiff_plant_in_wide_units_keeps_its_digits():
    rates, gains, intensities = np.array([1e4, 1e-7]), np.array([1e9, 1e-9]), np.array([1e12, 1e-9])
    model = jmls.Model.from_continuous(
        A=[np.diag(-rates)],
        B=[gains[:, None]],
        Q=[np.diag(intensities)],
        C=[[[1, 1]]],
        R=[[[1]]],
        dt=timedelta(minutes=10),
    )
    assert_allclose(model.B[0, :, 0], -np.expm1(-600 * rates) * gains / rates, rtol=1e-7)
    assert_allclose(np.diag(model.Q[0]), -np.expm1(-1200 * rates) * intensities / rates / 2, 1e-7)


def test_an_overflow_and_a_bad_step_are_named():
    plant = {"C": [[[1]]], "Q": [[[1]]], "R": [[[1]]]}
    with pytest.raises(jmls.InputError, match="overflows within a step"):
        jmls.Model.from_continuous(A=[[[10]]], dt=600, **plant)
    with pytest.raises(jmls.InputError, match="dt"):
        jmls.Model.from_continuous(A=[[[-1]]], dt=0, **plant)
