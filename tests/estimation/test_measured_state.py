"""The start from factors of the outputs, and when it may end the search."""

import numpy as np
import pytest

import jmls
from jmls.estimation.likelihood import objective
from jmls.estimation.likelihood.measured_state import MeasuredState
from jmls.estimation.problem.problem import read_problem
from jmls.fitting.fit import read_arguments

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
READOUT = np.random.default_rng(0).standard_normal((6, 2))
TURNS = [0.9 * np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]]) for a in (0.1, 1.2)]
PLANE = jmls.Model(
    A=TURNS,
    B=[[[1], [0]], [[0], [-1]]],
    C=[READOUT] * 2,
    Q=[np.eye(2)] * 2,
    R=[0.02 * np.eye(6)] * 2,
    output_offset=[np.arange(6)] * 2,
    Pi=[[0.97, 0.03], [0.03, 0.97]],
)
U = np.random.default_rng(1).standard_normal(500)
ASKED = {"n_modes": 2, "n_states": 2, "shared": ("C", "D", "R", "output_offset"), "n_jobs": 1}


class FullSearch(Exception):
    pass


@pytest.fixture
def no_full_search(monkeypatch):
    def refuse(problem):
        if problem.n_states and problem.n_modes > 1:
            raise FullSearch
        return problem

    monkeypatch.setattr(objective, "undriven", refuse)


def measured(y, **changes):
    return MeasuredState.of(read_problem(*read_arguments(y, U, **ASKED | changes)))


def test_the_factors_span_the_state_and_know_their_error():
    run = PLANE.simulate(U)
    found = measured(run.y, fixed={"D": 0})
    states = np.column_stack([run.states, np.ones(500)])
    errors = found.factors - states @ np.linalg.lstsq(states, found.factors)[0]
    assert np.trace(np.cov(errors.T)) == pytest.approx(np.trace(found.error), rel=0.4)


def test_it_reaches_the_optimum_next_to_the_truth_without_the_full_search(no_full_search):
    y = PLANE.simulate(U).y
    y[::17, 2] = np.nan
    result, from_truth = jmls.fit(y, U, **ASKED), jmls.fit(y, U, init=PLANE, **ASKED)
    assert result.log_likelihood == pytest.approx(from_truth.log_likelihood, abs=3)
    with pytest.raises(FullSearch):
        jmls.fit(y, U, without=["measured-state"], **ASKED)


def test_further_states_may_be_fixed_as_lags(no_full_search):
    A = [[[1.5, -0.7], [1, 0]], [[-0.3, 0.4], [1, 0]]]
    lagged = PLANE.replace(A=A, B=None, D=None, C=[READOUT * [1, 0]] * 2, Q=[np.diag([1, 0])] * 2)
    fixed = {"A": [[np.nan] * 2, [1, 0]], "C": [np.nan, 0], "Q": [[np.nan, 0], [0, 0]]}
    y = lagged.simulate(n_steps=500).y
    result = jmls.fit(y, fixed=fixed | {"state_offset": 0}, **ASKED)
    assert result.log_likelihood > jmls.log_likelihood(lagged, y)


def test_it_is_not_tried_where_factors_cannot_stand_for_the_state():
    y = PLANE.simulate(U).y
    assert measured(y)
    assert not measured(PLANE.replace(R=500 * PLANE.R).simulate(U).y)
    assert not measured(y[:, :4])
    assert not measured(y, shared=("R",))
    assert not measured(y, fixed={"C": READOUT})
    assert not measured(y, switch_on=("state",))


def test_modes_that_the_full_model_does_not_keep_are_no_evidence(no_full_search, monkeypatch):
    start = MeasuredState.start

    def with_labels_swapped(measured, masses, Pi):
        return start(measured, masses[:, ::-1], Pi)

    monkeypatch.setattr(MeasuredState, "start", with_labels_swapped)
    with pytest.raises(FullSearch):
        jmls.fit(PLANE.simulate(U).y, U, **ASKED)
