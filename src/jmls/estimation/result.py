"""What `jmls.fit` returns."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.estimation.climb.quasi_newton import Climber
from jmls.estimation.em.history import History
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.problem.parameter_count import count_parameters
from jmls.estimation.problem.problem import Problem
from jmls.queries.filtering import LogLikelihood, log_likelihood
from jmls.queries.smoothing import smooth
from jmls.reporting.fit_summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A gain in log-likelihood that moves the estimate by about one standard error.
_INSIGNIFICANT_GAIN = 0.5


class FitResult:
    """A fitted model and the evidence about it. The costly attributes are computed on first use.

    Attributes
    ----------
    model : Model
    method : str
    history : History
    warnings : tuple of str
        Each was also issued as a `FitWarning`.
    """

    def __init__(
        self,
        problem: Problem,
        outcome: Outcome,
        settings: dict[str, Any],
        warnings: tuple[str, ...],
        seed: int,
    ) -> None:
        self._problem, self._outcome, self._seed = problem, outcome, seed
        self.model = problem.to_model(outcome.theta)
        self._settings = settings  # the arguments of `fit` that would make such a fit of other data
        self.method: str = settings["method"]
        self.history: History = outcome.history
        self.warnings = warnings

    @property
    def y(self) -> Any:
        """The outputs that were fitted: (T, ny), or a list of such arrays."""
        return self._problem.given.as_given(self._problem.given.y.copy())

    @property
    def u(self) -> Any:
        """The inputs that were fitted: (T, nu), or a list of such arrays."""
        return self._problem.given.as_given(self._problem.given.u.copy())

    def _ask(self, question: Any) -> Any:
        return question(self.model, self._problem.given, seed=self._seed)

    @cached_property
    def mode_probabilities(self) -> Any:
        """The smoothed probability of each mode under `model`: (T, K), or a list of such arrays."""
        return self._ask(smooth).mode_probabilities

    @cached_property
    def log_likelihood(self) -> LogLikelihood:
        """Of the outputs, and of the known modes if any were given."""
        return self._ask(log_likelihood)

    @cached_property
    def converged(self) -> bool:
        """Whether the estimate is at a local maximum. Running out of iterations does not count."""
        if self._outcome.converged is not None:
            return self._outcome.converged
        climber = Climber(self._problem)
        theta = self._outcome.theta
        height = climber.height(theta)
        top = climber.climb(theta, 200, give_up_above=height + _INSIGNIFICANT_GAIN)
        return top.height - height < _INSIGNIFICANT_GAIN

    @cached_property
    def n_parameters(self) -> int:
        """The free parameters, net of the state's basis."""
        problem = self._problem
        return count_parameters(problem.constraints, self._outcome.theta, problem.offsets)

    @property
    def n_observations(self) -> int:
        """The time steps with at least one measured output."""
        return int(np.count_nonzero(~np.isnan(self._problem.data.y).all(axis=1)))

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.n_observations) * self.n_parameters - 2 * self.log_likelihood

    def summary(self) -> str:
        """Poles, gains, noise and dwell time of each mode, with the likelihood and convergence."""
        return summarise(self)

    def __repr__(self) -> str:
        return self.summary()

    def plot(self) -> "Figure":
        """The data coloured by mode, the mode probabilities and the convergence."""
        from jmls.reporting.fit_plots import plot_fit

        return plot_fit(self)
