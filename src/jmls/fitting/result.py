"""What `jmls.fit` returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.analysis import flags
from jmls.analysis.regions import describe_regions
from jmls.estimation.em.history import History
from jmls.estimation.problem.parameter_count import bic
from jmls.estimation.uncertainty.assessment import Assessment
from jmls.estimation.uncertainty.interval_table import as_table
from jmls.evaluation.advice import simulation_advice
from jmls.evaluation.evaluated_fit import EvaluatedFit
from jmls.evaluation.verdict import WORSE, judged
from jmls.fitting.data_checks import redundant_drivers
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.model.fields import WEIGHT_AXES
from jmls.model.model import Model
from jmls.queries.arguments import read_query
from jmls.queries.filtering import LogLikelihood, log_likelihood
from jmls.queries.smoothing import smooth
from jmls.reporting.fit_summary import describe_discounts, summarise
from jmls.reporting.score_text import describe_free_runs
from jmls.support.checks import Array, Seed
from jmls.support.errors import warn_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_DISCOUNTED = 0.1
LEVEL, N_REFITS = 0.95, 200  # of intervals, by default


class FitResult:
    """A fitted model and the evidence about it. The costly attributes are computed on first use.

    Attributes
    ----------
    model : Model
    method : str
    history : History
    parameters : dict of float
        The estimates of a structure's parameters, by name. It is empty for a fit without one.
    warnings : tuple of str
        Each was also issued as a `FitWarning`.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> result = jmls.fit(model.simulate(n_steps=500).y, n_modes=2, n_states=0)
    >>> result.converged, result.n_parameters, result.mode_probabilities.shape
    (True, 6, (500, 2))
    """

    def __init__(
        self, model: Model, fit: EvaluatedFit, warnings: tuple[str, ...], seed: int
    ) -> None:
        self._fit, solution = fit, fit.solution
        self._solution, self._data, self._seed = solution, solution.problem.data, seed
        self.model, self.warnings = model, warnings
        self.method: str = solution.problem.specification.method
        self.history: History = solution.outcome.history
        self.parameters: dict[str, float] = dict(solution.outcome.parameters or {})

    @property
    def y(self) -> Any:
        """The outputs that were fitted, (T, ny), or a list of such arrays."""
        return self._data.as_given(self._data.y.copy())

    @property
    def u(self) -> Any:
        """The inputs that were fitted, (T, nu), or a list of such arrays."""
        return self._data.as_given(self._data.u.copy())

    def _ask(self, question: Any) -> Any:
        return question(self.model, self._data, seed=self._seed)

    @cached_property
    def mode_probabilities(self) -> Any:
        """The smoothed probability of each mode under `model`, (T, K), or a list of such arrays."""
        return self._ask(smooth).mode_probabilities

    @cached_property
    def row_weights(self) -> Any:
        """The weight of each row under Student-t noise, (T,), or a list of such arrays.

        It is about 1 for an ordinary row and near 0 for a spike. With Gaussian noise all are 1.
        """
        return self._data.as_given(self._row_weights.copy())

    @property
    def discounted_rows(self) -> Any:
        """The rows whose weight is under 0.1, counted from 0, as an array or a list of arrays."""
        found = self._data.as_given(self._row_weights < _DISCOUNTED)
        return (
            list(map(np.flatnonzero, found)) if isinstance(found, list) else np.flatnonzero(found)
        )

    @cached_property
    def _row_weights(self) -> Array:
        if self.model.degrees_of_freedom == np.inf:
            return np.ones(len(self._data))
        query = read_query(self.model, self._data, None, None)
        smoother = CollapsedFilter(query.series, self.model.n_states, many_passes=False)
        return np.where(np.isnan(query.rows.y).all(axis=1), 1.0, smoother.row_weights(query.theta))

    @cached_property
    def log_likelihood(self) -> LogLikelihood:
        """The log-likelihood of the outputs, and of the known modes if any were given."""
        return self._ask(log_likelihood)

    @property
    def converged(self) -> bool:
        """Whether the estimate is at a local maximum. Running out of iterations does not count."""
        return self._solution.converged

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, net of the state's basis, or the structure's number."""
        return self._solution.n_parameters

    @property
    def n_observations(self) -> int:
        """The number of time steps with at least one measured output."""
        return self._solution.problem.rows.n_measured

    @property
    def aic(self) -> float:
        """Akaike's criterion. Lower is better."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion. Lower is better."""
        return bic(self.log_likelihood, self.n_parameters, self.n_observations)

    def intervals(
        self,
        level: float = LEVEL,
        method: str = "information",
        *,
        n_refits: int = N_REFITS,
        seed: Seed = 0,
    ) -> "pd.DataFrame":
        """Standard errors and confidence limits for what the data can determine.

        Parameters
        ----------
        level : float
            The probability that the limits hold the true value.
        method : {"information", "sandwich", "bootstrap"}
            The observed information; its sandwich form, which allows for a wrong model; or a
            parametric bootstrap, for short data.
        n_refits, seed : int
            For the bootstrap: from 20 to 10,000 refits.

        Returns
        -------
        DataFrame
            The columns are quantity, mode, entry, estimate, standard_error, lower, upper and flag.
            The flag is empty, or says why a row needs care or has no numbers. If the modes have
            names, mode_name follows. A structure's parameters come first, as the quantity
            "parameter" with their names as entries.
        """
        estimates = self._assessment.estimates(level, method, n_refits, seed, warn_of)
        return as_table(self.model, estimates, list(self._solution.outcome.parameters or ()))

    def draw_models(self, n: int, seed: Seed = 0, method: str = "information") -> list[Model]:
        """Models from the estimate's sampling distribution.

        They keep the constraints, and the labels and basis of `model`.

        Parameters
        ----------
        n : int
            At most 100,000.
        seed : int or numpy.random.Generator
        method : {"information", "sandwich", "bootstrap"}
            As for `intervals`.

        Returns
        -------
        list of Model
        """
        return self._assessment.draw_models(n, method, seed, warn_of)

    @cached_property
    def _assessment(self) -> Assessment:
        return Assessment(self._solution)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, without the assessment, which holds the filter's buffers."""
        return {name: value for name, value in vars(self).items() if name != "_assessment"}

    def summary(self) -> str:
        """Return each mode's poles, gains, noise and dwell time, the likelihood and convergence."""
        notes = regions_of(self)
        if self.model.degrees_of_freedom < np.inf:
            rows = np.flatnonzero(self._row_weights < _DISCOUNTED)
            notes = [describe_discounts(self._data, rows), *notes]
        estimates, remark = self._assessment.at_a_glance()
        return summarise(self, estimates, [*self._free_run_lines(), remark], notes)

    def _free_run_lines(self) -> list[str]:
        if (runs := self._fit.on_fitted_rows) is None:
            return []
        lines = describe_free_runs(runs, len(self._data), self._fit.on_blocks)
        is_by_likelihood = self._solution.problem.specification.focus == "prediction"
        if is_by_likelihood and judged(runs.over_one_mode) == WORSE:
            advice = simulation_advice(self._solution)
            if all(advice not in note for note in self.warnings):
                lines.append(advice)
        return lines

    def __repr__(self) -> str:
        return self.summary()

    def plot(self) -> "Figure":
        """Return a figure of the data coloured by mode, the mode probabilities and convergence."""
        from jmls.reporting.fit_plots import plot_fit

        return plot_fit(self)


def regions_of(result: FitResult) -> list[str]:
    """Return the sentences on when each mode takes over, for the summary and the report."""
    if not result.model.is_driven:
        return []
    probabilities = result.mode_probabilities
    stacked = np.vstack(probabilities) if isinstance(probabilities, list) else probabilities
    return describe_regions(result.model, result._data, stacked, _undetermined_weights(result))


def _undetermined_weights(result: FitResult) -> np.ndarray:
    """Flag the `switch_weights` that the standard errors or the check of the data leave open."""
    model, (estimates, _) = result.model, result._assessment.at_a_glance()
    is_open = np.concatenate(
        [
            np.isin(estimates[name].flag, flags.WITHOUT_NUMBERS)
            if name in estimates
            else np.zeros(getattr(model, name).shape, bool)
            for name in WEIGHT_AXES
        ],
        axis=2,
    )
    is_open[..., model.n_states + redundant_drivers(result._solution.problem)] = True
    return is_open


def assessment_of(result: FitResult) -> Assessment:
    """Return the result's assessment, with its problem, for the rest of the package."""
    return result._assessment


def evaluated(result: FitResult) -> EvaluatedFit:
    """Return the result's solution with the evidence about it, for the rest of the package."""
    return result._fit
