"""The mean of the outputs several steps ahead, or from the inputs alone: the free run."""

from collections.abc import Iterator

import numpy as np

from jmls.data.regressors import Rows, gaps_filled
from jmls.data.sequences import Data
from jmls.model.equations import Equations
from jmls.model.model import Model
from jmls.model.paths import MeanPath
from jmls.queries.origins import Origins
from jmls.support.checks import Array

_BATCH_NUMBERS = 200_000


def predict_ahead(
    model: Model,
    data: Data,
    warmups: np.ndarray,
    horizon: int | None,
    n_paths: int,
    rng: np.random.Generator,
) -> tuple[Array, np.ndarray]:
    """Return the predictions (T, ny), and which rows have one.

    `warmups` has the rows at the start of each sequence that only tell the state. They repeat the
    measurements, and any later row that no run can reach is NaN.
    """
    rows, lengths = model.layout.rows(data), np.diff(data.bounds)
    equations = Equations(model, rows)
    if horizon is None and not warmups.any():
        starts, origins = data.first_rows, Origins.at_rest(model, len(lengths))
        return _run(equations, starts, origins, n_paths, rng), starts >= 0

    least = model.delay + max(model.lags, 1)
    ends = data.first_rows + np.maximum(warmups, least).repeat(lengths)
    horizon = None if horizon is None or horizon >= lengths.max() else horizon
    wanted = ends if horizon is None else np.arange(len(data)) - horizon + 1
    is_warmup = np.arange(len(data)) < ends
    starts = np.where(is_warmup, -1, _run_starts(rows, wanted, rows.places >= least))
    predictions, firsts = np.full(data.y.shape, np.nan), np.unique(starts[starts >= 0])
    if len(firsts):
        if horizon is None:  # the filter need not see the other rows
            warm = data.windows(zip(data.first_rows[firsts], firsts, strict=True))
            origins = Origins.after_each_row(model, warm)[warm.bounds[1:] - 1]
        else:
            origins = Origins.after_each_row(model, data)[firsts - 1]
        predictions = _run(equations, starts, origins, n_paths, rng)
    return np.where(is_warmup[:, None], gaps_filled(data.y, data), predictions), starts >= 0


def _run_starts(rows: Rows, wanted: np.ndarray, has_past: np.ndarray) -> np.ndarray:
    """Return for each row the first row of the run that predicts it, or -1.

    A run starts from measured lags. So it starts at the last such row up to the `wanted` one, and
    runs through any gap, or else at the first such row of its sequence.
    """
    possible = np.r_[-1, np.flatnonzero(rows.complete & has_past), len(rows)]
    latest = possible[np.searchsorted(possible, wanted.clip(0, len(rows) - 1), side="right") - 1]
    starts = np.maximum(latest, possible[np.searchsorted(possible, rows.first_rows)])
    return np.where(starts <= np.arange(len(rows)), starts, -1)


def _run(
    equations: Equations,
    starts: np.ndarray,
    origins: Origins,
    n_paths: int,
    rng: np.random.Generator,
) -> Array:
    """Return each row's mean on its run from `starts`. `origins` has an entry for each run."""
    predictions = np.full(equations.rows.y.shape, np.nan)
    predicted = np.flatnonzero(starts >= 0)
    firsts = np.unique(starts[predicted])
    lasts = predicted[np.searchsorted(starts[predicted], firsts, side="right") - 1]
    is_exact = equations.has_known_chain
    width = sum(equations.maps.shape[2:]) * (equations.model.n_modes if is_exact else n_paths)
    for batch in _batches(lasts - firsts + 1, max(_BATCH_NUMBERS // width, 1)):
        first, last, own = firsts[batch], lasts[batch], origins[batch]
        n_steps = int((last - first).max()) + 1
        n_numbers = n_steps * (len(batch) * width + equations.maps[0].size)
        pieces = np.array_split(np.arange(n_steps), min(n_numbers // _BATCH_NUMBERS + 1, n_steps))
        path = (
            own.mean_path(equations, first)
            if is_exact
            else own.paths(equations, first, n_paths, rng)
        )
        for ahead in pieces:
            is_within = first + ahead[:, None] <= last
            t = np.minimum(first + ahead[:, None], last)
            if isinstance(path, MeanPath):
                with np.errstate(over="ignore", invalid="ignore"):
                    means = path.run(t)
            else:
                means = np.empty((*t.shape, equations.model.n_outputs))
                means.swapaxes(0, 1)[is_within.T] = path.advance(is_within.sum(axis=0), rng).means
            is_own = (starts[t] == first) & is_within
            predictions[t[is_own]] = means[is_own]
    return predictions


def _batches(lengths: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Yield groups of runs of about one length, since each takes as long as its longest."""
    classes = np.log2(lengths).astype(int)
    for members in (np.flatnonzero(classes == each) for each in np.unique(classes)):
        yield from np.array_split(members, -(-len(members) // size))
