"""The rows before a delayed input arrives, or before an output is measured, and gaps among lags."""

import numpy as np
import pytest
from exact import enumerate_paths, random_model, with_gate
from numpy.testing import assert_allclose, assert_array_equal

import jmls
from jmls.compiler.jit import Shape
from jmls.estimation.em.m_step import fill_in_missing
from jmls.inference.samplers import (
    BackwardSimulationSampler,
    ConditionalSampler,
    RaoBlackwellisedSampler,
)
from jmls.queries.arguments import read_query

PLAIN = random_model(2, nz=1).replace(Pi=[[0.9, 0.1], [0.3, 0.7]], p1=[0.2, 0.8], m1=[3.0])
LATE = PLAIN.replace(delay=2, Q=5 * PLAIN.Q)
U = np.random.default_rng(0).standard_normal((6, 1))
KNOWN = np.array([-1, 1, -1, -1, -1, -1])
ARX = jmls.Model(D=[[[1.0, 0.9, 0.0]]], R=[[[1e-4]]], lags=1)


@pytest.mark.parametrize("model", [LATE, with_gate(LATE, 0, "input")], ids=["plain", "driven"])
def test_queries_with_a_delay_against_enumeration(model):
    y = model.simulate(U).y
    exact, posterior = enumerate_paths(model, y, U, KNOWN), jmls.smooth(model, y, U, modes=KNOWN)
    assert jmls.log_likelihood(model, y, U, modes=KNOWN) == pytest.approx(exact.log_likelihood)
    assert_allclose(posterior.mode_probabilities, exact.modes, atol=1e-9)
    assert_allclose(posterior.state_means, exact.states, atol=1e-9)
    assert_allclose(posterior.state_covariances, exact.state_covariances, atol=1e-9)
    assert_array_equal(jmls.most_probable_modes(model, y, U, modes=KNOWN), exact.best_path)


@pytest.mark.parametrize(
    ("sampler_type", "settings", "n_sweeps"),
    [
        (RaoBlackwellisedSampler, {"n_particles": 2}, 30_000),
        (ConditionalSampler, {"n_particles": 4}, 30_000),
        (BackwardSimulationSampler, {"n_particles": 2000, "n_trajectories": 100}, 100),
    ],
)
def test_the_e_steps_with_a_delay_against_enumeration(sampler_type, settings, n_sweeps):
    y = LATE.simulate(U).y
    _, series, theta = read_query(LATE, y, U, None)
    sampler = sampler_type(series, 1, np.random.default_rng(0), **settings)
    sampler.shape, total = Shape(sampler.sizes, False), np.zeros_like(sampler.flat_sums)
    for _ in range(n_sweeps):
        sampler.sweep(theta)
        fill_in_missing(sampler, theta)
        total += sampler.flat_sums
    sampler.flat_sums[:], sums, exact = total / n_sweeps, sampler.sums, enumerate_paths(LATE, y, U)
    assert_allclose(sums.switches[0, :-1], exact.switches, atol=0.06)
    assert_allclose(sums.waits[0], exact.modes[1:3].sum(axis=0), atol=0.04)
    assert_allclose(sums.dynamics[0], exact.dynamics, rtol=0.05, atol=0.15)


def test_a_delay_keeps_the_likelihood_of_the_shifted_data_but_for_the_first_law():
    y, law = LATE.simulate(U).y, LATE.p1 @ LATE.Pi @ LATE.Pi
    shifted = jmls.log_likelihood(LATE.replace(delay=0, p1=law), y[2:], U[:-2])
    assert jmls.log_likelihood(LATE, y, U) == pytest.approx(shifted, abs=1e-9)


def test_an_output_that_is_not_yet_measured_drives_nothing():
    model = with_gate(PLAIN, 1, "output")
    y = model.simulate(U).y
    y[:3] = np.nan
    found = jmls.filter(model, y, U)
    assert_allclose(found.mode_probabilities[2], model.p1 @ model.Pi @ model.Pi)
    assert found.log_densities.sum() == pytest.approx(enumerate_paths(model, y, U).log_likelihood)


@pytest.mark.parametrize("horizon", [1, 4, None])
def test_a_run_that_would_start_from_missing_lags_starts_before_the_gap(horizon):
    u = np.random.default_rng(3).standard_normal(40)
    y = ARX.simulate(u).y[:, 0]
    y[[8, 9, 20]] = np.nan
    found = jmls.compare(ARX, y, u, warmup=10, horizon=horizon).predictions[:, 0]
    for row in range(10, 40):
        last = max(t for t in range(row - horizon + 1 if horizon else 10) if not np.isnan(y[t]))
        expected = 0.9 ** (row - last) * y[last] + np.polyval(u[last + 1 : row + 1], 0.9)
        assert found[row] == pytest.approx(expected)


def test_rows_that_no_run_reaches_are_not_scored():
    u = np.random.default_rng(3).standard_normal(40)
    y = np.where(np.arange(40) < 12, np.nan, ARX.simulate(u).y[:, 0])
    found = jmls.compare(ARX, y, u, warmup=5)
    assert np.isnan(found.predictions[5:13]).all()
    assert found.rmse < 0.05
    assert "over 27 rows" in str(found)


def test_a_horizon_beyond_the_data_is_the_free_run():
    u = np.random.default_rng(0).standard_normal(200)
    y = PLAIN.simulate(u).y
    far, free = (jmls.compare(PLAIN, y, u, horizon=horizon) for horizon in (10**12, None))
    assert_array_equal(far.predictions, free.predictions)
