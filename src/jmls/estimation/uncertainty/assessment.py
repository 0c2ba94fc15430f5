"""The three methods behind `FitResult.intervals` and `draw_models`. Each part is computed once."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jmls.analysis import flags
from jmls.analysis.quantities import Quantity
from jmls.estimation.problem.problem import Problem
from jmls.estimation.uncertainty.bootstrap import Refit, bootstrap_estimates, refitted_models
from jmls.estimation.uncertainty.draws import draw_models
from jmls.estimation.uncertainty.information import observed_information, sandwich
from jmls.estimation.uncertainty.measures import quantity_names, values_of
from jmls.estimation.uncertainty.propagation import Propagation
from jmls.estimation.uncertainty.surface import Surface
from jmls.inference.steps.engine import Breakdown
from jmls.inference.steps.parameters import WEIGHTS, Parameters
from jmls.model.fields import ALL_AXES
from jmls.model.model import Model
from jmls.support.checks import generator, number_within, one_of, whole_number
from jmls.support.errors import InputError, caution

ERROR_METHODS = ("information", "sandwich", "bootstrap")
_FEWEST_REFITS = 20
_PATIENCE_SECONDS = 1.5


class Assessment:
    """How certain the estimate `theta` is. `follows_likelihood` says whether it sought the top."""

    def __init__(
        self, problem: Problem, theta: Parameters, refit: Refit, follows_likelihood: bool
    ) -> None:
        self.problem, self.theta, self.refit = problem, theta, refit
        self.follows_likelihood = follows_likelihood
        self.model = problem.to_model(theta)
        self.names = quantity_names(problem, theta, self.model)
        self._refits: dict[tuple[int, int], list[Model]] = {}

    def estimates(self, level: float, method: str, n_refits: int, seed: Any) -> dict[str, Quantity]:
        level = number_within("level", level, 0, 1, ends=False)
        if one_of("method", method, ERROR_METHODS) == "bootstrap":
            refits = self._refitted(whole_number("n_refits", n_refits, _FEWEST_REFITS), seed)
            guide = self.estimates(level, "information", n_refits, seed)
            with _quietly():
                return bootstrap_estimates(self.model, refits, guide, level)
        if not self.follows_likelihood:
            return self._without_numbers(flags.NO_LIKELIHOOD)
        try:
            with _quietly():
                return self._propagation(method).estimates(level)
        except (Breakdown, np.linalg.LinAlgError):
            return self._without_numbers(flags.BREAKDOWN)

    @property
    def is_quick(self) -> bool:
        """Whether the default errors are there to be had, and take too little time to ask first."""
        is_cheap = "_information" in vars(self) or _rough_seconds(self.problem) < _PATIENCE_SECONDS
        return self.follows_likelihood and is_cheap

    def at_a_glance(self) -> tuple[dict[str, Quantity], str]:
        """The estimates for a summary, with errors if those are quick, and a line about them."""
        if not self.follows_likelihood:
            remark = 'No standard errors for this focus; intervals(method="bootstrap") has some'
        elif self.is_quick:
            remark = "In parentheses: standard errors, or 95% limits"
            return self.estimates(0.95, "information", 0, 0), remark
        else:
            remark = "Standard errors take a while at this size; intervals() computes them"
        return self._without_numbers(""), remark

    def draw_models(self, count: int, method: str, seed: Any) -> list[Model]:
        count, method = whole_number("n", count, 1), one_of("method", method, ERROR_METHODS)
        if method == "bootstrap":
            models = list(self._refitted(count, seed))
        elif not self.follows_likelihood:
            raise InputError(
                f"method {method!r} needs a fit of the likelihood, and this one has "
                "focus='simulation': use method 'bootstrap'"
            )
        else:
            try:
                with _quietly():
                    propagation = self._propagation(method)
                    models = draw_models(
                        propagation.surface, propagation.law, count, generator(seed)
                    )
            except (Breakdown, np.linalg.LinAlgError) as error:
                raise InputError(f"no models can be drawn: {error}") from None
        self._warn_of_arbitrary_draws()
        return models

    def _warn_of_arbitrary_draws(self) -> None:
        estimates = self.estimates(0.95, "information", 0, 0)
        unknown = [
            name
            for name, estimate in estimates.items()
            if (
                np.isin(estimate.flag, [flags.UNDETERMINED, flags.EMPTY_MODE])
                & np.isnan(estimate.upper)
            ).any()
        ]
        if unknown:
            message = (
                f"the data leave some of {', '.join(unknown)} undetermined (see intervals()), "
                "and the spread of the drawn models is arbitrary there"
            )
            caution(message)

    def _propagation(self, method: str) -> Propagation:
        return self._sandwich if method == "sandwich" else self._information

    @cached_property
    def _information(self) -> Propagation:
        surface = Surface(self.problem, self.theta)
        return Propagation(surface, observed_information(surface), self.model, self.names)

    @cached_property
    def _sandwich(self) -> Propagation:
        surface, law = self._information.surface, self._information.law
        return Propagation(surface, sandwich(surface, law), self.model, self.names)

    def _refitted(self, count: int, seed: Any) -> list[Model]:
        rng = generator(seed)
        if not isinstance(seed, int):
            return refitted_models(self.model, self.problem.data, self.refit, count, rng)
        if (count, seed) not in self._refits:
            self._refits = {(count, seed): self._refitted(count, rng)}
        return self._refits[count, seed]

    def _without_numbers(self, flag: str) -> dict[str, Quantity]:
        free = {name: getattr(self.theta, name) + 1 for name in ("AB", "CD", *WEIGHTS)}
        moved = self.problem.to_model(self.theta._replace(**free))
        found = {}
        for name, value in values_of(self.model, self.names).items():
            error, lower, upper = np.full((3, *value.shape), np.nan)
            reasons = np.full(value.shape, flag, object)
            if name in ALL_AXES and name not in ("Pi", "Q", "R"):
                reasons[getattr(moved, name) == value] = flags.FIXED
            found[name] = Quantity(value, error, lower, upper, reasons)
        return found


def _rough_seconds(problem: Problem) -> float:
    """What the information costs. It is counted and not timed, so a summary is reproducible."""
    _, ny, n_regressors = problem.constraints.values.CD.shape
    per_branch = 20 + 2 * (problem.n_states**3 + ny * (ny + n_regressors) + n_regressors**2 / 4)
    per_pass = 1e-9 * len(problem.rows) * problem.n_modes**2 * per_branch
    return problem.n_coordinates * (per_pass + 1e-3)


@contextmanager
def _quietly() -> Iterator[None]:
    """Infinities are meant here, and threads inside BLAS would change the rounding."""
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        yield
