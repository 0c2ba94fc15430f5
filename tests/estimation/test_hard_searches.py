"""Fits from data alone where the plain search has no chance: pinned bases, trials and feedback."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jmls
from jmls.estimation.likelihood.components import Components
from jmls.estimation.problem.problem import read_problem
from jmls.fitting.fit import read_arguments

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
nan = np.nan
STICKY = [[0.97, 0.03], [0.03, 0.97]]
MOTOR = jmls.Model(
    **{"A": [[[0.9]], [[0.5]]], "B": [[[0.2]], [[0.3]]], "C": [[[1.0]]] * 2, "Pi": STICKY},
    **{"Q": [[[0.001]]] * 2, "R": [[[0.002]]] * 2, "P1": [[0.1]]},
)
COMPANION = jmls.Model(
    **{"A": [[[1.5, -0.7], [1, 0]], [[0.2, -0.5], [1, 0]]], "B": [[[1], [0]], [[-0.6], [0]]]},
    **{"C": [[[1, 0]]] * 2, "Q": [[[0.05, 0], [0, 0]]] * 2, "R": [[[0.02]]] * 2, "Pi": STICKY},
)
FORM = {"A": [[nan, nan], [1, 0]], "B": [[nan], [0]], "C": [[1, 0]], "Q": [[nan, 0], [0, 0]]}


@pytest.mark.parametrize(
    "fixed", [{"C": [[1, nan]]}, FORM, FORM | {"B": [[[1], [0]], [[nan], [0]]]}]
)
def test_a_pinned_basis_reaches_the_optimum_that_the_truth_leads_to(fixed):
    u = np.random.default_rng(0).standard_normal(400)
    y = COMPANION.simulate(u, seed=0).y
    cold = jmls.fit(y, u, n_modes=2, n_states=2, fixed=fixed, effort=0.25)
    warm = jmls.fit(y, u, init=COMPANION, fixed=fixed, offsets=True)
    assert cold.log_likelihood > warm.log_likelihood - 3
    assert_array_equal(cold.model.C[:, 0, 0], 1)


def test_many_short_trials_give_a_fit_likelier_than_the_truth():
    us = list(np.random.default_rng(1).standard_normal((300, 5, 1)))
    ys = [MOTOR.simulate(u, seed=seed).y for seed, u in enumerate(us)]
    result = jmls.fit(ys, us, n_modes=2, n_states=1, effort=0.5)
    assert result.log_likelihood > jmls.log_likelihood(MOTOR, ys, us)


def test_under_feedback_and_without_a_direct_term_the_plant_is_found():
    rng = np.random.default_rng(2)
    modes = MOTOR.simulate(np.zeros(1200), seed=2).modes
    y, u, z = np.zeros(1200), np.zeros(1200), 0.0
    for t, mode in enumerate(modes):
        z = MOTOR.A[mode, 0, 0] * z + MOTOR.B[mode, 0, 0] * u[t - 1] + 0.001**0.5 * rng.normal()
        y[t] = z + 0.002**0.5 * rng.normal()
        u[t] = -2 * y[t] + 0.5 * rng.normal()
    result = jmls.fit(y, u, n_modes=2, n_states=1, fixed={"D": 0}, effort=0.5)
    assert result.log_likelihood > jmls.log_likelihood(MOTOR, y, u)
    assert_allclose(np.sort(result.model.A.ravel()), [0.5, 0.9], atol=0.06)


@pytest.mark.parametrize("pins_loadings", [False, True])
def test_many_outputs_with_gaps_are_searched_on_their_components(pins_loadings):
    rng = np.random.default_rng(3)
    C = rng.standard_normal((2, 14, 1))
    C[:, 0] = 1
    truth = jmls.Model(
        A=[[[0.9]], [[-0.5]]], C=C, Q=[[[1]]] * 2, R=[0.3 * np.eye(14)] * 2, Pi=STICKY
    )
    y = truth.simulate(n_steps=300, seed=3).y.copy()
    y[40:45], y[100:130, 3:6] = nan, nan
    fixed = {"C": np.where(C == 1, 1, nan)} if pins_loadings else {}
    options = {"fixed": fixed, "noise_covariance": "diagonal", "offsets": False, "effort": 0.25}
    result = jmls.fit(y, n_modes=2, n_states=1, **options)
    assert result.log_likelihood > jmls.log_likelihood(truth, y)
    assert {model.n_outputs for model in result.history.models} == {14}


def test_components_of_a_shared_readout_lose_nothing_to_noisy_outputs():
    C, noise = np.random.default_rng(5).uniform(1, 2, (10, 1)), np.geomspace(0.1, 100, 10)
    truth = jmls.Model(
        A=[[[0.9]], [[-0.5]]], C=[C] * 2, Q=[[[1]]] * 2, R=[np.diag(noise)] * 2, Pi=STICKY
    )
    run = truth.simulate(n_steps=3000, seed=5)

    def problem_sharing(*shared):
        return read_problem(*read_arguments(run.y, n_modes=2, n_states=1, shared=shared))

    problem = problem_sharing("C", "R", "output_offset")
    (component,) = Components.of(problem).narrowed(problem).series.y.T
    by_least_squares = (run.y / noise @ C).ravel()
    found, best = (
        1 - np.corrcoef(x, run.states.T)[0, 1] ** 2 for x in (component, by_least_squares)
    )
    assert found < 1.2 * best
    assert Components.of(problem_sharing("C", "output_offset")) is None  # too few would be saved


@pytest.mark.parametrize("driver", ["covariates", "state"])
def test_driven_switching_is_found_from_data_alone(driver):
    u, x = np.random.default_rng(4).standard_normal((2, 800, 1))
    calls = np.array([[[0], [1.0]], [[-1.0], [0]]])
    if driver == "state":
        truth, x = MOTOR.replace(state_weights=8 * calls), None
    else:
        truth = MOTOR.replace(covariate_weights=2.5 * calls)
    y = truth.simulate(u, covariates=x, seed=4).y
    result = jmls.fit(y, u, n_modes=2, n_states=1, covariates=x, switch_on=driver, effort=0.25)
    assert result.log_likelihood > jmls.log_likelihood(truth, y, u, covariates=x)
    assert len(result.history.log_likelihoods) == len(result.history)
