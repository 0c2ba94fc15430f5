"""A metric over the seeds, as a function of CPU time and of the iteration."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jmls.studies.findings.outcomes import Outcomes
from jmls.studies.findings.runs import Runs, joined
from jmls.studies.plan.metrics import H2_ERROR, Metric
from jmls.studies.plan.study import LIMIT
from jmls.support.checks import Array

AXES = ("cpu_seconds", "iteration")
ALL_MODES = "all"
MOST_SEEDS_IN_A_CURVE = 10_000  # more would fill the memory, and move no line that one can see
_MAX_POINTS = 80


def curve_table(outcomes: Outcomes) -> Iterator[pd.DataFrame]:
    """Yield a row for each cell, method, metric, axis, mode and point. The limit has one point."""
    study = outcomes.study
    names = ["method", *study.columns, "cell", "axis", "mode", "at"]
    yield pd.DataFrame(columns=[*names, *statistics(np.ones((1, 1))), "curve_of"])
    if study.metrics_with_curves:
        for cell in study.cells:
            for method, arm in cell.arms.items():
                runs, parts = _first_runs(outcomes.runs[arm.key]), []
                for axis in AXES:
                    grid = np.array([np.inf]) if method == LIMIT else grid_of(runs, axis)
                    latest = runs.latest(axis, grid)
                    head = {"method": method, **cell.columns, "cell": cell.label, "axis": axis}
                    for metric in study.metrics_with_curves:
                        for mode, values in _by_mode(runs, metric).items():
                            row = head | {"mode": mode, "at": grid} | statistics(values[latest])
                            parts.append(pd.DataFrame(row | {"curve_of": metric.name}))
                yield pd.concat(parts)


def _first_runs(parts: Iterable[Runs]) -> Runs:
    kept, room = [], MOST_SEEDS_IN_A_CURVE
    for part in parts:
        kept.append(part if len(part.seed) <= room else part.take(np.arange(room)))
        room -= len(part.seed)
        if room <= 0:
            break
    return joined(kept)


def _by_mode(runs: Runs, metric: Metric) -> dict[str, Array]:
    """Return a metric's value for each iterate, and for the H2 error also that of each mode."""
    modes = enumerate(runs.circle_error.T) if metric == H2_ERROR else ()
    return {ALL_MODES: runs.at_each_iterate(metric)} | {str(k): errors for k, errors in modes}


def end_of(runs: Runs, axis: str) -> float:
    """Return where the median run ends on the axis. Diverged runs count only if all diverged."""
    ends = getattr(runs, axis)[runs.last]
    return float(np.median(ends if runs.diverged.all() else ends[~runs.diverged]))


def grid_of(runs: Runs, axis: str, end: float | None = None) -> Array:
    """Return points from the typical first iterate to `end`, by default the median run's end."""
    progress, end = getattr(runs, axis), end_of(runs, axis) if end is None else end
    stored = np.unique(progress[(progress > 0) & (progress <= end)])
    if len(stored) <= _MAX_POINTS and axis == "iteration":
        return stored.astype(float) if stored.size else np.ones(1)
    low = max(np.median(progress[np.minimum(runs.first + 1, runs.last)]), 1e-6)
    return np.geomspace(low, max(end, low), _MAX_POINTS)


def statistics(values: Array) -> dict[str, Any]:
    """Return statistics over the runs for values of shape (runs, points), ignoring NaN.

    A run that ever diverges is left out of the mean at every point, so that the curve does not
    jump.
    """
    finite = values[np.isfinite(values).all(axis=1)]
    quantile, median_of = np.quantile, np.median
    if np.isnan(values).any():  # these are many times slower
        quantile, median_of = np.nanquantile, np.nanmedian
    with warnings.catch_warnings(action="ignore"):  # numpy warns of points with no value
        lower, upper = quantile(values, [0.25, 0.75], axis=0, method="inverted_cdf")
        median = median_of(values, axis=0)
    return {
        "n_in_mean": len(finite),
        "mean": finite.mean(axis=0) if len(finite) else np.nan,
        "sd": finite.std(axis=0, ddof=1) if len(finite) > 1 else np.nan,
        "median": median,
        "lower_quartile": lower,
        "upper_quartile": upper,
    }
