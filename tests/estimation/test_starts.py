"""The first reference path of the particle methods, and fits that end below their start."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from exact import given_path, random_data, random_model
from motor import MOTOR, run
from numpy.testing import assert_allclose

import jmls
from jmls.compiler.jit import Shape
from jmls.estimation.free_run.calibration import NoiseCalibration
from jmls.inference.particle.state_path import draw_states
from jmls.inference.steps.engine import Engine
from jmls.queries.arguments import read_query
from jmls.studies.jobs.systems import EXAMPLE2, draw_problem


def losses(result):
    return [text for text in result.warnings if "ended" in text and "below" in text]


@pytest.mark.parametrize("changes", [{}, {"P1": np.zeros((2, 2))}])
def test_drawn_states_have_the_law_of_the_dense_gaussian(changes):
    model = random_model(3, K=3, ny=2, offsets=True).replace(**changes)
    y, u = random_data(model, 6)
    y[2], y[4, 0] = np.nan, np.nan
    modes = np.array([0, 2, 2, 1, 0, 1], np.int32)
    _, series, theta = read_query(model, [y, y], [u, u], None)
    engine = Engine(series, 2)
    engine.load(theta)

    def drawn(normals):
        path, normals = (np.tile(modes, 2), np.zeros((12, 2))), normals.reshape(12, 2)
        draw_states(Shape(engine.sizes), engine.tables, series, path, normals, np.zeros((12, 2, 2)))
        return path[1].ravel()

    # A draw is affine in the normals, so these give its mean and a root of its covariance.
    mean = drawn(np.zeros(24))
    root = np.array([drawn(unit) - mean for unit in np.eye(24)])
    _, exact_mean, exact_covariance = given_path(model, y, u, modes)
    assert_allclose(mean, np.tile(exact_mean[:12], 2), atol=1e-9)
    assert_allclose(root.T @ root, np.kron(np.eye(2), exact_covariance[:12, :12]), atol=1e-7)


@pytest.mark.parametrize("method", ["rb-psaem", "psaem"])
@pytest.mark.parametrize("system", range(8))
def test_the_true_model_of_example_2_is_kept(method, system):
    problem = draw_problem(EXAMPLE2, system)
    data, truth = (problem.y, problem.u), problem.truth
    result = jmls.fit(*data, init=truth, fixed=problem.fixed, method=method, n_iterations=8)
    assert result.log_likelihood > jmls.log_likelihood(truth, *data) - 5
    assert not result.warnings


@pytest.mark.parametrize("method", ["rb-cpf-as", "cpf-as"])
def test_a_few_sweeps_of_a_conditional_smoother_find_the_modes(method):
    problem = draw_problem(EXAMPLE2, 5)
    posterior = jmls.smooth(problem.truth, problem.y, problem.u, method=method, n_sweeps=5)
    best = jmls.most_probable_modes(problem.truth, problem.y, problem.u)
    errors = [
        (path != problem.modes).sum() for path in (posterior.mode_probabilities.argmax(1), best)
    ]
    assert errors[0] < 1.5 * errors[1] + 10


def test_a_fit_that_ends_below_its_init_says_by_how_much():
    problem = draw_problem(replace(EXAMPLE2, n_steps=500), 5)
    data, few = (problem.y, problem.u), {"n_particles": 3, "n_trajectories": 1, "n_iterations": 2}
    with pytest.warns(jmls.FitWarning) as caught:
        result = jmls.fit(*data, init=problem.truth, method="psem", **few)
    loss = jmls.log_likelihood(problem.truth, *data) - result.log_likelihood
    (text,) = losses(result)
    assert text in [str(warning.message) for warning in caught]
    assert "below init" in text
    assert float(text.split()[3].replace(",", "")) == pytest.approx(loss, abs=2)


@pytest.mark.parametrize("method", ["auto", "em", "rb-psaem"])
def test_what_the_constraints_cost_is_no_loss(method):
    data = run(n_steps=300)
    with warnings.catch_warnings(action="ignore"):
        result = jmls.fit(data.y, data.u, init=MOTOR, fixed={"B": 0, "D": 0}, method=method)
    assert result.log_likelihood < jmls.log_likelihood(MOTOR, data.y, data.u) - 50
    assert not losses(result)


def test_a_free_run_that_ends_worse_than_that_of_init_warns(monkeypatch):
    linear = jmls.Model(A=[[[0.8]]], B=[[[1]]], C=[[[1]]], Q=[[[0.01]]], R=[[[0.01]]], Pi=[[1]])
    u = np.random.default_rng(1).standard_normal(300)
    y = linear.simulate(u).y
    assert not jmls.fit(y, u, init=linear, focus="simulation").warnings

    calibrated = NoiseCalibration.calibrated

    def spoilt(self, candidate, *rest, **keywords):
        return calibrated(self, replace(candidate, vector=candidate.vector / 2), *rest, **keywords)

    monkeypatch.setattr(NoiseCalibration, "calibrated", spoilt)
    with pytest.warns(jmls.FitWarning, match="ended below init: .* free run has"):
        jmls.fit(y, u, init=linear, focus="simulation")


def test_drawing_the_states_of_a_long_series_does_not_fill_the_stack():
    model, n_steps = random_model(3), 500_000
    _, series, theta = read_query(model, np.zeros(n_steps), np.zeros(n_steps), None)
    engine, path = Engine(series, 2), (np.zeros(n_steps, np.int32), np.zeros((n_steps, 2)))
    engine.load(theta)
    buffers = np.ones((n_steps, 2)), np.zeros((n_steps, 2, 2))
    draw_states(Shape(engine.sizes, specialised=False), engine.tables, series, path, *buffers)
    assert np.isfinite(path[1]).all()
    assert path[1].all()
