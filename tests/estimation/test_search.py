"""Method "auto": its likelihood and gradient, its changes of basis, and what it finds."""

import numpy as np
import pytest
from exact import enumerate_paths, random_data, random_model
from numpy.testing import assert_allclose
from problems import problem_for
from scipy.signal import lfilter

import jmls
from jmls.estimation.gradient.quasi_newton import QuasiNewton
from jmls.estimation.methods import INGREDIENTS
from jmls.estimation.problem.basis import change_basis
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.steps.parameters import Parameters
from jmls.queries.arguments import read_query
from jmls.studies.jobs.systems import Scenario, draw_problem

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
nan = np.nan
DIAGONAL = [[nan, 0], [0, nan]]


@pytest.mark.parametrize(
    ("sizes", "T", "modes"),
    [({"K": 1}, 6, None), ({"nz": 0}, 6, None), ({"K": 3}, 2, None), ({}, 5, [0, 1, 1, -1, -1])],
)
def test_the_collapsed_filter_is_exact_where_nothing_is_merged(sizes, T, modes):
    model = random_model(1, ny=2, offsets=True, **sizes)
    y, u = random_data(model, T, missing=0.2)
    _, series, theta = read_query(model, y, u, modes)
    found = CollapsedFilter(series, model.n_states).log_likelihood(theta)
    assert found == pytest.approx(enumerate_paths(model, y, u, modes).log_likelihood)


@pytest.mark.parametrize(
    ("sizes", "fixed", "shared"),
    [
        ({"K": 3}, {}, ()),
        ({"nz": 0}, {}, ("R",)),
        ({}, {"A": [[nan, 0.2], [0, nan]], "Q": [[0.4, nan], [nan, nan]]}, ("C", "B")),
        ({"K": 3}, {"Pi": [[nan, 0, nan], [0.2, nan, nan], [nan] * 3], "R": DIAGONAL}, ()),
    ],
)
def test_the_gradient_matches_finite_differences(sizes, fixed, shared):
    model = random_model(2, ny=2, offsets=True, **sizes)
    ys, us = zip(*(random_data(model, T, T, missing=0.2) for T in (25, 10)), strict=True)
    problem = problem_for(ys, us, init=model, fixed=fixed, shared=shared, offsets=True)
    optimiser = QuasiNewton(problem)
    coordinates = optimiser.coordinates
    coordinates.moves_first_law = True
    x = coordinates.pack(problem.init)

    def objective(point):
        return optimiser.objective(coordinates.unpack(point))

    differences = [
        (objective(x + step) - objective(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))
    ]
    objective(x)
    by_block = coordinates.gradient(optimiser.filter.differentiate(4), optimiser.filter.tables)
    assert_allclose(by_block.sum(axis=0), differences, atol=2e-4, rtol=1e-4)


def test_a_change_of_basis_in_all_modes_keeps_the_likelihood_and_in_one_does_not():
    model = random_model(3, offsets=True)
    y, u = random_data(model, 5)
    theta, T, shift = Parameters.of(model, True), np.array([[2, 1], [-1, 3.0]]), np.array([4, -2.0])
    before = jmls.log_likelihood(model, y, u)
    everywhere, in_one = (
        jmls.Model(**change_basis(theta, T, shift, modes).values(True, None))
        for modes in (slice(None), 1)
    )
    assert jmls.log_likelihood(everywhere, y, u) == pytest.approx(before)
    assert abs(jmls.log_likelihood(in_one, y, u) - before) > 0.1
    assert_allclose(jmls.h2_error(in_one, model), 0, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "count"),
    [
        ({"offsets": False}, 2 * (4 + 2 + 2 + 1 + 3 + 1) + 2 - 4),
        ({"offsets": True}, 2 * (4 + 2 + 2 + 1 + 3 + 1 + 3) + 2 - 6),
        ({"offsets": False, "fixed": {"C": [[1, 0]], "D": 0}}, 2 * (4 + 2 + 3 + 1) + 2 - 2),
        ({"offsets": False, "shared": ("A", "R")}, 4 + 1 + 2 * (2 + 2 + 1 + 3) + 2 - 4),
    ],
)
def test_parameters_are_counted_net_of_the_changes_of_basis_that_are_allowed(arguments, count):
    model = random_model(4)
    result = jmls.fit(*random_data(model, 30), init=model, n_iterations=0, **arguments)
    assert result.n_parameters == count


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(n_steps=1500),
        Scenario(n_modes=2, n_states=2, n_steps=800),
        Scenario(n_modes=5, n_states=0, n_inputs=0, n_outputs=5, autoregressive=True),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_from_data_alone_it_is_as_likely_as_from_the_truth(scenario, seed):
    problem = draw_problem(scenario, seed)
    data, sizes = (problem.y, problem.u), (scenario.n_modes, scenario.n_states)
    common = {"offsets": False, "fixed": problem.fixed}
    cold = jmls.fit(*data, n_modes=sizes[0], n_states=sizes[1], **common)
    warm = jmls.fit(*data, init=problem.truth, **common)
    assert cold.converged
    assert cold.log_likelihood > jmls.log_likelihood(problem.truth, *data)
    assert cold.log_likelihood > warm.log_likelihood - 6
    assert cold.history.models[-1] == cold.model
    assert (np.diff(cold.history.iterations) > 0).all()
    assert (np.diff(cold.history.cpu_seconds) >= 0).all()


def test_the_number_of_threads_changes_nothing_on_excerpts():
    problem = draw_problem(Scenario(n_steps=1800), 5)
    one, three = (
        jmls.fit(problem.y, problem.u, n_modes=2, n_states=1, effort=0.5, n_jobs=n_jobs).model
        for n_jobs in (1, 3)
    )
    assert one == three


@pytest.mark.parametrize("ingredient", sorted(set(INGREDIENTS) - {"particles", "measured-state"}))
def test_each_ingredient_can_be_left_out_and_takes_part(ingredient):
    problem = draw_problem(Scenario(n_steps=1600), 1)
    brief = {"effort": 0.25, "n_iterations": 30}
    full, ablated = (
        jmls.fit(problem.y, problem.u, n_modes=2, n_states=1, without=names, **brief)
        for names in ((), ingredient)
    )
    assert ablated.history.iterations[-1] != full.history.iterations[-1]


def test_starts_that_disagree_are_reported():
    crippled = {"without": ("reheat", "realign", "reseed", "split"), "effort": 0.5}
    scenario = Scenario(n_modes=4, n_states=2, n_steps=600)
    problems = (draw_problem(scenario, seed) for seed in range(5))
    results = (jmls.fit(p.y, p.u, n_modes=4, n_states=2, **crippled) for p in problems)
    assert any("best starts disagree" in note for result in results for note in result.warnings)


def test_particles_raise_the_likelihood_where_the_collapsed_filter_is_biased():
    scenario = Scenario(n_modes=3, n_states=2, n_inputs=0, n_steps=1500, persistence=0.7)
    problem = draw_problem(scenario, 0)
    rough = jmls.fit(problem.y, init=problem.truth, without="particles")
    bias = rough.history.log_likelihoods[-1] - rough.log_likelihood
    gain = jmls.fit(problem.y, init=problem.truth).log_likelihood - rough.log_likelihood
    # Near a maximum, about half of the bias is likelihood that the rough fit has lost.
    assert bias > 10
    assert gain > 0.2 * bias


def test_the_first_steps_law_is_learnt_from_many_sequences():
    truth = jmls.Model(
        **{"A": [[[0.9]], [[0.5]]], "B": [[[1.0]], [[-1.0]]], "C": [[[1.0]]] * 2},
        **{"Q": [[[0.05]]] * 2, "R": [[[0.05]]] * 2, "Pi": [[0.9, 0.1], [0.1, 0.9]]},
        **{"p1": [1, 0], "m1": [5.0], "P1": [[0.25]]},
    )
    us = list(np.random.default_rng(0).standard_normal((60, 20, 1)))
    ys = [truth.simulate(u, seed=seed).y for seed, u in enumerate(us)]
    model = jmls.fit(ys, us, n_modes=2, n_states=1, offsets=False, fixed={"C": 1, "D": 0}).model
    assert model.p1[model.A.argmax()] > 0.85
    assert model.m1[0] == pytest.approx(5, abs=0.3)
    assert model.P1[0, 0] < 1.2


def test_data_without_noise_gives_the_exact_system_and_a_warning():
    u = np.random.default_rng(0).standard_normal(400)
    result = jmls.fit(lfilter([0, 1, 0.5], [1, -1.2, 0.5], u), u, n_modes=1, n_states=2)
    poles = np.sort_complex(result.model.poles()[0])
    assert_allclose(poles, np.sort_complex(np.roots([1, -1.2, 0.5])), atol=1e-4)
    assert any("floor" in note for note in result.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_modes_that_differ_only_in_the_sign_of_their_state_are_told_apart(seed):
    truth = jmls.Model(
        **{"A": [[[0.55]]] * 2, "B": [[[4.5]], [[-4.5]]], "C": [[[-4.0]], [[4.0]]]},
        **{"Q": [[[0.05]]] * 2, "R": [[[0.03]]] * 2, "Pi": [[0.9, 0.1], [0.1, 0.9]]},
    )
    u = draw_problem(Scenario(n_steps=1000), seed).u
    y = truth.simulate(u, seed=seed).y
    result = jmls.fit(y, u, n_modes=2, n_states=1, offsets=False, fixed={"D": 0}, effort=0.25)
    assert result.log_likelihood > jmls.log_likelihood(truth, y, u) - 3
