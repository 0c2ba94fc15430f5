"""The default queries where paths are merged or given up, against enumeration and sampling."""

import numpy as np
import pytest
from exact import enumerate_paths, random_data, random_model
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import jmls
from jmls.inference.filters import lattice_smoother, viterbi

STICKY = [[0.95, 0.05], [0.05, 0.95]]
# It never forgets, so its branches stay apart and must be merged for want of room.
DRIFT = jmls.Model(
    **{"A": [[[1.0]]] * 2, "C": [[[1.0]]] * 2, "Q": [[[1e-4]]] * 2, "R": [[[1.0]]] * 2},
    state_offset=[[0.2], [-0.2]],
    Pi=STICKY,
)


@pytest.mark.parametrize(("seed", "nu", "singular"), [(0, 1, False), (1, 0, False), (2, 1, True)])
def test_merged_paths_agree_with_enumeration(seed, nu, singular, monkeypatch):
    model = random_model(seed, nu=nu, singular=singular)
    y, u = random_data(model, 35, seed, missing=0.15)
    # The unknown modes come after the first steps, which would have room for nearly all paths.
    modes = np.r_[np.arange(24) % 2, [-1] * 8, 0, 1, 0]
    exact = enumerate_paths(model, y, u, modes)

    value = jmls.log_likelihood(model, y, u, modes=modes)
    assert not value.exact
    assert abs(value - exact.log_likelihood) < min(3 * value.standard_error, 0.01)
    filtered = jmls.filter(model, y, u, modes=modes)
    assert_allclose(filtered.state_means[-1], exact.states[-1], atol=0.005)
    posterior = jmls.smooth(model, y, u, modes=modes)
    assert_allclose(posterior.mode_probabilities, exact.modes, atol=0.005)
    assert_allclose(posterior.state_means, exact.states, atol=0.01)
    assert_allclose(posterior.state_covariances, exact.state_covariances, atol=0.02)
    monkeypatch.setattr(viterbi, "_CANDIDATE_BUDGET", 0)
    assert_array_equal(jmls.most_probable_modes(model, y, u, modes=modes), exact.best_path)


def test_the_smoother_is_exact_on_short_sequences():
    model = random_model(4, K=3, ny=2, offsets=True, singular=True)
    ys, us = zip(*(random_data(model, T, seed=T, missing=0.2) for T in (4, 1, 3)), strict=True)
    posterior = jmls.smooth(model, ys, us)
    for index, (y, u) in enumerate(zip(ys, us, strict=True)):
        exact = enumerate_paths(model, y, u)
        assert_allclose(posterior.mode_probabilities[index], exact.modes, atol=1e-9)
        assert_allclose(posterior.state_means[index], exact.states, atol=1e-9)
        assert_allclose(posterior.state_covariances[index], exact.state_covariances, atol=1e-9)


def drift_on_a_grid(y):
    """The log-likelihood, and the smoothed law of mode and state, with the state on a fine grid."""
    grid, kicks = np.arange(-3000, 3001) / 100, np.arange(-30, 31) / 100
    kernels = norm.pdf(kicks, DRIFT.state_offset, 0.01) / 100
    densities = np.nan_to_num(norm.pdf(y, grid), nan=1.0)
    laws, total, later = [], 0.0, np.ones((2, len(grid)))
    law = np.outer(DRIFT.p1, norm.pdf(grid) / 100)
    for density in densities:
        total += np.log((law * density).sum())
        laws.append(law * density / (law * density).sum())
        law = [
            np.convolve(*pair, "same") for pair in zip(DRIFT.Pi.T @ laws[-1], kernels, strict=True)
        ]
    for law, density in zip(laws[::-1], densities[::-1], strict=True):
        law *= later / (law * later).sum()
        pairs = zip(later * density, kernels, strict=True)
        later = DRIFT.Pi @ [np.correlate(*pair, "same") for pair in pairs]
        later /= later.max()
    return total, np.array(laws).sum(axis=2), np.array(laws).sum(axis=1) @ np.c_[grid, grid**2]


def test_a_state_that_never_forgets_through_a_long_gap():
    y = DRIFT.simulate(n_steps=150).y
    y[60:90] = np.nan
    (total, modes, moments), posterior = drift_on_a_grid(y), jmls.smooth(DRIFT, y)
    value, variances = jmls.log_likelihood(DRIFT, y), moments[:, 1] - moments[:, 0] ** 2
    assert abs(value - total) < min(3 * value.standard_error, 0.2)
    assert np.std(posterior.mode_probabilities - modes) < 0.01
    assert np.std((posterior.state_means[:, 0] - moments[:, 0]) / np.sqrt(variances)) < 0.06
    assert_allclose(posterior.state_covariances.ravel(), variances, rtol=0.35)


def test_a_lattice_in_pieces_gives_the_same_bits(monkeypatch):
    ys = [DRIFT.simulate(n_steps=T, seed=T).y for T in (400, 1, 300)]
    whole = jmls.smooth(DRIFT, ys)
    monkeypatch.setattr(lattice_smoother, "_LATTICE_BYTES", 0)
    for name, arrays in vars(jmls.smooth(DRIFT, ys)).items():
        assert_array_equal(np.concatenate(arrays), np.concatenate(getattr(whole, name)))


def test_only_particles_depend_on_the_seed():
    y = DRIFT.simulate(n_steps=60).y
    for query, settings in (
        (jmls.filter, {"n_particles": 8}),
        (jmls.smooth, {"n_particles": 8}),
        (jmls.smooth, {"n_sweeps": 5}),
    ):
        first, second = (query(DRIFT, y, seed=seed).state_means for seed in (1, 2))
        assert_array_equal(first, second)
        first, second = (query(DRIFT, y, seed=seed, **settings).state_means for seed in (1, 2))
        assert (first != second).any()
