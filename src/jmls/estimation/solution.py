"""Running a problem's method, and the estimate that it ends with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pkgutil import resolve_name

import numpy as np

from jmls.data.spans import Fold
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.gradient.quasi_newton import INSIGNIFICANT_GAIN, QuasiNewton
from jmls.estimation.methods import METHODS, require_support
from jmls.estimation.problem.basis import well_conditioned
from jmls.estimation.problem.parameter_count import count_parameters
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.multistart import StopRule
from jmls.model.model import Model
from jmls.support.process_settings import lu_within_stack, numerical_search


@dataclass(frozen=True, eq=False)
class Solution:
    """A problem, and the outcome of its method."""

    problem: Problem
    outcome: Outcome

    @cached_property
    def model(self) -> Model:
        if self.outcome.parameters is not None:
            return self.problem.model_at(self.outcome.parameters)
        return self.problem.to_model(self.outcome.theta)

    @cached_property
    def n_parameters(self) -> int:
        """The number of free parameters, less those that only choose the state's basis."""
        if self.outcome.parameters is not None:
            return len(self.outcome.parameters)
        return count_parameters(self.problem.constraints, self.outcome.theta, self.problem.offsets)

    @cached_property
    def converged(self) -> bool:
        """Whether the estimate is at a local maximum, by the method's own test if it has one."""
        if self.outcome.converged is not None:
            return self.outcome.converged
        optimiser, theta = QuasiNewton(self.problem), self.outcome.theta
        with numerical_search():
            objective = optimiser.objective(theta)
            optimum = optimiser.maximise(theta, 200, stop_above=objective + INSIGNIFICANT_GAIN)
        return optimum.objective - objective < INSIGNIFICANT_GAIN


def solve(
    problem: Problem,
    rng: np.random.Generator,
    report: Callable[[float], None] = lambda share: None,
    *,
    folds: Sequence[Fold] = (),
    stop_rule: StopRule | None = None,
) -> Solution:
    """Run the method that the problem's specification names. `report` takes the share done.

    The other arguments concern method "auto". A search for the free run holds out the blocks of
    `folds`, and a search by likelihood ends early if `stop_rule` says so.
    """
    name, settings = problem.specification.method, problem.specification.settings
    require_support(name, problem.features)
    with lu_within_stack(problem.widest_matrix):
        if not METHODS[name].needs_start:
            settings = {**settings, "folds": folds, "stop_rule": stop_rule}
        elif problem.init is None:
            auto = METHODS["auto"]
            start = resolve_name(auto.run)(problem, rng, lambda share: None, **auto.defaults).theta
            problem = replace(problem, init=start)
            require_support(name, problem.features)
        outcome = resolve_name(METHODS[name].run)(problem, rng, report, **settings)
        if not problem.has_structure:  # a structure's function chooses the basis itself
            outcome = outcome.ending_at(well_conditioned(outcome.theta, problem.constraints))
    return Solution(problem, outcome)
