"""`jmls.compare`: a model's free run, or its predictions some steps ahead, beside the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.data.sequences import Channels, Data, Measured
from jmls.model.lags import channel_names
from jmls.model.model import Model
from jmls.plotting.runs import Run, plot_runs
from jmls.plotting.style import new_figure, pyplot_figure
from jmls.queries.arguments import read_for_model
from jmls.queries.familiarity import unlike_training
from jmls.queries.prediction import predict_ahead
from jmls.support import memory
from jmls.support.checks import Array, Seed, generator, whole_number
from jmls.support.errors import InputError, warn_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FREE_RUN_PATHS, _HORIZON_PATHS = 256, 64
MOST_JUDGED_ROWS = 10_000  # the fitted rows on which a fit judges its free run, to bound the time


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Predictions beside measurements. The scores have one entry for each output.

    Attributes
    ----------
    model : Model
    horizon : int or None
        None for a free run.

    Examples
    --------
    >>> import jmls
    >>> lag = jmls.Model(A=[[[0.5]]], B=[[[1]]], C=[[[1]]], Q=[[[1e-6]]], R=[[[1e-6]]])
    >>> jmls.compare(lag, [0, 1, 1.5, 2.0], [1, 1, 1, 1], warmup=1).predictions.round(2).tolist()
    [[0.0], [1.0], [1.5], [1.75]]
    """

    model: Model
    horizon: int | None
    _data: Data
    _predictions: Array
    _is_predicted: np.ndarray

    @property
    def predictions(self) -> Any:
        """The predicted outputs, (T, ny) or a list. The warm-up rows repeat the measurements."""
        return self._data.as_given(self._predictions)

    @property
    def rmse(self) -> Array:
        """The root mean square error after the warm-up; `inf` if the run overflows."""
        return rms_errors(self._data.y[self._is_predicted], self._predictions[self._is_predicted])

    @property
    def fit_percent(self) -> Array:
        """Each output's fit: 100 if exact, and 0 if no better than the measurements' own mean."""
        return fit_percent(self._data.y[self._is_predicted], self._predictions[self._is_predicted])

    @property
    def title(self) -> str:
        return "Free run" if self.horizon is None else f"{self.horizon} step(s) ahead"

    def __repr__(self) -> str:
        scores = zip(channel_names(self.model)[0], self.rmse, self.fit_percent, strict=True)
        lines = [f"  {name}: RMS error {rmse:.4g}, fit {fit:.4g}%" for name, rmse, fit in scores]
        return "\n".join([f"{self.title}, over {self._is_predicted.sum():,} rows", *lines])

    def plot(self) -> "Figure":
        """Plot each output's measurements and predictions."""
        return plot_comparison(self, pyplot_figure)


def rms_errors(y: Array, predictions: Array) -> Array:
    """Return each output's RMS error over its measured rows.

    It is NaN for an output without any, and `inf` where a prediction is not finite.
    """
    is_measured = ~np.isnan(y)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = (np.where(is_measured, y - predictions, 0) ** 2).sum(axis=0)
        return np.sqrt(np.nan_to_num(squares, nan=np.inf, posinf=np.inf) / is_measured.sum(axis=0))


def measured_means(y: Array) -> Array:
    """Return each output's mean over its measured rows, or NaN if it has none."""
    return np.ma.masked_invalid(y).mean(axis=0).filled(np.nan)


def fit_percent(y: Array, predictions: Array) -> Array:
    """Return each output's fit in percent: 100 if exact, and 0 if only as good as its mean."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 100 * (1 - rms_errors(y, predictions) / rms_errors(y, measured_means(y)))


def plot_comparison(
    comparison: Comparison, blank: Callable[[float], "Figure"] = new_figure
) -> "Figure":
    """Draw the measurements and predictions. `blank` makes an empty figure of a given height."""
    values = np.where(comparison._is_predicted[:, None], comparison._predictions, np.nan)
    run = Run(comparison.title.lower(), values, comparison.fit_percent)
    return plot_runs(channel_names(comparison.model)[0], comparison._data.y, [run], blank)


def compare(
    model: Model,
    y: Measured,
    u: Channels | None = None,
    *,
    warmup: int | None = None,
    horizon: int | None = None,
    covariates: Channels | None = None,
    n_paths: int | None = None,
    seed: Seed = 0,
) -> Comparison:
    """Predict the outputs from the inputs alone, or `horizon` steps ahead, and score that.

    A prediction is the mean of the model's paths, with modes that are drawn. It is exact unless
    the state or the outputs drive the switches. A fitted model warns of data that are clearly
    unlike those that it was fitted to.

    Parameters
    ----------
    model : Model
    y : array_like, (T, ny) or (T,), or a list of arrays for several sequences
        Outputs. NaN and masked entries are missing.
    u : array_like, (T, nu) or (T,), or a list like `y`; optional
        Inputs, with no gaps.
    warmup : int, optional
        The first rows of each sequence, which tell the state and are not scored. Default: 50, or
        a fifth of a shorter sequence. It is lengthened to cover any lags and delay. With 0, a
        free run starts as `Model.simulate` does. A run that would start from missing lags starts
        before their gap instead.
    horizon : int, optional
        Predict each row from the outputs up to this many rows before it. One that is no shorter
        than the sequences gives the free run.
    covariates : array_like, (T, n) or (T,), or a list like `y`; optional
        Required if the model has any.
    n_paths : int, optional
        The paths that are averaged where the mean is not exact. Default: 256, or with a horizon 64.
    seed : int or numpy.random.Generator

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import jmls
    >>> lag = jmls.Model(A=[[[0.5]]], B=[[[1]]], C=[[[1]]], Q=[[[1e-6]]], R=[[[1e-6]]])
    >>> jmls.compare(lag, [0, 1, 1.5, 2.0], [1, 1, 1, 1], warmup=1)
    Free run, over 3 rows
      y: RMS error 0.1443, fit 64.64%
    """
    model, given = read_for_model(model, y, u, None, covariates)
    warmup = given.usual_warmup if warmup is None else whole_number("warmup", warmup, 0)
    horizon = None if horizon is None else whole_number("horizon", horizon, 1)
    usual = _HORIZON_PATHS if horizon else FREE_RUN_PATHS
    n_paths = usual if n_paths is None else whole_number("n_paths", n_paths, 1)
    width = model.n_modes + model.n_states + model.n_inputs + model.n_outputs
    memory.require(24 * n_paths * width**2, f"a comparison with {n_paths:,} paths")
    warmups = np.full(len(given.bounds) - 1, min(warmup, len(given)))
    predicted = predict_ahead(model, given, warmups, horizon, n_paths, generator(seed))
    if (is_unmeasured := np.isnan(given.y[predicted[1]]).all(axis=0)).any():
        column = int(is_unmeasured.argmax())
        raise InputError(
            f"{given.output_label(column)} has no measurement after the warm-up of "
            f"{max(warmup, model.lags + model.delay)} row(s), so there is nothing to compare with"
        )
    comparison = Comparison(model, horizon, given, *predicted)
    if np.isinf(comparison.rmse).any():
        warn_of(["the model is unstable: its predictions overflow, so their error is infinite"])
    warn_of(unlike_training(model, given))
    return comparison
