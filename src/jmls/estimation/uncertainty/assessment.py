"""The three methods behind `FitResult.intervals` and `draw_models`. Each part is computed once."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from jmls.analysis import flags
from jmls.analysis.quantities import PARAMETER, Quantity
from jmls.estimation.problem.problem import Problem
from jmls.estimation.solution import Solution
from jmls.estimation.uncertainty.bootstrap import Refit, bootstrap_estimates, refits_of
from jmls.estimation.uncertainty.information import observed_information, sandwich
from jmls.estimation.uncertainty.matrix_surface import MatrixSurface
from jmls.estimation.uncertainty.measures import quantity_names, values_of
from jmls.estimation.uncertainty.propagation import Propagation
from jmls.estimation.uncertainty.structure_errors import StructurePropagation
from jmls.estimation.uncertainty.structure_surface import StructureSurface
from jmls.inference.steps.engine import Breakdown
from jmls.inference.steps.parameters import WEIGHTS
from jmls.model.fields import ALL_AXES
from jmls.model.model import Model
from jmls.support import memory
from jmls.support.checks import generator, number_within, one_of, whole_number
from jmls.support.errors import InputError
from jmls.support.process_settings import numerical_search

ERROR_METHODS = ("information", "sandwich", "bootstrap")
_FEWEST_REFITS, _MOST_REFITS, _MOST_DRAWS = 20, 10_000, 100_000
_PATIENCE_SECONDS = 1.5

Tell = Callable[[Iterable[str]], None]


class Assessment:
    """The uncertainty of a solution. Each method passes its warnings to `tell`."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.problem, self.model = solution, solution.problem, solution.model
        self.theta, self.parameters = solution.outcome.theta, solution.outcome.parameters
        self.follows_likelihood = self.problem.specification.focus == "prediction"
        self.names = quantity_names(self.problem, self.theta, self.model)
        self._refits: dict[tuple[int, int], list[Refit]] = {}

    def estimates(
        self,
        level: float = 0.95,
        method: str = "information",
        n_refits: int = 200,
        seed: Any = 0,
        tell: Tell = lambda notes: None,
    ) -> dict[str, Quantity]:
        level = number_within("level", level, 0, 1, ends=False)
        if one_of("method", method, ERROR_METHODS) == "bootstrap":
            count = whole_number("n_refits", n_refits, _FEWEST_REFITS, _MOST_REFITS)
            refits, guide = self._refitted(count, seed, tell), self.estimates(level)
            with numerical_search():
                return bootstrap_estimates(self.model, refits, guide, level)
        if not self.follows_likelihood:
            return self._without_numbers(flags.NO_LIKELIHOOD)
        try:
            with numerical_search():
                return self._propagation(method).estimates(level)
        except (Breakdown, np.linalg.LinAlgError):
            return self._without_numbers(flags.BREAKDOWN)

    @property
    def is_quick(self) -> bool:
        """Whether the default standard errors exist, and are cheap enough to compute unasked."""
        is_cheap = "_information" in vars(self) or _rough_seconds(self.problem) < _PATIENCE_SECONDS
        return self.follows_likelihood and is_cheap

    def at_a_glance(self) -> tuple[dict[str, Quantity], str]:
        """Return the estimates for a summary, with errors if those are quick, and a remark."""
        if not self.follows_likelihood:
            remark = (
                'No standard errors for this focus; intervals(method="bootstrap") computes them'
            )
        elif self.is_quick:
            remark = "In parentheses: standard errors, or 95% limits"
            return self.estimates(), remark
        else:
            remark = "Standard errors take a while at this size; intervals() computes them"
        return self._without_numbers(""), remark

    def draw_models(self, count: int, method: str, seed: Any, tell: Tell) -> list[Model]:
        is_bootstrap = one_of("method", method, ERROR_METHODS) == "bootstrap"
        count = whole_number("n", count, 1, _MOST_REFITS if is_bootstrap else _MOST_DRAWS)
        memory.require(100 * count * self.problem.n_coordinates, f"{count:,} drawn models")
        if is_bootstrap:
            models = [refit.model for refit in self._refitted(count, seed, tell)]
        elif not self.follows_likelihood:
            raise InputError(
                f"method {method!r} needs a fit of the likelihood, and this one has "
                "focus='simulation': use method 'bootstrap'"
            )
        else:
            try:
                with numerical_search():
                    models = self._propagation(method).draw_models(count, generator(seed))
            except (Breakdown, np.linalg.LinAlgError) as error:
                raise InputError(f"no models can be drawn: {error}") from None
        tell(self._arbitrary_draws())
        return models

    def _arbitrary_draws(self) -> Iterator[str]:
        """Yield a warning if the data leave some quantities of the drawn models undetermined."""
        estimates = self.estimates()
        unknown = [
            name
            for name, estimate in estimates.items()
            if (
                np.isin(estimate.flag, [flags.UNDETERMINED, flags.EMPTY_MODE])
                & np.isnan(estimate.upper)
            ).any()
        ]
        if unknown:
            yield (
                f"the data leave some of {', '.join(unknown)} undetermined (see intervals()), "
                "and the spread of the drawn models is arbitrary there"
            )

    def _propagation(self, method: str) -> Propagation:
        return self._sandwich if method == "sandwich" else self._information

    @cached_property
    def _information(self) -> Propagation:
        if self.parameters is not None:
            own = StructureSurface(self.problem, self.parameters)
            return StructurePropagation(own, observed_information(own), self.model, self.names)
        surface = MatrixSurface(self.problem, self.theta)
        return Propagation(surface, observed_information(surface), self.model, self.names)

    @cached_property
    def _sandwich(self) -> Propagation:
        if isinstance(usual := self._information, StructurePropagation):
            law = sandwich(usual.surface, usual.curvature_law)
            return StructurePropagation(usual.surface, law, self.model, self.names)
        surface, law = usual.surface, usual.law
        return Propagation(surface, sandwich(surface, law), self.model, self.names)

    def _refitted(self, count: int, seed: Any, tell: Tell) -> list[Refit]:
        rng = generator(seed)
        if not isinstance(seed, int):
            refits, notes = refits_of(self.solution, count, rng)
            tell(notes)
            return refits
        if (count, seed) not in self._refits:
            self._refits = {(count, seed): self._refitted(count, rng, tell)}
        return self._refits[count, seed]

    def _without_numbers(self, flag: str) -> dict[str, Quantity]:
        """Return the estimates with NaN for their errors and limits, and `flag` as the reason."""
        values, moved = values_of(self.model, self.names), self._moved_model()
        if self.parameters is not None:
            values = {PARAMETER: np.array([list(self.parameters.values())])} | values
        found = {}
        for name, value in values.items():
            error, lower, upper = np.full((3, *value.shape), np.nan)
            reasons = np.full(value.shape, flag, object)
            if name in ALL_AXES and name not in ("Pi", "Q", "R"):
                reasons[getattr(moved, name) == value] = flags.FIXED
            found[name] = Quantity(value, error, lower, upper, reasons)
        return found

    def _moved_model(self) -> Model:
        """Return a model whose coefficients differ from the estimate's wherever they are free."""
        if self.parameters is not None and (typical := self.problem.specification.init):
            return typical
        free = {name: getattr(self.theta, name) + 1 for name in ("AB", "CD", *WEIGHTS)}
        return self.problem.to_model(self.theta._replace(**free))


def _rough_seconds(problem: Problem) -> float:
    """Return the estimated seconds that the information matrix takes.

    The cost is a formula and not a measurement, so that a summary is reproducible.
    """
    _, ny, n_regressors = problem.constraints.values.CD.shape
    per_branch = 20 + 2 * (problem.n_states**3 + ny * (ny + n_regressors) + n_regressors**2 / 4)
    per_pass = 1e-9 * len(problem.rows) * problem.n_modes**2 * per_branch
    return problem.n_coordinates * (per_pass + 1e-3)
