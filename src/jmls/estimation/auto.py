"""Method "auto", for either focus."""

from typing import Any

from jmls.estimation.em.outcome import Outcome
from jmls.estimation.likelihood import objective
from jmls.estimation.problem.problem import Problem


def search(problem: Problem, *arguments: Any, **settings: Any) -> Outcome:
    if problem.specification.focus == "prediction":
        return objective.search(problem, *arguments, **settings)
    from jmls.estimation.free_run.objective import search_by_free_run  # scipy is slow to import

    return search_by_free_run(problem, *arguments, **settings)
