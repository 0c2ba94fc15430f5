"""Likelihood, filtering, the best path and forecasts, against enumeration of all mode paths."""

import numpy as np
import pytest
from exact import enumerate_paths, random_data, random_model
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import jmls

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
small_cases = given(
    seed=st.integers(0, 10**6),
    sizes=st.fixed_dictionaries(
        {
            "K": st.integers(1, 3),
            "nz": st.integers(0, 3),
            "ny": st.integers(1, 3),
            "nu": st.integers(0, 2),
            "offsets": st.booleans(),
        }
    ),
    T=st.integers(1, 4),
)


@quick
@small_cases
def test_likelihood_and_best_path_are_exact_on_short_series(seed, sizes, T):
    model = random_model(seed, **sizes)
    y, u = random_data(model, T, seed, missing=0.25)
    exact, found = enumerate_paths(model, y, u), jmls.log_likelihood(model, y, u)
    assert found.exact
    assert found == pytest.approx(exact.log_likelihood, abs=1e-9)
    assert (jmls.most_probable_modes(model, y, u) == exact.best_path).all()


@quick
@small_cases
def test_the_filter_at_each_step_is_the_smoother_of_the_data_so_far(seed, sizes, T):
    model = random_model(seed, **sizes)
    y, u = random_data(model, T, seed, missing=0.25)
    found = jmls.filter(model, y, u)
    for t in range(T):
        exact = enumerate_paths(model, y[: t + 1], u[: t + 1])
        assert_allclose(found.mode_probabilities[t], exact.modes[t], atol=1e-9)
        assert_allclose(found.state_means[t], exact.states[t], atol=1e-9)
        assert_allclose(found.state_covariances[t], exact.state_covariances[t], atol=1e-9)
        ahead = enumerate_paths(model, np.vstack([y[:t], y[:1] * np.nan]), u[: t + 1])
        assert_allclose(found.predictions[t], ahead.y[t], atol=1e-9)
        assert_allclose(found.prediction_covariances[t], ahead.y_covariances[t], atol=1e-9)


@quick
@given(seed=st.integers(0, 10**6))
def test_the_likelihood_does_not_depend_on_labels_or_basis(seed):
    model, rng = random_model(seed, K=3, offsets=True), np.random.default_rng(seed)
    y, u = random_data(model, 4, seed)
    T = rng.standard_normal((2, 2)) + 4 * np.eye(2)
    back = np.linalg.inv(T)
    other = model.replace(
        **{"A": T @ model.A @ back, "B": T @ model.B, "C": model.C @ back, "Q": T @ model.Q @ T.T},
        **{"m1": T @ model.m1, "P1": T @ model.P1 @ T.T, "state_offset": model.state_offset @ T.T},
    ).permute(rng.permutation(3))
    assert jmls.log_likelihood(other, y, u) == pytest.approx(jmls.log_likelihood(model, y, u))


def test_the_particle_estimate_is_unbiased_and_knows_its_error():
    model = random_model(2, ny=2)
    y, u = random_data(model, 10, missing=0.2)
    exact = enumerate_paths(model, y, u).log_likelihood
    estimates = [jmls.log_likelihood(model, y, u, n_particles=3, seed=s) for s in range(300)]
    assert not estimates[0].exact
    ratios = np.exp(np.array(estimates) - exact)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(ratios))
    claimed = np.sqrt(np.mean([estimate.standard_error**2 for estimate in estimates]))
    assert claimed == pytest.approx(np.std(estimates), rel=0.3)


def test_smoothing_without_a_state_is_exact():
    model = random_model(1, K=3, nz=0, ny=2, offsets=True)
    y, u = random_data(model, 6, missing=0.3)
    modes = np.array([-1, -1, 1, -1, -1, -1])
    exact = enumerate_paths(model, y, u, modes)
    assert_allclose(jmls.smooth(model, y, u, modes=modes).mode_probabilities, exact.modes)
    assert jmls.log_likelihood(model, y, u, modes=modes) == pytest.approx(exact.log_likelihood)


@pytest.mark.parametrize(("K", "nz"), [(1, 2), (2, 2), (2, 0)])
def test_a_forecast_is_the_posterior_of_outputs_that_are_missing(K, nz):
    model = random_model(7, K=K, nz=nz, ny=2, offsets=True)
    y, u = random_data(model, 7)
    y[4:] = np.nan
    exact = enumerate_paths(model, y, u)
    found = jmls.forecast(model, y[:4], u[:4], future_u=u[4:], level=0.9)
    assert_allclose(found.mean, exact.y[4:], atol=1e-9)
    assert_allclose(found.mode_probabilities, exact.modes[4:], atol=1e-9)
    if K == 1:
        spread = np.sqrt(np.einsum("tii->ti", exact.y_covariances[4:]))
        assert_allclose(found.upper, exact.y[4:] + norm.ppf(0.95) * spread)


def test_forecast_intervals_cover_as_often_as_they_say():
    model, hits = random_model(8), []
    for seed in range(400):
        y, u = random_data(model, 8, seed)
        found = jmls.forecast(model, y[:5], u[:5], future_u=u[5:], level=0.8, n_paths=100)
        hits.append((found.lower < y[5:]) & (y[5:] < found.upper))
    assert_allclose(np.mean(hits, axis=0), 0.8, atol=0.06)
