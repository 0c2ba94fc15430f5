"""A model's free run beside a one-mode model's and a constant's, on the same rows."""

from typing import NamedTuple

import numpy as np

from jmls.data.sequences import Data
from jmls.model.model import Model, taking
from jmls.queries.comparison import FREE_RUN_PATHS, Comparison, constant_rmse
from jmls.queries.prediction import predict_ahead, usual_warmup
from jmls.support.checks import Array
from jmls.support.errors import InputError

# A free run must be this much closer or further off to count as better or worse.
NOTABLE = 1.02
MOST_JUDGED_ROWS = 10_000  # a run takes a step of Python for each


def run_freely(model: Model, data: Data, warmups: np.ndarray | None = None) -> Comparison | None:
    """What `compare` gives, with a warm-up for each sequence. None if there is nothing to score."""
    model, data = taking(model, data), data.without_modes()
    if not (data.u.size or data.covariates.size):
        return None
    if warmups is None:
        warmups = np.full(len(data.bounds) - 1, usual_warmup(data))
    rng = np.random.default_rng(0)
    try:
        predictions, rows = predict_ahead(model, data, warmups, None, FREE_RUN_PATHS, rng)
    except InputError:  # the filter overflows in the warm-up
        return None
    return (
        None if np.isnan(data.y[rows]).all() else Comparison(model, None, data, predictions, rows)
    )


def error_ratio(errors: Array, others: Array) -> Array:
    """RMS errors over others: the geometric mean over the outputs, which are the last axis."""
    logs = np.log(np.clip(errors, 1e-150, 1e150)) - np.log(np.clip(others, 1e-150, 1e150))
    return np.exp(np.nansum(logs, axis=-1) / np.maximum((~np.isnan(logs)).sum(axis=-1), 1))


def times(ratio: float) -> str:
    """A ratio of errors in words."""
    return f"{ratio:.3g} times" if ratio < 1e6 else "over a million times"


def median_ratio(errors: Array, others: Array) -> float:
    """Of errors (blocks, ny): the median over the blocks, which one exploding run cannot set."""
    return float(np.exp(np.median(np.log(error_ratio(errors, others)))))


class FreeRuns(NamedTuple):
    """`one_mode` is None for a model that has one mode itself, or whose kin cannot be fitted."""

    own: Comparison
    one_mode: Comparison | None
    is_cut: bool = False  # whether only the first rows were run

    @classmethod
    def on_fitted_rows(cls, model: Model, linear: Model | None, data: Data) -> "FreeRuns | None":
        rows = data.windows([(0, min(len(data), MOST_JUDGED_ROWS))])
        if (own := run_freely(model, rows)) is None:
            return None
        return cls(own, run_freely(linear, rows) if linear else None, len(rows) < len(data))

    @property
    def over_one_mode(self) -> float:
        """The RMS error over the one-mode model's; 1 without such a model."""
        return (
            1.0 if self.one_mode is None else float(error_ratio(self.own.rmse, self.one_mode.rmse))
        )

    @property
    def over_constant(self) -> float:
        """The same over a constant's, for the output where that is largest."""
        ratios = 1 - self.own.fit_percent / 100
        return float(ratios[~np.isnan(ratios)].max(initial=0))

    def as_one_block(self) -> "Validation":
        other = None if self.one_mode is None else self.one_mode.rmse[None]
        return Validation(self.own.rmse[None], constant_rmse(self.own)[None], other)


class Validation(NamedTuple):
    """The RMS errors (blocks, ny) of free runs over blocks of rows that a search did not see."""

    errors: Array
    of_constant: Array
    of_one_mode: Array | None = None
    longest_run: int = 0  # in steps; known where the blocks set a forecast's band

    @property
    def over_one_mode(self) -> float:
        return 1.0 if self.of_one_mode is None else median_ratio(self.errors, self.of_one_mode)

    @property
    def over_constant(self) -> float:
        return median_ratio(self.errors, self.of_constant)
