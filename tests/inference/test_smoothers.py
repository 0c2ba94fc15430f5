"""The particle smoothers against enumeration of all mode paths."""

import numpy as np
import pytest
from exact import enumerate_paths, random_data, random_model
from numpy.testing import assert_allclose

import jmls
from jmls.compiler.jit import Shape
from jmls.estimation.em.m_step import fill_in_missing
from jmls.inference.samplers import (
    BackwardSimulationSampler,
    ConditionalSampler,
    RaoBlackwellisedSampler,
)
from jmls.queries.arguments import read_query


def assert_matches(posterior, exact, tolerance):
    assert_allclose(posterior.mode_probabilities, exact.modes, atol=tolerance)
    assert_allclose(posterior.state_means, exact.states, atol=3 * tolerance)
    assert_allclose(
        posterior.state_covariances, exact.state_covariances, atol=3 * tolerance, rtol=6 * tolerance
    )


@pytest.mark.parametrize("ny", [1, 2])
@pytest.mark.parametrize(
    ("method", "n_particles"),
    [("rb-cpf-as", 2), ("rb-cpf-as", 3), ("rb-cpf-as", 40), ("auto", 2), ("auto", 3)],
)
def test_rao_blackwellised_smoother(method, n_particles, ny):
    model = random_model(ny, ny=ny)
    y, u = random_data(model, 6)
    posterior = jmls.smooth(model, y, u, method=method, n_particles=n_particles, n_sweeps=30_000)
    assert_matches(posterior, enumerate_paths(model, y, u), 0.025)


@pytest.mark.parametrize("ny", [1, 2])
@pytest.mark.parametrize(
    ("method", "n_particles", "n_sweeps"),
    [("cpf-as", 2, 150_000), ("cpf-as", 3, 80_000), ("cpf-as", 20, 10_000), ("ffbsi", 2000, 800)],
)
def test_baseline_smoothers(method, n_particles, n_sweeps, ny):
    model = random_model(ny, nz=1, ny=ny)
    model = model.replace(Q=5 * model.Q)  # or two particles would need millions of sweeps
    y, u = random_data(model, 5)
    posterior = jmls.smooth(model, y, u, method=method, n_particles=n_particles, n_sweeps=n_sweeps)
    assert_matches(posterior, enumerate_paths(model, y, u), 0.03)


@pytest.mark.parametrize(
    ("method", "n_particles", "n_sweeps"),
    [("auto", 4, 20_000), ("rb-cpf-as", 4, 20_000), ("cpf-as", 30, 20_000), ("ffbsi", 2000, 800)],
)
def test_missing_values_known_modes_offsets_and_zeros_in_pi(method, n_particles, n_sweeps):
    model = random_model(3, K=3, ny=2, offsets=True)
    model = model.replace(Pi=[[0.6, 0.4, 0], [0.1, 0.5, 0.4], [0.5, 0, 0.5]])
    y, u = random_data(model, 6)
    y[1], y[3, 0], y[4, 1] = np.nan, np.nan, np.nan
    modes = np.array([-1, -1, -1, 2, -1, -1])
    settings = {"method": method, "n_particles": n_particles, "n_sweeps": n_sweeps}
    posterior = jmls.smooth(model, y, u, modes=modes, **settings)
    exact = enumerate_paths(model, y, u, modes)
    assert_matches(posterior, exact, 0.03)
    assert (posterior.mode_probabilities[exact.modes == 0] == 0).all()
    assert_allclose(posterior.output_means[1], exact.y[1], atol=0.1)


def test_singular_q_and_several_sequences():
    model = random_model(4, singular=True)
    ys, us = zip(*(random_data(model, T, seed=T) for T in (5, 1, 4)), strict=True)
    posterior = jmls.smooth(model, ys, us, n_sweeps=20_000)
    for index, (y, u) in enumerate(zip(ys, us, strict=True)):
        exact = enumerate_paths(model, y, u)
        assert_allclose(posterior.mode_probabilities[index], exact.modes, atol=0.025)
        assert_allclose(posterior.state_means[index], exact.states, atol=0.06)
    with pytest.raises(ValueError, match="Q is singular"):
        jmls.smooth(model, ys, us, method="cpf-as")


@pytest.mark.parametrize(
    ("sampler_type", "settings", "n_sweeps"),
    [
        (RaoBlackwellisedSampler, {}, 20_000),
        (RaoBlackwellisedSampler, {"n_particles": 12, "ancestor_sampling": False}, 20_000),
        (RaoBlackwellisedSampler, {"n_particles": 5, "all_paths": False}, 20_000),
        (ConditionalSampler, {}, 30_000),
        (ConditionalSampler, {"n_particles": 100, "ancestor_sampling": False}, 20_000),
        (BackwardSimulationSampler, {"n_particles": 2000, "n_trajectories": 50}, 800),
    ],
)
def test_e_steps_give_the_expected_statistics(sampler_type, settings, n_sweeps):
    model = random_model(5, ny=2)
    y, u = random_data(model, 5)
    y[2, 0], y[3] = np.nan, np.nan
    _, series, theta = read_query(model, y, u, None)
    sampler = sampler_type(series, 2, np.random.default_rng(0), **settings)
    total = np.zeros_like(sampler.flat_sums)
    for _ in range(n_sweeps):
        sampler.sweep(theta)
        total += sampler.flat_sums
    sampler.flat_sums[:] = total / n_sweeps
    fill_in_missing(sampler, theta)
    exact, sums = enumerate_paths(model, y, u), sampler.sums
    assert_allclose(sums.switches[0, :-1], exact.switches, atol=0.04)
    for found, wanted in ((sums.dynamics[0], exact.dynamics), (sums.outputs[0, 0], exact.outputs)):
        scale = np.sqrt(np.diag(wanted.sum(axis=0)))
        assert abs((found - wanted) / np.outer(scale, scale)).max() < 0.03


@pytest.mark.parametrize("sampler_type", [RaoBlackwellisedSampler, ConditionalSampler])
def test_general_and_specialised_kernels_give_the_same_bits(sampler_type):
    model = random_model(6, nz=4, ny=2)
    _, series, theta = read_query(model, *random_data(model, 50, missing=0.2), None)
    sums = []
    for specialised in (True, False):
        sampler = sampler_type(series, 4, np.random.default_rng(0))
        sampler.shape = Shape((4, 2, 1), specialised)
        for _ in range(3):
            sampler.sweep(theta)
        sums.append(sampler.flat_sums)
    assert np.array_equal(*sums)
