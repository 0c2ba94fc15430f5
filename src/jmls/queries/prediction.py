"""The mean of the outputs several steps ahead, or from the inputs alone: the free run."""

from collections.abc import Callable

import numpy as np

from jmls.data.regressors import with_regressors
from jmls.data.sequences import Data, held_values
from jmls.model.model import Model
from jmls.model.paths import MeanPath, Paths, has_known_chain
from jmls.queries.origins import Origins, advance_at_random
from jmls.support.checks import Array

_MOST_WARMUP = 50
_BATCH_NUMBERS = 200_000


def usual_warmup(given: Data) -> int:
    """Rows enough to learn the state from, and few beside a typical sequence."""
    return int(np.clip(np.median(np.diff(given.bounds)) // 5, 1, _MOST_WARMUP))


def predict_ahead(
    model: Model,
    given: Data,
    warmups: np.ndarray,
    horizon: int | None,
    n_paths: int,
    rng: np.random.Generator,
) -> tuple[Array, np.ndarray]:
    """The predictions (T, ny), and which rows have one. The other rows repeat the measurements.

    `warmups` has the rows at the start of each sequence that only tell the state.
    """
    starts, stops = given.bounds[:-1], given.bounds[1:]
    run = _Run(model, given, n_paths, rng)
    if horizon is None and not warmups.any():
        run.from_rest()
        return run.predictions, np.ones(len(given), dtype=bool)
    # The first origin of each sequence: its next row has all of its lags and delayed inputs.
    earliest = starts + model.delay + max(model.lags, 1) - 1
    first = np.maximum(earliest, starts + warmups - 1)
    is_predicted = np.arange(len(given)) > np.repeat(first, stops - starts)
    useful = first + 1 < stops
    starts, stops, earliest, first = (rows[useful] for rows in (starts, stops, earliest, first))
    if not useful.any():
        return run.predictions, is_predicted
    measured = run.predictions.copy()
    if horizon is None:
        seen = given.windows(list(zip(starts, first + 1, strict=True)))
        origins = Origins.at_each_row(model, seen)
        run.from_origins(origins, seen.bounds[1:] - 1, first, stops)
    else:
        origins = Origins.at_each_row(model, given)
        rows = np.concatenate([np.arange(*ends) for ends in zip(earliest, stops, strict=True)])
        ends = np.repeat(stops, stops - earliest)
        horizon = min(horizon, len(given))
        # Each row keeps the prediction that is written last, which is its farthest.
        run.from_origins(
            origins, rows[::-1], rows[::-1], np.minimum(rows + horizon + 1, ends)[::-1]
        )
    return np.where(is_predicted[:, None], run.predictions, measured), is_predicted


class _Run:
    """Writes the means of paths into `predictions`."""

    def __init__(self, model: Model, given: Data, n_paths: int, rng: np.random.Generator) -> None:
        self.model, self.given, self.rng = model, given, rng
        self.n_paths = None if has_known_chain(model) else n_paths
        self.predictions = held_values(given.y, given.bounds).copy()
        delayed = with_regressors(given, 0, model.delay)
        self.inputs = delayed.u * delayed.complete[:, None]

    def from_rest(self) -> None:
        """As `Model.simulate` starts."""
        model, bounds = self.model, self.given.bounds
        shape = len(bounds) - 1, self.n_paths or model.n_modes
        sizes = model.n_states, model.n_inputs, model.n_outputs
        zeros = (np.zeros((*shape, size)) for size in sizes)
        kind = Paths if self.n_paths else MeanPath
        self._follow(kind(model, None, *zeros), bounds[:-1] - 1, bounds[1:])

    def from_origins(
        self, origins: Origins, places: np.ndarray, rows: np.ndarray, stops: np.ndarray
    ) -> None:
        """From `places` among the origins, which are these `rows` of the data, up to `stops`."""
        model = self.model
        width = (model.n_states + model.n_inputs + model.n_outputs) * model.n_modes
        size = max(_BATCH_NUMBERS // (width * (self.n_paths or 1)), 1)
        for batch in np.array_split(np.arange(len(rows)), -(-len(rows) // size)):
            chosen = origins.chosen(places[batch])
            path = chosen.paths(self.n_paths, self.rng) if self.n_paths else chosen.mean_path()
            self._follow(path, rows[batch], stops[batch])

    def _follow(self, path: Paths | MeanPath, rows: np.ndarray, stops: np.ndarray) -> None:
        advance = self._stepper(path)
        with np.errstate(over="ignore", invalid="ignore"):
            for ahead in range(1, int((stops - rows).max())):
                now = np.minimum(rows + ahead, stops - 1)
                means = advance(self.inputs[now], self.given.covariates[now])
                inside = rows + ahead < stops
                self.predictions[now[inside]] = means[inside]

    def _stepper(self, path: Paths | MeanPath) -> Callable[[Array, Array], Array]:
        if isinstance(path, MeanPath):
            return path.advance
        return lambda u, covariates: advance_at_random(path, u, covariates, self.rng).mean(axis=1)
