"""The M-step and whole fits with driven switching, heavy tails and priors."""

import numpy as np
import pytest
from exact import random_data, random_model, transition_matrices, with_gate
from numpy.testing import assert_allclose
from problems import problem_for
from scipy import stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import jmls
from jmls.compiler.jit import Shape
from jmls.estimation.em.m_step import MStep, fill_in_missing
from jmls.estimation.gradient.coordinates import Coordinates
from jmls.estimation.problem.basis import change_basis
from jmls.inference.filters.collapsed import CollapsedFilter

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
nan = np.nan
QUICK = {"effort": 0.3, "n_jobs": 1}


def problem_of(model, y, u, fixed=None, shared=(), **options):
    return problem_for(y, u, init=model, fixed=fixed, shared=shared, offsets=True, **options)


def filter_of(problem):
    collapsed = CollapsedFilter(problem.series, problem.n_states)
    collapsed.shape = Shape(collapsed.sizes, False)
    return collapsed


@pytest.mark.parametrize(
    ("drivers", "options"),
    [
        (("input", "output"), {}),
        (("input",), {"shared": ("input_weights",)}),
        (("input",), {"fixed": {"Pi": [[nan, 0, nan], [0.2, nan, nan], [nan] * 3]}}),
        ((), {"noise": "student-t", "noise_covariance": "diagonal"}),
        ((), {"dwell_time": 5, "shrinkage": 10}),
    ],
)
def test_em_rises_to_where_the_gradient_vanishes(drivers, options):
    model = with_gate(random_model(1, K=3, nz=0, ny=2, offsets=True), 1, *drivers, size=0.2)
    model = model.replace(output_offset=[[0, 0], [5, 0], [0, 5]], R=0.3 * model.R)
    y, u = random_data(model.replace(degrees_of_freedom=3 if "noise" in options else np.inf), 400)
    y[7], y[20:25, 0] = nan, nan
    problem = problem_of(model, y, u, **options)
    collapsed, maximise = filter_of(problem), MStep(problem.constraints, problem.floor)
    theta, heights = problem.init.copy(), []
    for _ in range(300):
        heights.append(collapsed.log_likelihood(theta) + problem.log_prior(theta))
        sums = collapsed.differentiate()
        fill_in_missing(collapsed, theta)
        maximise(sums, theta)
        if len(heights) > 1 and heights[-1] - heights[-2] < 1e-7:
            break
    assert np.diff(heights).min() > -1e-6
    assert heights[-1] > heights[0] + 3
    coordinates = Coordinates(problem.constraints, problem.floor)
    collapsed.log_likelihood(coordinates.unpack(coordinates.pack(theta)))
    assert abs(coordinates.gradient(collapsed.differentiate(), collapsed.tables)).max() < 0.1


@pytest.mark.parametrize("method", ["auto", "rb-psaem"])
def test_a_covariate_in_kelvin_against_statsmodels(method):
    x = np.random.default_rng(0).standard_normal(600)
    plain = jmls.Model(R=[[[1]], [[0.5]]], output_offset=[[0], [3]], Pi=[[0.8, 0.2], [0.3, 0.7]])
    y = (
        plain.replace(covariate_weights=[[[0], [2]], [[-1], [0]]])
        .simulate(n_steps=600, covariates=x)
        .y
    )
    settings = {"n_iterations": 60} if method == "rb-psaem" else {}
    result = jmls.fit(y, covariates=x / 10 + 300, init=plain, method=method, **settings)
    rival = MarkovRegression(y, 2, exog_tvtp=np.c_[np.ones(600), x], switching_variance=True)
    best = rival.fit([1.4, -0.8, -2, -1, 0, 3, 1, 0.5], em_iter=0, cov_type="none")
    found = result.model.covariate_weights[[0, 1], [1, 0], 0] / 10
    assert_allclose(found * [-1, 1], best.params[2:4], atol=0.03 if method == "auto" else 0.2)
    # statsmodels starts from the stationary law of the first step's matrix.
    assert result.log_likelihood == pytest.approx(best.llf, abs=1.0)
    assert result.n_parameters == len(best.params)


@pytest.mark.parametrize("fixed", [None, {"Pi": [[0.6, nan, nan], [nan] * 3, [nan] * 3]}])
def test_a_start_keeps_its_switching_through_the_change_of_units(fixed):
    model = with_gate(random_model(2, K=3, offsets=True), 2, "input", "output")
    model = model.replace(Pi=0.4 * np.eye(3) + 0.2)
    y, u = random_data(model, 30)
    problem = problem_of(model, 5 * y + 3, u + 2, fixed)
    before, after = (
        transition_matrices(m, 5 * y + 3, u + 2)[1:]
        for m in (model, problem.to_model(problem.init))
    )
    assert_allclose(after, before, atol=1e-12)


@pytest.mark.parametrize("shared", [(), ("state_weights",)])
def test_labels_and_basis_leave_a_gated_model_as_it_is(shared):
    model = with_gate(random_model(3, K=3, offsets=True), 3, "state", "input")
    problem = problem_of(model, *random_data(model, 30), shared=shared)
    assert problem.constraints.modes_are_alike
    changed = change_basis(problem.init, np.array([[1, 2], [0, -3.0]]), np.array([0.5, -1]))
    changed = problem.constraints.impose(changed.relabelled(np.array([2, 0, 1])))
    collapsed = filter_of(problem)
    assert collapsed.log_likelihood(changed) == pytest.approx(
        collapsed.log_likelihood(problem.init)
    )


def test_student_t_noise_against_scipy():
    y = 5 + 2 * np.random.default_rng(0).standard_t(3, 500)
    result = jmls.fit(y, n_modes=1, n_states=0, noise="student-t", **QUICK)
    dof, centre, scale = stats.t.fit(y)
    model = result.model
    found = model.degrees_of_freedom, model.output_offset.item(), model.R.item() ** 0.5
    assert_allclose(found, [dof, centre, scale], rtol=0.01)
    assert result.log_likelihood == pytest.approx(stats.t.logpdf(y, *found).sum())
    assert result.log_likelihood > stats.t.logpdf(y, dof, centre, scale).sum() - 0.01
    assert result.n_parameters == 3


@pytest.mark.parametrize("dwell_time", [17, 50, 150])
def test_a_dwell_time_beats_flicker(dwell_time):
    """One channel zigzags from step to step, and the other has the slow modes."""
    rng, labels = np.random.default_rng(0), np.arange(750) // 50 % 2
    y = rng.standard_normal((750, 2)) + np.c_[2 * labels, 3 * (np.arange(750) % 2)]

    def agreement(result):
        share = np.mean(result.mode_probabilities.argmax(axis=1) == labels)
        return max(share, 1 - share)

    plain, told = (
        jmls.fit(y, n_modes=2, n_states=0, dwell_time=d, n_jobs=1) for d in (None, dwell_time)
    )
    assert agreement(plain) < 0.6
    assert agreement(told) > 0.97
    assert told.log_likelihood < plain.log_likelihood - 100
    assert told.log_likelihood == pytest.approx(jmls.log_likelihood(told.model, y))


def test_shrinkage_helps_with_many_channels_and_few_rows():
    rng = np.random.default_rng(0)
    D = rng.standard_normal((6, 8)) + 0.2 * rng.standard_normal((4, 6, 8))
    model = jmls.Model(D=D, R=[np.eye(6)] * 4, Pi=0.8 * np.eye(4) + 0.05)
    u, later_u = rng.standard_normal((2, 150, 8))
    (y, modes), later = ((s := model.simulate(u)).y, s.modes), model.simulate(later_u, seed=1).y
    plain, diagonal, shrunk = (
        jmls.log_likelihood(
            jmls.fit(y, u, init=model, modes=modes, **options).model, later, later_u
        )
        for options in ({}, {"noise_covariance": "diagonal"}, {"shrinkage": 20})
    )
    assert plain + 10 < diagonal
    assert plain + 100 < shrunk


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dwell_time": 1}, "dwell_time"),
        ({"dwell_time": 9, "switch_on": "inputs"}, "the drivers decide"),
        ({"dwell_time": 9, "fixed": {"Pi": [[0.5, nan], [nan, nan]]}}, "both say"),
        ({"shrinkage": -1}, "shrinkage"),
        ({"shrinkage": 9}, "needs n_states=0"),
        ({"noise": "cauchy"}, "noise must be"),
        ({"noise": "gaussian", "fixed": {"degrees_of_freedom": 4}}, "student-t"),
        ({"noise_covariance": "diagonal", "fixed": {"R": [[nan, 0.1], [0.1, nan]]}}, "diagonal"),
        ({"fixed": {"input_weights": 1}}, "switch_on"),
    ],
)
def test_refusals(options, message):
    model = random_model(1, ny=2)
    with pytest.raises(ValueError, match=message):
        jmls.fit(*random_data(model, 50), init=model, **options)
