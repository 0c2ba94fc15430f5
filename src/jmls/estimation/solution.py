"""Running a problem's method, and the estimate that it ends with."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pkgutil import resolve_name

import numpy as np

from jmls.estimation.em.outcome import Outcome
from jmls.estimation.methods import METHODS, require_support
from jmls.estimation.problem.problem import Problem
from jmls.model.model import Model


@dataclass(frozen=True, eq=False)
class Solution:
    """A problem, and the outcome of its method."""

    problem: Problem
    outcome: Outcome

    @cached_property
    def model(self) -> Model:
        return self.problem.to_model(self.outcome.theta)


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
    return Solution(problem, resolve_name(METHODS[name].run)(problem, rng, report, **settings))
