"""Running a problem's method, and the estimate that it ends with."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pkgutil import resolve_name

import numpy as np

from jmls.analysis.free_runs import FreeRuns
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.methods import METHODS, require_support
from jmls.estimation.problem.basis import well_conditioned
from jmls.estimation.problem.problem import Problem, read_problem
from jmls.model.features import Feature
from jmls.model.model import Model
from jmls.support.errors import DivergenceError, InputError

# A linear model's first start mostly leads to its best fit, and a yardstick need not converge.
_ONE_MODE_SETTINGS = {"effort": 0.05, "n_iterations": 100, "n_jobs": 1}


@dataclass(frozen=True, eq=False)
class Solution:
    """A problem, and the outcome of its method."""

    problem: Problem
    outcome: Outcome

    @cached_property
    def model(self) -> Model:
        return self.problem.to_model(self.outcome.theta)

    @cached_property
    def free_runs(self) -> FreeRuns | None:
        """Of the model and of its one-mode kin on the fitted rows; None without an input."""
        problem = self.problem
        if Feature.NO_INPUT in problem.features or self.outcome.free_runs:
            return self.outcome.free_runs
        return FreeRuns.on_fitted_rows(self.model, self._one_mode_model(), problem.data)

    def _one_mode_model(self) -> Model | None:
        specification = self.problem.specification
        if specification.n_modes == 1:
            return None
        settings = METHODS["auto"].defaults | _ONE_MODE_SETTINGS
        linear = replace(specification.with_one_mode(), method="auto", settings=settings)
        try:
            problem = read_problem(linear, self.problem.data.without_modes())
            return solve(problem, specification.new_generator()).model
        except (InputError, DivergenceError):
            return None


def solve(
    problem: Problem, rng: np.random.Generator, report: Callable[[float], None] = lambda share: None
) -> Solution:
    """Run the method that the problem's specification names. `report` takes the share done."""
    name, settings = problem.specification.method, problem.specification.settings
    require_support(name, problem.features)
    if METHODS[name].needs_start and problem.init is None:
        auto = METHODS["auto"]
        start = resolve_name(auto.run)(problem, rng, lambda share: None, **auto.defaults).theta
        return solve(replace(problem, init=start), rng, report)
    outcome = resolve_name(METHODS[name].run)(problem, rng, report, **settings)
    estimate = well_conditioned(outcome.theta, problem.constraints)
    return Solution(problem, outcome.ending_at(estimate))
