"""The collapsed filter with gates, heavy tails, priors and wide outputs, and its gradient."""

import numpy as np
import pytest
from exact import enumerate_paths, on_a_grid, random_data, random_model, with_gate
from motor import MOTOR
from numpy.testing import assert_allclose
from problems import problem_for
from scipy.stats import multivariate_t

from jmls.compiler.jit import Shape
from jmls.estimation.gradient.coordinates import Coordinates
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.filters.discrete_filter import DiscreteFilter
from jmls.inference.steps.tables import ExtendedTables, GatedTables, Tables
from jmls.queries.arguments import read_query

nan = np.nan


def general_filter(series, n_states):
    collapsed = CollapsedFilter(series, n_states)
    collapsed.shape = Shape(collapsed.sizes, False)
    return collapsed


def run(model, y, u, modes=None, covariates=None):
    _, series, theta = read_query(model, y, u, modes, covariates)
    collapsed = general_filter(series, model.n_states)
    return collapsed.log_likelihood(theta), collapsed, theta


@pytest.mark.parametrize(("nz", "modes"), [(0, None), (2, np.array([0, 2, 2, 1, 0]))])
def test_known_drivers_are_exact(nz, modes):
    model = random_model(1, K=3, nz=nz, ny=2, offsets=True)
    model = with_gate(model, 1, "input", "output", n_covariates=2)
    x = np.random.default_rng(0).standard_normal((5, 2))
    y, u = random_data(model, 5, covariates=x)
    y[2, 0] = nan
    exact = enumerate_paths(model, y, u, modes, x)
    height, collapsed, _ = run(model, y, u, modes, x)
    assert height == pytest.approx(exact.log_likelihood, abs=1e-9)
    assert collapsed.log_densities().sum() == pytest.approx(height)
    assert_allclose(collapsed.differentiate().pairs, exact.pairs, atol=1e-6)


@pytest.mark.parametrize("K", [2, 3])
def test_a_gate_on_the_state_is_close_to_the_exact_filter(K):
    model = with_gate(random_model(K, K=K, nz=1), 2, "state", "input", size=2.0)
    y, u = random_data(model, 40)
    exact = on_a_grid(model, y, u, half_width=20.0, n_points=301)
    height, collapsed, _ = run(model, y, u)
    collapsed.differentiate()
    assert height == pytest.approx(exact.log_likelihood, abs=0.25)
    assert abs(collapsed.mode_masses - exact.modes).mean() < 0.006


@pytest.mark.parametrize("dof", [1.0, 4.0, 300.0])
def test_student_t_noise_is_integrated_over_a_gaussian_state(dof):
    model = random_model(1, K=1, nz=1, ny=2).replace(degrees_of_freedom=dof)
    for y in np.array([[[0.3, -1.0]], [[9.0, nan]], [[-20.0, 25.0]]]):
        exact = on_a_grid(model, y, np.ones((1, 1)), half_width=25.0)
        height, collapsed, theta = run(model, y, np.ones((1, 1)))
        assert height == pytest.approx(exact.log_likelihood, abs=2e-3)
        assert_allclose(collapsed.lattice.means[:, 0], exact.states, atol=2e-3)
        assert_allclose(collapsed.lattice.covariances[:, 0], exact.state_covariances, rtol=5e-3)
        assert_allclose(collapsed.row_weights(theta), exact.row_weights, rtol=5e-3)


def test_student_t_noise_with_switching_is_close_to_the_exact_filter():
    model = random_model(2, nz=1).replace(degrees_of_freedom=3.0)
    y, u = random_data(model, 40)
    y[10] += 1e4
    exact = on_a_grid(model, y, u, half_width=20.0, n_points=301)
    height, collapsed, theta = run(model, y, u)
    assert height == pytest.approx(exact.log_likelihood, abs=0.3)
    assert_allclose(collapsed.row_weights(theta), exact.row_weights, atol=0.1)


def test_student_t_noise_without_a_state_is_exact():
    model = random_model(3, K=1, nz=0, ny=3).replace(degrees_of_freedom=2.5)
    y, u = random_data(model, 20)
    wanted = multivariate_t(shape=model.R[0], df=2.5).logpdf(y - u @ model.D[0].T).sum()
    assert run(model, y, u)[0] == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize(
    ("shape", "drivers", "options"),
    [
        (
            {"K": 3},
            ("input", "output"),
            {"fixed": {"Pi": [[nan, 0, nan], [0.2, nan, nan], [nan] * 3]}},
        ),
        ({"K": 3}, ("state", "input"), {}),
        (
            {"K": 3},
            ("state",),
            {"shared": ("state_weights",), "fixed": {"Pi": [[nan, nan, 0], [nan] * 3, [nan] * 3]}},
        ),
        ({"ny": 2}, (), {"noise": "student-t"}),
        ({"ny": 2}, ("state",), {"noise": "student-t"}),
        ({"nz": 0, "ny": 2}, ("input",), {"noise": "student-t", "shrinkage": 5}),
        ({"K": 3}, (), {"dwell_time": 20}),
        ({"ny": 14}, (), {"noise_covariance": "diagonal", "noise": "student-t"}),
        ({"ny": 14}, (), {}),
        ({"K": 3}, (), {"delay": 3}),
        ({}, ("state", "input", "output"), {"delay": 2}),
    ],
)
def test_the_gradient_agrees_with_finite_differences(shape, drivers, options):
    model = with_gate(random_model(4, offsets=True, **shape), 4, *drivers)
    y, u = random_data(model.replace(delay=options.get("delay", 0)), 60)
    y[5], y[8:10, 0] = nan, nan
    options = {"fixed": None, "shared": (), "offsets": True} | options
    problem = problem_for([y[:25], y[25:]], [u[:25], u[25:]], init=model, **options)
    collapsed = general_filter(problem.series, problem.n_states)
    coordinates = Coordinates(problem.constraints, problem.floor)

    def height(x):
        theta = coordinates.unpack(x)
        return collapsed.log_likelihood(theta) + problem.log_prior(theta)

    x = coordinates.pack(problem.init)
    steps = 1e-6 * np.eye(len(x))
    wanted = np.array([height(x + step) - height(x - step) for step in steps]) / 2e-6
    height(x)
    slack = np.full(len(x), 2e-3)
    if "noise" in options and problem.n_states:
        slack[-1] = 0.02  # the grid moves with the degrees of freedom
    for n_blocks in (1, 7):
        found = coordinates.gradient(collapsed.differentiate(n_blocks), collapsed.tables).sum(
            axis=0
        )
        assert (abs(found - wanted) < slack + 1e-5 * abs(wanted)).all(), abs(found - wanted).max()


def test_wide_outputs_are_projected_without_loss():
    model = random_model(5, ny=14, offsets=True)
    y, u = random_data(model, 30)
    y[4, :3], y[7] = nan, nan
    modes = np.arange(30) // 4 % 2
    exact = enumerate_paths(model, y, u, modes)
    height, collapsed, _ = run(model, y, u, modes)
    assert collapsed.kernel_sizes == (2, 6, 2)
    assert height == pytest.approx(exact.log_likelihood, abs=1e-7)
    projected = collapsed.differentiate().outputs.copy()
    collapsed.kernel_sizes = collapsed.sizes
    assert_allclose(projected, collapsed.differentiate().outputs, atol=1e-7)


@pytest.mark.parametrize("kind", [GatedTables, ExtendedTables])
def test_the_kernels_with_more_steps_give_a_plain_model_the_same_bits(kind):
    data = MOTOR.simulate(np.random.default_rng(0).standard_normal(200))
    query, answers = read_query(MOTOR, data.y, data.u, None), []
    for tables in (Tables, kind):
        engines = CollapsedFilter(query.series, 1), DiscreteFilter(query.series, 1)
        for engine in engines:
            engine.tables, engine.shape = tables(*engine.tables), Shape(engine.sizes, False)
        value, finer = engines[0].log_likelihood(query.theta), engines[1].run(query.theta, None)
        engines[0].differentiate()
        answers.append([value, finer, *engines[0].flat_sums])
    assert answers[0] == answers[1]
