"""One-step predictions, and the correlations that a right model leaves out of their errors."""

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
        """Only the chosen rows."""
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
        """NaN where not measured or not settled: one blind guess can outweigh all other errors."""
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
    """A row that lacks a lag has no prediction."""
    filtered = filter(model, replace(given, is_list=False))
    deviations = np.sqrt(np.einsum("tii->ti", filtered.prediction_covariances))
    y = np.where(np.isnan(filtered.predictions), np.nan, given.y)
    is_settled = given.places >= model.delay * (model.n_states > 0) + model.n_states
    return OneStep(y, filtered.predictions, deviations, filtered.log_densities, is_settled)


def autocorrelations(residuals: Array) -> Array:
    """Each column's correlation with itself 1, 2, ... steps earlier, over the measured pairs."""
    errors = _standardised(residuals)
    lags = range(1, min(_CORRELATION_LAGS, len(errors) - 1) + 1)
    sums = [(errors[lag:] * errors[:-lag]).sum(axis=0) for lag in lags]
    return np.reshape(sums, (-1, errors.shape[1]))


def input_correlations(residuals: Array, u: Array) -> Array:
    """(lags, ny, nu): each residual's correlation with each input 0, 1, ... steps earlier."""
    errors, inputs = _standardised(residuals), _standardised(u)
    lags = range(min(_CORRELATION_LAGS, len(u) - 1) + 1)
    return np.array([errors[lag:].T @ inputs[: len(u) - lag] for lag in lags])


def _standardised(columns: Array) -> Array:
    """Centred columns of length 1, with 0 where missing."""
    masked = np.ma.masked_invalid(columns)
    centred = (masked - masked.mean(axis=0)).filled(0)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), np.finfo(float).tiny)
