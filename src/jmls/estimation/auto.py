"""Method "auto": one multistart, for the objective that `focus` and `structure` name."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jmls.data.spans import Fold
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.likelihood.objective import LikelihoodObjective
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.multistart import Objective, Search, optimise
from jmls.estimation.search.workers import Workers
from jmls.estimation.structured.objective import StructureObjective
from jmls.support.checks import Array
from jmls.support.process_settings import numerical_search


def search(
    problem: Problem,
    rng: np.random.Generator,
    report: Callable[[float], None],
    n_jobs: int | None,
    **settings: Any,
) -> Outcome:
    """Run method "auto": a multistart search for the best value of the problem's objective."""
    with numerical_search(), Workers(n_jobs) as workers:
        return optimise(_objective(Search(problem, rng, report, workers, **settings)))


def _objective(asked: Search) -> Objective:
    has_structure = asked.problem.has_structure
    if asked.problem.specification.focus == "prediction":
        return StructureObjective(asked) if has_structure else LikelihoodObjective(asked)
    # These need scipy, which is slow to import.
    from jmls.estimation.free_run.objective import FreeRunObjective
    from jmls.estimation.structured.free_run import StructureFreeRunObjective

    return StructureFreeRunObjective(asked) if has_structure else FreeRunObjective(asked)


def cross_validate(problem: Problem, folds: Sequence[Fold]) -> tuple[Array, ...]:
    """Return the held-out free runs of a search on each fold, without fitting all rows."""
    from jmls.estimation.free_run.objective import FreeRunObjective

    settings, rng = dict(problem.specification.settings), problem.specification.new_generator()
    with numerical_search(), Workers(settings.pop("n_jobs")) as workers:
        asked = Search(problem, rng, lambda share: None, workers, **settings, folds=folds)
        validation = FreeRunObjective(asked).cross_validate()
    return validation.block_runs(folds, problem.units) if validation else ()
