"""The M-step and the EM loop."""

from dataclasses import replace

import numpy as np
import pytest
from exact import enumerate_paths, random_data, random_model
from numpy.testing import assert_allclose
from problems import problem_for
from scipy.optimize import minimize

import jmls
from jmls.estimation.em.m_step import MStep
from jmls.estimation.em.step_sizes import schedule, step_sizes
from jmls.estimation.gradient.coordinates import Coordinates
from jmls.inference.steps.moments import empty_sums
from jmls.inference.steps.parameters import Parameters
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2, draw_problem

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
nan = np.nan


def intermediate_quantity(theta, exact):
    """The expected log density of modes, states and outputs, less the first step's prior."""
    total = (exact.switches * np.log(theta.Pi)).sum()
    equations = (
        (theta.AB, theta.Q, exact.dynamics, exact.switches.sum(axis=0)),
        (theta.CD, theta.R, exact.outputs, exact.modes.sum(axis=0)),
    )
    for equation in equations:
        for coefficients, noise, gram, count in zip(*equation, strict=True):
            H = np.hstack([-coefficients, np.eye(len(noise))])
            total -= 0.5 * count * np.linalg.slogdet(noise)[1]
            total -= 0.5 * np.trace(np.linalg.solve(noise, H @ gram @ H.T))
    return total


@pytest.mark.parametrize(
    ("fixed", "shared"),
    [
        ({}, ()),
        ({"B": 0, "D": 0}, ()),
        ({"A": [[nan, 0.3], [0, nan]], "C": [[1, 0], [nan, nan]]}, ()),
        ({}, ("R", "Q")),
        ({"D": 0}, ("A", "C")),
        ({"R": [[nan, 0], [0, nan]], "Q": [[0.3, nan], [nan, nan]]}, ("B",)),
        ({"Pi": [[0.7, nan], [nan, nan]]}, ("D", "R")),
    ],
)
def test_the_m_step_maximises_the_intermediate_quantity(fixed, shared):
    model = random_model(1, ny=2)
    y, u = random_data(model, 9)
    exact = enumerate_paths(model, y, u)
    problem = problem_for(y, u, init=model, fixed=fixed, shared=shared, offsets=False)
    constraints, floor = problem.user_constraints, np.full(2, 1e-12)
    sums = empty_sums(problem.series, 2)[1]
    sums.switches[0, :-1], sums.counts[0, 0] = exact.switches, exact.modes.sum(axis=0)
    sums.dynamics[0], sums.outputs[0, 0] = exact.dynamics, exact.outputs
    start = constraints.impose(Parameters.of(model, False))
    theta = start.copy()
    MStep(constraints, floor)(sums, theta)

    for found, allowed in zip(theta, constraints.impose(theta), strict=True):
        assert_allclose(found, allowed, atol=1e-12)
    coordinates = Coordinates(constraints, floor)
    rival = minimize(
        lambda x: -intermediate_quantity(coordinates.unpack(x), exact), coordinates.pack(start)
    )
    assert intermediate_quantity(theta, exact) == pytest.approx(-rival.fun, abs=1e-4)


@pytest.mark.parametrize("method", ["rb-psaem", "em"])
def test_with_one_mode_an_iteration_is_exact_em(method):
    model = random_model(2, K=1, ny=2)
    y, u = random_data(model, 15)
    y[3], y[5, 0] = nan, nan
    exact = enumerate_paths(model, y, u)
    found = jmls.fit(y, u, init=model, method=method, n_iterations=1).model
    for gram, count, coefficients, noise in (
        (exact.dynamics[0], 14, np.hstack([found.A[0], found.B[0]]), found.Q[0]),
        (exact.outputs[0], 14, np.hstack([found.C[0], found.D[0]]), found.R[0]),
    ):
        Sigma, Psi, Phi = gram[:3, :3], gram[3:, :3], gram[3:, 3:]
        assert_allclose(coefficients, Psi @ np.linalg.inv(Sigma), atol=1e-9)
        assert_allclose(noise, (Phi - Psi @ np.linalg.solve(Sigma, Psi.T)) / count, atol=1e-9)


@pytest.mark.parametrize("fixed", [{}, {"D": 0, "C": [[1, nan], [0, 1]]}])
def test_with_one_mode_no_iteration_lowers_the_likelihood(fixed):
    y, u = random_data(random_model(3, K=1, ny=2), 80, missing=0.1)
    model, heights = random_model(4, K=1, ny=2), []
    for _ in range(40):
        model = jmls.fit(y, u, init=model, fixed=fixed, method="rb-psaem", n_iterations=1).model
        heights.append(jmls.log_likelihood(model, y, u))
    assert np.diff(heights).min() > -1e-9
    assert heights[-1] > heights[0] + 5


def test_with_no_state_an_iteration_of_plain_em_is_that_of_all_mode_paths():
    model = random_model(4, nz=0)
    y, u = random_data(model, 10)
    exact = enumerate_paths(model, y, u)
    found = jmls.fit(y, u, init=model, method="em", n_iterations=1).model
    assert_allclose(found.Pi, exact.switches / exact.switches.sum(axis=1, keepdims=True), atol=1e-7)
    assert_allclose(found.D.ravel(), exact.outputs[:, 1, 0] / exact.outputs[:, 0, 0], atol=1e-9)


def test_plain_em_draws_no_random_numbers_and_runs_all_its_iterations():
    problem = draw_problem(replace(EXAMPLE1, n_steps=400), 1)
    first, second = (
        jmls.fit(problem.y, problem.u, init=problem.start, method="em", n_iterations=90, seed=seed)
        for seed in (1, 2)
    )
    assert (first.model, first.method, first.history.iterations[-1]) == (second.model, "em", 90)
    assert first.log_likelihood > jmls.log_likelihood(problem.truth, problem.y, problem.u) - 5


@pytest.mark.parametrize(("method", "least_gain"), [("em", -3000), ("auto", 0)])
@pytest.mark.parametrize("seed", [522, 537])
def test_em_gets_past_a_start_at_which_the_collapsed_masses_are_negative(method, least_gain, seed):
    problem = draw_problem(EXAMPLE2, seed)
    settings = {"n_iterations": 100} if method == "em" else {}
    data = problem.y, problem.u
    result = jmls.fit(*data, init=problem.start, fixed=problem.fixed, method=method, **settings)
    assert result.log_likelihood - jmls.log_likelihood(problem.truth, *data) > least_gain


def test_step_sizes_laid_over_time_are_those_of_the_iterations_that_fit_in(monkeypatch):
    monkeypatch.setattr("jmls.estimation.em.step_sizes.clock", iter(np.arange(3, 9, 0.25)).__next__)
    shares = []
    assert_allclose(list(schedule(shares.append, 1, 2.5, 0.7, 0.5)), step_sizes(10, 0.7, 0.5))
    assert_allclose(shares, np.arange(1, 11) / 10)


def test_step_sizes():
    assert_allclose(step_sizes(10, 0.7, 0.5), [1] * 8 + [2**-0.5, 3**-0.5])
    assert_allclose(step_sizes(3, 0, 1), [1, 1 / 2, 1 / 3])


@pytest.mark.parametrize("method", ["rb-psaem", "psaem", "psem", "em", "auto"])
@pytest.mark.parametrize("trouble", ["unstable", "far off", "no noise"])
def test_a_bad_start_ends_finite_or_with_an_error_that_says_so(method, trouble):
    truth = random_model(5)
    y, u = random_data(truth, 200)
    changes = {
        "unstable": {"A": 40 * truth.A},
        "far off": {"D": truth.D + 1e6},
        "no noise": {"Q": 1e-12 * truth.Q, "R": 1e-12 * truth.R},
    }
    try:
        result = jmls.fit(
            y, u, init=truth.replace(**changes[trouble]), method=method, n_iterations=20
        )
    except jmls.DivergenceError as error:
        stopped = error
    else:
        assert np.isfinite(result.log_likelihood)
        assert np.isfinite(result.mode_probabilities).all()
        return
    assert f"iteration {stopped.iteration}" in str(stopped) or "at the start" in str(stopped)
    assert stopped.history.models[0].n_modes == 2
