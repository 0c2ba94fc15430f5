"""The tables with a row for each fit or iterate. Each comes in parts of at most one block."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jmls.studies.findings.outcomes import Outcomes, error_ratio, reported
from jmls.studies.findings.runs import Runs
from jmls.studies.plan.metrics import H2_ERROR
from jmls.studies.plan.study import AUTO, LIMIT, Arm, Cell

_MOST_ITERATES_IN_A_PART = 20_000


def error_table(outcomes: Outcomes) -> Iterator[pd.DataFrame]:
    """Yield a row for each cell, listed method, seed, stored iterate and true mode."""
    for cell, method, runs, rows in _iterates(outcomes):
        n_modes, owner = runs.h2_error.shape[1], runs.owner[rows]
        yield pd.DataFrame(
            {
                "method": method,
                "seed": runs.seed[owner].repeat(n_modes),
                "iteration": runs.iteration[rows].repeat(n_modes),
                "cpu_seconds": runs.cpu_seconds[rows].round(7).repeat(n_modes),
                "mode": np.tile(np.arange(n_modes), len(owner)),
                "h2_error": runs.h2_error[rows].ravel(),
                "relative_h2_error": (runs.h2_error[rows] / runs.true_norm[owner]).ravel(),
                **cell.columns,
                "circle_error": runs.circle_error[rows].ravel(),
                "diverged": runs.diverged[owner].repeat(n_modes),
            }
        )


def metric_curve_table(outcomes: Outcomes) -> Iterator[pd.DataFrame]:
    """Yield a row for each cell, listed method, seed and stored iterate.

    There are none unless the study asks for `metric_curves`, or a method reports numbers.
    """
    study = outcomes.study
    for cell, method, runs, rows in _iterates(outcomes):
        columns: dict[str, Any] = {
            "method": method,
            "seed": runs.seed[runs.owner[rows]],
            "iteration": runs.iteration[rows],
            "cpu_seconds": runs.cpu_seconds[rows].round(7),
            **cell.columns,
            **{m.name: runs.at_each_iterate(m)[rows] for m in study.metrics_with_curves},
            "diverged": runs.diverged[runs.owner[rows]],
        }
        for name in outcomes.reported_names:
            columns[free_name(name, columns)] = runs.numbers(name)[rows]
        if not (cell.arms[method].metric_curves or outcomes.reported_names):
            yield pd.DataFrame(columns=list(columns))
            return
        yield pd.DataFrame(columns)


def fit_table(outcomes: Outcomes) -> Iterator[pd.DataFrame]:
    """Yield a row for each cell, method and seed."""
    for cell in outcomes.study.cells:
        for arm in cell.arms.values():
            done = 0
            for runs in outcomes.runs[arm.key]:
                rows = slice(done, done + len(runs.seed))
                done = rows.stop
                yield pd.DataFrame(_fit_columns(outcomes, cell, arm, runs, rows))


def tells_likelihood(arm: Arm) -> bool:
    """Return whether the arm's fits record their log-likelihood and the true model's."""
    return arm.stock_method in (None, AUTO)


def free_name(name: str, taken: Collection[str]) -> str:
    """Return a column name for a reported number, prefixed with `reported_` while `taken`."""
    return free_name(f"reported_{name}", taken) if name in taken else name


def _fit_columns(
    outcomes: Outcomes, cell: Cell, arm: Arm, runs: Runs, rows: slice
) -> dict[str, Any]:
    ends = {name: values[rows] for name, values in outcomes.of(arm).items()}
    metrics = outcomes.study.metrics
    columns = {"method": arm.method, **cell.columns, "seed": runs.seed}
    columns |= {"iteration": runs.iteration[runs.last], "cpu_seconds": ends["cpu_seconds"]}
    likelihoods: dict[str, Any] = {"log_likelihood": runs.log_likelihood}
    if H2_ERROR in metrics:
        of_limit = outcomes.of(cell.arms[LIMIT])["error"][rows]
        columns |= {name: ends[name] for name in ("error", "relative_error")}
        columns["ratio_to_limit"] = error_ratio(ends["error"], of_limit)
        columns |= {name: ends[name] for name in ("seconds_to_target", "unstable")}
        likelihoods["true_log_likelihood"] = runs.true_log_likelihood
        likelihoods["beats_truth"] = ends["beats_truth"] if tells_likelihood(arm) else None
    columns |= {"diverged": runs.diverged, **likelihoods}
    columns |= {"message": runs.message, "failed": ends["failed"]}
    columns |= {"processor": runs.processor, "versions": runs.versions, "arm": arm.key}
    columns |= {metric.name: ends[metric.name] for metric in metrics}
    if arm.metrics:
        columns["metric_failures"] = runs.metric_failures
    for name in outcomes.reported_names:
        columns[free_name(name, columns)] = ends[reported(name)]
    return columns


def _iterates(outcomes: Outcomes) -> Iterator[tuple[Cell, str, Runs, slice]]:
    """Yield the iterates of each cell's listed methods, as runs and a slice of their iterates."""
    for cell in outcomes.study.cells:
        for method in outcomes.study.methods:
            for runs in outcomes.runs[cell.arms[method].key]:
                for first in range(0, len(runs.iteration), _MOST_ITERATES_IN_A_PART):
                    yield cell, method, runs, slice(first, first + _MOST_ITERATES_IN_A_PART)
