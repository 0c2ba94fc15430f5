"""The error over the seeds, as a function of CPU time and of the iteration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jmls.studies.findings.runs import Runs
from jmls.studies.plan.study import LIMIT, Study
from jmls.support.checks import Array

AXES = ("cpu_seconds", "iteration")
ALL_MODES = "all"
_MAX_POINTS = 80


def curve_table(study: Study, runs: Mapping[str, Runs]) -> pd.DataFrame:
    """One row for each cell, method, axis, mode and point. The limit has a single point."""
    if study.is_measured:
        names = "method", *study.columns, "cell", "axis", "mode", "at"
        return pd.DataFrame(columns=[*names, *statistics(np.ones((1, 1)))])
    parts = []
    for cell in study.cells:
        for method, arm in cell.arms.items():
            own = runs[arm.key]
            modes = {ALL_MODES: own.error} | {str(k): e for k, e in enumerate(own.circle_error.T)}
            for axis in AXES:
                grid = np.array([np.inf]) if method == LIMIT else grid_of(own, axis)
                latest = own.latest(axis, grid)
                head = {"method": method, **cell.columns, "cell": cell.label, "axis": axis}
                for mode, errors in modes.items():
                    row = head | {"mode": mode, "at": grid} | statistics(errors[latest])
                    parts.append(pd.DataFrame(row))
    return pd.concat(parts, ignore_index=True)


def end_of(runs: Runs, axis: str) -> float:
    """How far the median run gets. Diverged runs count only if there are no others."""
    ends = getattr(runs, axis)[runs.last]
    return float(np.median(ends if runs.diverged.all() else ends[~runs.diverged]))


def grid_of(runs: Runs, axis: str, end: float | None = None) -> Array:
    """Points from the typical first iterate to `end`, by default that of the median run."""
    progress, end = getattr(runs, axis), end_of(runs, axis) if end is None else end
    stored = np.unique(progress[(progress > 0) & (progress <= end)])
    if len(stored) <= _MAX_POINTS and axis == "iteration":
        return stored.astype(float) if stored.size else np.ones(1)
    low = max(np.median(progress[np.minimum(runs.first + 1, runs.last)]), 1e-6)
    return np.geomspace(low, max(end, low), _MAX_POINTS)


def statistics(errors: Array) -> dict[str, Any]:
    """Of (runs, points) errors. A run that ever diverges is in no mean, lest the curve jump."""
    finite = errors[np.isfinite(errors).all(axis=1)]
    lower, upper = np.quantile(errors, [0.25, 0.75], axis=0, method="inverted_cdf")
    return {
        "n_in_mean": len(finite),
        "mean": finite.mean(axis=0) if len(finite) else np.nan,
        "sd": finite.std(axis=0, ddof=1) if len(finite) > 1 else np.nan,
        "median": np.median(errors, axis=0),
        "lower_quartile": lower,
        "upper_quartile": upper,
    }
