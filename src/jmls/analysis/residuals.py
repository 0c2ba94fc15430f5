"""One-step predictions, and the correlations of their errors, which a correct model lacks."""

from dataclasses import dataclass, replace

import numpy as np

from jmls.data.sequences import Data
from jmls.model.model import Model
from jmls.queries.filtering import filter
from jmls.support.checks import Array

_CORRELATION_LAGS = 30


@dataclass(frozen=True, eq=False)
class OneStep:
    """Each output's predicted mean and standard deviation given the rows before it, (T, ny).

    `log_densities` is (T,). Several sequences stand end to end. `is_settled` (T,) is False in the
    first rows of each, one for each state, whose predictions rest on the prior of the state.
    """

    y: Array
    means: Array
    deviations: Array
    log_densities: Array
    is_settled: np.ndarray

    def rows(self, chosen: np.ndarray) -> "OneStep":
        """Return the predictions of the chosen rows only."""
        return OneStep(*(values[chosen] for values in vars(self).values()))

    def only_on(self, chosen: np.ndarray) -> "OneStep":
        """Return the same rows, of which all but the chosen count as not measured."""
        y = np.where(chosen[:, None], self.y, np.nan)
        return replace(self, y=y, log_densities=np.where(chosen, self.log_densities, 0.0))

    @property
    def n_measured(self) -> int:
        """The number of steps with at least one output."""
        return int((~np.isnan(self.y)).any(axis=1).sum())

    @property
    def log_likelihood(self) -> float:
        """The sum of the log densities."""
        return float(self.log_densities.sum())

    @property
    def errors(self) -> Array:
        """The prediction errors, with NaN where a row is not measured or not settled.

        One prediction that rests on the prior alone can outweigh all other errors.
        """
        return np.where(self.is_settled[:, None], self.y - self.means, np.nan)

    @property
    def rms_errors(self) -> Array:
        """Each output's root mean square error; NaN if it has none."""
        squares = np.ma.masked_invalid(self.errors**2)
        return np.sqrt(squares.mean(axis=0).filled(np.nan))

    @property
    def residuals(self) -> Array:
        """The errors in standard deviations: under a right model, white with variance 1."""
        return (self.y - self.means) / self.deviations


def predict_one_step(model: Model, given: Data) -> OneStep:
    """Return the one-step predictions for `given`. A row that lacks a lagged value has none."""
    filtered = filter(model, replace(given, is_list=False))
    deviations = np.sqrt(np.einsum("tii->ti", filtered.prediction_covariances))
    y = np.where(np.isnan(filtered.predictions), np.nan, given.y)
    is_settled = given.places >= model.delay * (model.n_states > 0) + model.n_states
    return OneStep(y, filtered.predictions, deviations, filtered.log_densities, is_settled)


def autocorrelations(residuals: Array) -> Array:
    """Return each column's autocorrelation at lags 1, 2, ..., over the measured pairs."""
    errors = _standardised(residuals)
    lags = range(1, min(_CORRELATION_LAGS, len(errors) - 1) + 1)
    sums = [(errors[lag:] * errors[:-lag]).sum(axis=0) for lag in lags]
    return np.reshape(sums, (-1, errors.shape[1]))


def input_correlations(residuals: Array, u: Array) -> Array:
    """Return each residual's correlation with each input at lags 0, 1, ..., as (lags, ny, nu)."""
    errors, inputs = _standardised(residuals), _standardised(u)
    lags = range(min(_CORRELATION_LAGS, len(u) - 1) + 1)
    return np.array([errors[lag:].T @ inputs[: len(u) - lag] for lag in lags])


def _standardised(columns: Array) -> Array:
    """Return the columns centred and scaled to norm 1, with 0 where a value is missing."""
    masked = np.ma.masked_invalid(columns)
    centred = (masked - masked.mean(axis=0)).filled(0)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), np.finfo(float).tiny)
