"""How near a model's predictions come to the measurements, on rows common to all compared models.

Errors of several outputs, or of several blocks of rows, are compared in one way: by the geometric
mean of their ratios. That does not depend on the outputs' units, and one run that explodes counts.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jmls.analysis.residuals import OneStep, predict_one_step
from jmls.data.regressors import Layout
from jmls.data.sequences import Data
from jmls.data.spans import Fold
from jmls.evaluation.splits import Split
from jmls.model.model import Model, suited_to_inputs
from jmls.queries.comparison import (
    FREE_RUN_PATHS,
    MOST_JUDGED_ROWS,
    fit_percent,
    measured_means,
    rms_errors,
)
from jmls.queries.prediction import predict_ahead
from jmls.support.checks import Array
from jmls.support.errors import InputError


class Past(NamedTuple):
    """The lags and the delay of a model, which set how many earlier rows a prediction needs."""

    lags: int
    delay: int


def error_ratio(errors: Array, others: Array) -> float:
    """Return the geometric mean of the ratios of RMS errors, over the entries that both have."""
    logs = np.log(np.clip(errors, 1e-150, 1e150)) - np.log(np.clip(others, 1e-150, 1e150))
    return float(np.exp(np.nansum(logs) / max(np.count_nonzero(~np.isnan(logs)), 1)))


def pooled(rmse: Array) -> float:
    """Return one figure for a table: the root mean square of the measured outputs' RMS errors."""
    errors = rmse[~np.isnan(rmse)]
    return float(np.hypot.reduce(errors) / np.sqrt(len(errors))) if len(errors) else np.nan


@dataclass(frozen=True, eq=False)
class FreeRun:
    """A model's predictions from the inputs alone, over one block of rows or several end to end.

    Attributes
    ----------
    y, predictions : (T, ny) arrays
        A value is scored where neither is NaN. A run that overflows predicts `inf`.
    bounds : array of int
        Block i is rows `bounds[i]` to `bounds[i + 1]`.
    constants : (blocks, ny) array, optional
        The constant guess that the run is set beside. Default: the mean of the scored values.
    """

    y: Array
    predictions: Array
    bounds: np.ndarray
    constants: Array | None = None

    @classmethod
    def over_blocks(cls, data: Data, folds: Sequence[Fold], runs: Sequence[Array]) -> "FreeRun":
        """Join the predictions for the blocks of `folds`. The constant is the fitted rows' mean."""
        blocks = [(fold, data.y[start:stop]) for fold in folds for start, stop in fold.blocks]
        means = [np.nanmean(data.windows(fold.training).y, axis=0) for fold, _ in blocks]
        bounds = np.cumsum([0, *map(len, runs)])
        return cls(np.vstack([y for _, y in blocks]), np.vstack(runs), bounds, np.array(means))

    @property
    def is_predicted(self) -> np.ndarray:
        """For each row, whether the run has a prediction."""
        return np.asarray(~np.isnan(self.predictions).all(axis=1))

    def only_on(self, rows: np.ndarray) -> "FreeRun":
        """Return the run without its predictions for any rows but these."""
        return replace(self, predictions=np.where(rows[:, None], self.predictions, np.nan))

    @property
    def rmse(self) -> Array:
        """Each output's RMS error over all blocks together, (ny,)."""
        return rms_errors(self._scored, self.predictions)

    @property
    def fit_percent(self) -> Array:
        """For each output, 100 for a perfect run, and 0 for one as good as the values' mean."""
        return fit_percent(self._scored, self.predictions)

    @property
    def block_errors(self) -> Array:
        """The RMS errors, (blocks, ny). They are NaN where a block does not score an output."""
        blocks = map(self._by_block, (self._scored, self.predictions))
        return np.array([rms_errors(y, run) for y, run in zip(*blocks, strict=True)])

    @property
    def errors_of_constant(self) -> Array:
        """The RMS errors of the constant guess, (blocks, ny)."""
        blocks = self._by_block(self._scored)
        constants = map(measured_means, blocks) if self.constants is None else self.constants
        return np.array([rms_errors(y, value) for y, value in zip(blocks, constants, strict=True)])

    @property
    def over_constant(self) -> float:
        """The ratio of the run's error to the constant's."""
        return error_ratio(self.block_errors, self.errors_of_constant)

    @property
    def outputs_over_constant(self) -> Array:
        """Each output's ratio of the run's error to the constant's, (ny,); NaN if not scored."""
        pairs = zip(self.block_errors.T, self.errors_of_constant.T, strict=True)
        return np.where(np.isnan(self.rmse), np.nan, [error_ratio(*pair) for pair in pairs])

    @property
    def blocks_over_constant(self) -> Array:
        """Each block's ratio of the run's error to the constant's."""
        pairs = zip(self.block_errors, self.errors_of_constant, strict=True)
        return np.array([error_ratio(*pair) for pair in pairs])

    @property
    def _scored(self) -> Array:
        return np.where(np.isnan(self.predictions), np.nan, self.y)

    def _by_block(self, values: Array) -> list[Array]:
        return np.split(values, self.bounds[1:-1])


class FreeRuns(NamedTuple):
    """A model's free run and its baseline's. `one_mode` may be None, as for a linear model."""

    own: FreeRun
    one_mode: FreeRun | None

    @property
    def over_one_mode(self) -> float:
        """The ratio of the model's error to the baseline's; 1 without a baseline."""
        if self.one_mode is None:
            return 1.0
        return error_ratio(self.own.block_errors, self.one_mode.block_errors)

    def only_on(self, rows: np.ndarray) -> "FreeRuns":
        """Return both runs without their predictions for any rows but these."""
        return FreeRuns(self.own.only_on(rows), self.one_mode and self.one_mode.only_on(rows))


def run_freely(model: Model, data: Data, warmups: np.ndarray | int) -> FreeRun | None:
    """Return the free run that `compare` gives, after `warmups` rows of each sequence.

    It is None if there is nothing to score, or if the filter overflows in the warm-up.
    """
    model, data = suited_to_inputs(model, data), data.without_modes()
    warmups, rng = np.broadcast_to(warmups, len(data.bounds) - 1), np.random.default_rng(0)
    try:
        means, is_predicted = predict_ahead(model, data, warmups, None, FREE_RUN_PATHS, rng)
    except InputError:
        return None
    if np.isnan(data.y[is_predicted]).all():
        return None
    predictions = np.where(np.isnan(means), np.inf, means)
    return FreeRun(data.y, predictions, np.array([0, len(data)])).only_on(is_predicted)


def run_on_fitted_rows(model: Model, data: Data) -> FreeRun | None:
    """Return the free run over the rows that the model was fitted to, or over the first of many."""
    first = data.windows([(0, min(len(data), MOST_JUDGED_ROWS))])
    return run_freely(model, first, first.usual_warmup)


def held_out_one_step(model: Model, split: Split, rivals: Iterable[Past] = ()) -> OneStep:
    """Return the prediction of each held-out row from all rows before it, the fitted ones too.

    A row counts only if the `rivals`, the models that this one is compared with, can predict it.
    """
    data, is_held = split.scored.data, split.scored.is_held
    one_step = predict_one_step(model, data).only_on(_has_past(data, rivals)).rows(is_held)
    if not one_step.n_measured:
        raise InputError("no held-out row has all of its lags")
    return one_step


def held_out_free_run(model: Model, split: Split, rivals: Iterable[Past] = ()) -> FreeRun | None:
    """Return the free run over the held-out rows, from where all `rivals` can begin theirs.

    It goes on from the fitted rows. A sequence that has none gets the usual warm-up.
    """
    data, n_fitted = split.scored.data, split.scored.n_fitted
    run = run_freely(model, data, np.where(n_fitted > 0, n_fitted, data.usual_warmup))
    # Once begun, a run goes on through gaps.
    latest_start = np.maximum.accumulate(
        np.where(_has_past(data, rivals), np.arange(len(data)), -1)
    )
    return run and run.only_on(latest_start >= data.first_rows)


def one_step_on_fitted_rows(model: Model, data: Data, rivals: Iterable[Past]) -> OneStep:
    """Return the predictions of those fitted rows that all `rivals` can predict too."""
    return predict_one_step(model, data).only_on(_has_past(data, rivals))


def _has_past(data: Data, pasts: Iterable[Past]) -> np.ndarray:
    """Flag the rows that have all of these lags and delayed inputs."""
    has_past = np.ones(len(data), bool)
    for past in set(pasts) - {Past(0, 0)}:
        layout = Layout(data.y.shape[1], data.u.shape[1], data.covariates.shape[1], *past)
        has_past &= layout.rows(data).complete
    return has_past


class Score(NamedTuple):
    """A model's scores on the held-out rows. It has no free run without inputs or covariates."""

    one_step: OneStep
    free_run: FreeRun | None

    @classmethod
    def of(cls, model: Model, split: Split, rivals: Sequence[Past] = ()) -> "Score":
        """Score a model on the held-out rows that its `rivals` can predict too."""
        has_input = split.data.u.size or split.data.covariates.size
        run = held_out_free_run(model, split, rivals) if has_input else None
        return cls(held_out_one_step(model, split, rivals), run)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The scores of a model and of its baseline, both fitted without the held-out `rows`."""

    switching: Score
    one_mode: Score
    n_modes: int
    rows: str
    converged: bool  # whether both fits did

    @property
    def leads(self) -> Array:
        """For each row, the log density under the model less that under its baseline."""
        return self.switching.one_step.log_densities - self.one_mode.one_step.log_densities

    @property
    def by_name(self) -> dict[str, Score]:
        """Each distinct model's score, under a name for a table."""
        switching = {f"{self.n_modes} modes": self.switching} if self.n_modes > 1 else {}
        return switching | {"1 mode": self.one_mode}

    @property
    def free_runs(self) -> FreeRuns | None:
        if (run := self.switching.free_run) is None:
            return None
        return FreeRuns(run, self.one_mode.free_run if self.n_modes > 1 else None)
