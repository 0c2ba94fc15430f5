"""The particle smoothers with driven switching and heavy tails."""

import numpy as np
import pytest
from exact import enumerate_paths, on_a_grid, random_data, random_model, with_gate
from numpy.testing import assert_allclose

from jmls.compiler.jit import Shape
from jmls.inference.samplers import (
    BackwardSimulationSampler,
    ConditionalSampler,
    RaoBlackwellisedSampler,
)
from jmls.queries.arguments import read_query

BOOTSTRAP = [
    (ConditionalSampler, {"n_particles": 8}, 10_000),
    (BackwardSimulationSampler, {"n_particles": 2000, "n_trajectories": 100}, 60),
]


def mean_sums(sampler_type, settings, n_sweeps, model, y, u, modes=None):
    _, series, theta = read_query(model, y, u, modes)
    sampler = sampler_type(series, model.n_states, np.random.default_rng(0), **settings)
    sampler.shape, total = Shape(sampler.sizes, False), np.zeros_like(sampler.flat_sums)
    for _ in range(n_sweeps):
        sampler.sweep(theta)
        total += sampler.flat_sums
    sampler.flat_sums[:] = total / n_sweeps
    return sampler.sums


@pytest.mark.parametrize(
    "sampler", [(RaoBlackwellisedSampler, {"exploration": 0.3}, 10_000), *BOOTSTRAP]
)
def test_known_drivers(sampler):
    model = with_gate(random_model(3, K=3, nz=1), 1, "input", "output")
    model = model.replace(Q=5 * model.Q)
    y, u = random_data(model, 5)
    modes = np.where(np.arange(5) == 2, enumerate_paths(model, y, u).best_path, -1)
    found = mean_sums(*sampler, model, y, u, modes)
    assert_allclose(found.pairs, enumerate_paths(model, y, u, modes).pairs, atol=0.03)


@pytest.mark.parametrize("sampler", BOOTSTRAP)
def test_a_gate_on_the_state_and_heavy_tails(sampler):
    model = with_gate(random_model(2, nz=1), 2, "state", "input", size=2.0)
    model = model.replace(Q=5 * model.Q, degrees_of_freedom=3)
    y, u = random_data(model, 5)
    y[2] += 30
    exact, found = on_a_grid(model, y, u, n_points=201), mean_sums(*sampler, model, y, u)
    assert_allclose(found.pairs[1:].sum(axis=1), exact.modes[1:], atol=0.03)
    assert_allclose(found.rows[..., -1].sum(axis=1), exact.row_weights, rtol=0.03)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"degrees_of_freedom": 3}, "Student-t"), ({"state_weights": np.ones((2, 2, 2))}, "state")],
)
def test_algorithm_2_refuses_what_is_not_gaussian_along_a_path(change, cause):
    model = random_model(1).replace(**change)
    series = read_query(model, *random_data(model, 5), None).series
    with pytest.raises(ValueError, match=f"{cause}.*not Gaussian along a mode path"):
        RaoBlackwellisedSampler(series, 2, np.random.default_rng(0))
