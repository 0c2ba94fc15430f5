"""The baseline that a fit is judged against: the one-mode model of the same kind."""

from functools import cached_property

from jmls.data.sequences import UNKNOWN_MODE, Data
from jmls.data.spans import Fold
from jmls.estimation.problem.problem import read_problem
from jmls.estimation.problem.specification import Specification
from jmls.estimation.solution import Solution, solve
from jmls.evaluation.splits import folds_of


class Baselines:
    """The one-mode fits to some rows, each made once.

    A baseline is the very fit that `n_modes=1` gives from the data alone. One instance serves
    specifications that differ only in their numbers of modes, states and lags and in their delay.
    """

    def __init__(self, data: Data) -> None:
        self.data = data
        self._solutions: dict[tuple[int, int, int], Solution] = {}

    @cached_property
    def folds(self) -> list[Fold]:
        """The folds that a baseline and the fits that it is compared with all hold out."""
        return folds_of(self.data)

    def folds_for(self, specification: Specification) -> list[Fold]:
        """Return the folds for a fit's own search. Only one for the free run holds any out."""
        return self.folds if specification.focus == "simulation" else []

    def of(self, specification: Specification) -> Solution:
        """Return the baseline of this specification, and fit it if that is still to do."""
        if (key := _key(specification)) not in self._solutions:
            problem = read_problem(specification.with_one_mode(), self.data.without_modes())
            rng, folds = specification.new_generator(), self.folds_for(specification)
            self._solutions[key] = solve(problem, rng, folds=folds)
        return self._solutions[key]

    def offer(self, solution: Solution) -> None:
        """Keep a fit to these rows if it is a baseline itself, so that it is not made again."""
        asked = solution.problem.specification
        is_plain = asked.init is None and (self.data.modes == UNKNOWN_MODE).all()
        if asked.n_modes == 1 and asked.method == "auto" and is_plain:
            self._solutions.setdefault(_key(asked), solution)


def _key(specification: Specification) -> tuple[int, int, int]:
    return specification.n_states, specification.lags, specification.delay
