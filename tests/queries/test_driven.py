"""Queries of models with driven switching, heavy tails or wide outputs."""

import pickle

import numpy as np
import pytest
from exact import enumerate_paths, on_a_grid, random_data, random_model, with_gate
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import jmls
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.filters.hmm import HiddenMarkovSmoother
from jmls.queries.arguments import read_query


@pytest.mark.parametrize(("K", "nz", "ny", "size"), [(3, 0, 2, 1), (3, 0, 2, 150), (2, 2, 2, 1)])
def test_known_drivers_are_exact(K, nz, ny, size):
    model = random_model(1, K=K, nz=nz, ny=ny, offsets=True)
    model = with_gate(model, 1, "input", "output", n_covariates=2, size=size / 3)
    x = np.random.default_rng(0).standard_normal((5, 2))
    y, u = random_data(model, 5, covariates=x)
    y[2], y[3, 0] = np.nan, np.nan
    modes = np.array([-1, -1, -1, -1, 1])
    exact, known = enumerate_paths(model, y, u, modes, x), {"modes": modes, "covariates": x}
    value, posterior = jmls.log_likelihood(model, y, u, **known), jmls.smooth(model, y, u, **known)
    assert value.exact
    assert value == pytest.approx(exact.log_likelihood, abs=1e-9)
    assert_allclose(posterior.mode_probabilities, exact.modes, atol=1e-9)
    assert_allclose(posterior.state_means, exact.states, atol=1e-9)
    assert_allclose(posterior.state_covariances, exact.state_covariances, atol=1e-9)
    assert_array_equal(posterior.row_weights, 1)
    assert_array_equal(jmls.most_probable_modes(model, y, u, **known), exact.best_path)
    so_far = enumerate_paths(model, y[:3], u[:3], covariates=x)
    filtered = jmls.filter(model, y, u, **known)
    assert_allclose(filtered.mode_probabilities[2], so_far.modes[2], atol=1e-9)
    assert_allclose(filtered.predictions[2], so_far.y[2], atol=1e-9)


def test_covariates_as_in_statsmodels():
    rng = np.random.default_rng(0)
    x, logits, slopes = rng.standard_normal((200, 1)), np.array([1.5, -2.0]), np.array([1.0, -0.7])
    stay = softmax(np.c_[logits, [0, 0]], axis=1)
    model = jmls.Model(
        output_offset=[[0.0], [1.5]],
        R=[[[1.0]], [[0.5]]],
        Pi=stay,
        covariate_weights=np.c_[slopes, [0, 0]][..., None],
    )
    x[0] = 0  # so that statsmodels starts from the stationary law of Pi too
    y = model.simulate(n_steps=200, covariates=x).y
    peer = MarkovRegression(y, 2, exog_tvtp=np.c_[np.ones(200), x], switching_variance=True)
    expected = peer.smooth(np.r_[logits, slopes, 0.0, 1.5, 1.0, 0.5])
    assert jmls.log_likelihood(model, y, covariates=x) == pytest.approx(expected.llf, abs=1e-9)
    filtered, smoothed = (query(model, y, covariates=x) for query in (jmls.filter, jmls.smooth))
    assert_allclose(filtered.mode_probabilities, expected.filtered_marginal_probabilities)
    assert_allclose(smoothed.mode_probabilities, expected.smoothed_marginal_probabilities)


def brute_force_filter(model, y, u, n=40_000):
    """A bootstrap particle filter on mode and state, for one output and a gate on the state."""
    rng, total, laws, means = np.random.default_rng(0), 0.0, [], []
    z, law = rng.multivariate_normal(model.m1, model.P1, n), np.tile(model.p1, (n, 1))
    for t in range(len(y)):
        s = (law.cumsum(axis=1)[:, :-1] < rng.random((n, 1))).sum(axis=1)
        if t:
            noise = np.matvec(np.linalg.cholesky(model.Q)[s], rng.standard_normal(z.shape))
            z = np.matvec(model.A[s], z) + (model.B @ u[t - 1])[s] + noise
        errors, R = y[t] - np.vecdot(model.C[s, 0], z) - (model.D @ u[t])[s, 0], model.R[s, 0, 0]
        weights = np.exp(-0.5 * errors**2 / R) / np.sqrt(2 * np.pi * R)
        total, weights = total + np.log(weights.mean()), weights / weights.sum()
        laws.append(np.bincount(s, weights, model.n_modes))
        means.append(weights @ z)
        chosen = np.searchsorted(weights.cumsum(), (np.arange(n) + 0.5) / n)
        s, z = s[chosen], z[chosen]
        law = softmax(np.log(model.Pi)[s] + np.matvec(model.state_weights[s], z), axis=1)
    return total, np.array(laws), np.array(means)


@pytest.mark.parametrize("K", [2, 3])
def test_a_gate_on_the_state_against_a_brute_force_filter(K):
    model = with_gate(random_model(K, K=K), K, "state")
    y, u = random_data(model, 40)
    (total, laws, means), filtered = brute_force_filter(model, y, u), jmls.filter(model, y, u)
    value = jmls.log_likelihood(model, y, u)
    assert value == pytest.approx(total, abs=0.5)
    assert_allclose(filtered.mode_probabilities, laws, atol=0.1)
    assert_allclose(filtered.state_means, means, atol=0.15)
    assert not jmls.log_likelihood(model, y[:3], u[:3]).exact


@pytest.mark.parametrize(("drivers", "dof"), [(["state"], np.inf), ([], 3.0), (["state"], 3.0)])
def test_smoothing_against_a_grid(drivers, dof):
    model = with_gate(random_model(5, nz=1, ny=2), 0, *drivers).replace(degrees_of_freedom=dof)
    y, u = random_data(model, 30, missing=0.1)
    if dof < np.inf:
        y[[0, 12]] = 60
    exact, posterior = on_a_grid(model, y, u, n_points=301), jmls.smooth(model, y, u)
    assert jmls.log_likelihood(model, y, u) == pytest.approx(exact.log_likelihood, abs=0.06)
    assert_allclose(posterior.mode_probabilities, exact.modes, atol=0.015)
    assert_allclose(posterior.state_means, exact.states, atol=0.05)
    assert_allclose(posterior.state_covariances, exact.state_covariances, rtol=0.1, atol=0.04)
    assert_allclose(posterior.row_weights, exact.row_weights, atol=0.02)
    is_clear = exact.modes.max(axis=1) > 0.9
    path = jmls.most_probable_modes(model, y, u)
    assert is_clear.any()
    assert_array_equal(path[is_clear], exact.modes.argmax(axis=1)[is_clear])
    with pytest.raises(ValueError, match="not Gaussian along a mode path"):
        jmls.smooth(model, y, u, method="rb-cpf-as")


def test_heavy_tails_without_a_state_are_exact():
    model = random_model(2, nz=1, ny=2, offsets=True)
    model = model.replace(A=0 * model.A, B=0 * model.B, C=0 * model.C, Q=np.ones((2, 1, 1)))
    model = with_gate(model, 0, "input").replace(degrees_of_freedom=4.0)
    y, u = random_data(model, 50, missing=0.2)
    y[7] = 1e4
    exact = on_a_grid(model, y, u, n_points=201)  # of a state that nothing depends on
    kept = "D", "R", "Pi", "p1", "output_offset", "input_weights", "driver_centres"
    model = jmls.Model(**{name: getattr(model, name) for name in kept}, degrees_of_freedom=4.0)
    posterior = jmls.smooth(model, y, u)
    assert jmls.log_likelihood(model, y, u) == pytest.approx(exact.log_likelihood, abs=1e-4)
    assert_allclose(posterior.mode_probabilities, exact.modes, atol=1e-5)
    assert_allclose(posterior.row_weights, exact.row_weights, rtol=1e-4)

    query = read_query(model, y, u, None)
    engines = HiddenMarkovSmoother(query.series), CollapsedFilter(query.series, 0, False)
    for engine in engines:
        engine.log_likelihood(query.theta)
    found, expected = (engine.differentiate() for engine in engines)
    for name in ("switches", "outputs", "counts", "tails", "pairs", "rows"):
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-4, err_msg=name)


def test_wide_outputs_are_projected_without_loss():
    model = random_model(0, nz=1, ny=12, offsets=True)
    model = model.replace(R=30 * model.R)  # so that the modes stay in doubt
    ys, us = zip(*(random_data(model, 4, seed) for seed in range(3)), strict=True)
    exact = [enumerate_paths(model, y, u) for y, u in zip(ys, us, strict=True)]
    total = sum(each.log_likelihood for each in exact)
    assert jmls.log_likelihood(model, ys, us) == pytest.approx(total, abs=1e-8)
    assert_allclose(jmls.smooth(model, ys, us).state_means, [each.states for each in exact])
    assert_array_equal(jmls.most_probable_modes(model, ys, us), [each.best_path for each in exact])


def test_the_standard_error_covers_a_gate_into_a_narrow_band():
    weights = 12.0 * np.array([[-1.0], [0.0], [1.0]])
    model = jmls.Model(
        **{"A": [[[0.9]]] * 3, "C": [[[1.0]], [[0.0]], [[1.0]]], "Q": [[[0.5]]] * 3},
        **{"R": [[[2.0]], [[0.05]], [[2.0]]], "output_offset": [[0.0], [6.0], [0.0]]},
        Pi=softmax([[-3.0, 0.0, -3.0]] * 3, axis=1),
        state_weights=[weights] * 3,
    )
    y, u = random_data(model, 200)
    value, exact = (
        jmls.log_likelihood(model, y),
        on_a_grid(model, y, u, None, 8, 201).log_likelihood,
    )
    assert abs(value - exact) > 2
    assert value.standard_error == pytest.approx(abs(value - exact), rel=0.4)
    assert pickle.loads(pickle.dumps(value)).standard_error == value.standard_error
