"""The Kalman and RTS steps along one mode path, against statsmodels."""

import numpy as np
import pytest
from exact import random_data, random_model
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import jmls
from jmls.inference.samplers import RaoBlackwellisedSampler
from jmls.queries.arguments import read_query

T = 12


def statsmodels_smoother(model, y, u, path):
    """There, the matrices at t lead on to the state at t + 1."""
    following = np.roll(path, -1)
    smoother = KalmanSmoother(model.n_outputs, model.n_states, tolerance=0)
    smoother.bind(y.copy())
    arrays = {
        "design": model.C[path],
        "obs_intercept": np.matvec(model.D[path], u) + model.output_offset[path],
        "obs_cov": model.R[path],
        "transition": model.A[following],
        "state_intercept": np.matvec(model.B[following], u) + model.state_offset[following],
        "state_cov": model.Q[following],
    }
    for name, array in arrays.items():
        smoother[name] = np.moveaxis(array, 0, -1)
    smoother["selection"] = np.eye(model.n_states)
    smoother.initialize_known(model.m1, model.P1)
    return smoother.smooth()


@pytest.fixture(params=[(1, 1, 1, False), (2, 1, 0, False), (3, 2, 2, False), (3, 4, 1, True)])
def case(request):
    """Every step has a mode of its own, so the sums over each mode show single steps."""
    nz, ny, nu, singular = request.param
    model = random_model(nz, K=T, nz=nz, ny=ny, nu=nu, offsets=True, singular=singular)
    y, u = random_data(model, T, missing=0.2)
    return model, y, u, statsmodels_smoother(model, y, u, np.arange(T))


def time_first(array):
    return np.moveaxis(array, -1, 0)


def test_filter(case):
    model, y, u, reference = case
    path = np.arange(T)
    found = jmls.filter(model, y, u, modes=path)
    assert_allclose(found.state_means, reference.filtered_state.T, atol=1e-10)
    assert_allclose(found.state_covariances, time_first(reference.filtered_state_cov), atol=1e-10)
    assert_allclose(found.predictions, reference.forecasts.T, atol=1e-10)
    covariances = time_first(reference.forecasts_error_cov)
    assert_allclose(found.prediction_covariances, covariances, atol=1e-10)
    log_path = np.log([model.p1[0], *model.Pi[path[:-1], path[1:]]])
    assert_allclose(found.log_densities - log_path, reference.llf_obs, atol=1e-10)


def test_smoother(case):
    model, y, u, reference = case
    found = jmls.smooth(model, y, u, modes=np.arange(T))
    assert_allclose(found.state_means, reference.smoothed_state.T, atol=1e-10)
    assert_allclose(found.state_covariances, time_first(reference.smoothed_state_cov), atol=1e-10)


def test_lag_one_covariances(case):
    model, y, u, reference = case
    _, series, theta = read_query(model, y, u, np.arange(T))
    nz = model.n_states
    sampler = RaoBlackwellisedSampler(series, nz, np.random.default_rng(0))
    sampler.sweep(theta)
    products = sampler.sums.dynamics[0, 1:, -nz:, :nz]
    means = reference.smoothed_state.T
    wanted = time_first(reference.smoothed_state_autocov)[:-1]
    assert_allclose(products - means[1:, :, None] * means[:-1, None], wanted, atol=1e-9)
