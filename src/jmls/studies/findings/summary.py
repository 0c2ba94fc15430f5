"""What a study found: each fit's outcome, statistics over the seeds, and paired differences.

A diverged fit has an infinite error. It counts as that in medians and shares, is left out of means,
and is counted beside them. The runs of one system are resampled together.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jmls.studies.findings.intervals import Interval, bootstrap, mean_of, median_of
from jmls.studies.findings.runs import Runs
from jmls.studies.plan.study import AUTO, CASE, LIMIT, Cell, Study, as_entry
from jmls.support.checks import Array

_NEED_A_TRUTH = (
    *("error", "relative_error", "ratio_to_limit", "seconds_to_target", "unstable"),
    *("true_log_likelihood", "beats_truth"),
)


def fit_table(study: Study, runs: Mapping[str, Runs]) -> pd.DataFrame:
    """One row for each cell, method and seed."""
    parts = [
        pd.DataFrame({"method": method, **cell.columns, **_outcomes(study, cell, method, runs)})
        for cell in study.cells
        for method in cell.arms
    ]
    return pd.concat(parts, ignore_index=True)


def summary_table(study: Study, runs: Mapping[str, Runs]) -> pd.DataFrame:
    """One row for each cell and method."""
    rows, group = [], study.settings["runs_per_system"]
    for cell in study.cells:
        for method, arm in cell.arms.items():
            own, fits = runs[arm.key], _outcomes(study, cell, method, runs)
            row = {"method": method, **cell.columns, "cell": cell.label, "arm": arm.key}
            row |= {"n_runs": len(own.seed), "n_diverged": own.diverged.sum()}
            if study.is_measured:
                row["median_cpu_seconds"] = np.median(fits["cpu_seconds"])
            else:
                row |= _against_truth(own, runs[cell.arms[LIMIT].key], fits, group)
            row["n_failed"] = fits["failed"].sum()
            row["n_warned"] = ((own.message != "") & ~own.diverged).sum()
            for name in study.metrics:
                row |= mean_of(fits[name], group).columns(f"mean_{name}")
                row |= median_of(fits[name], group).columns(f"median_{name}")
                row[f"n_without_{name}"] = np.isnan(fits[name]).sum()
            rows.append(row)
    return pd.DataFrame(rows)


def _against_truth(own: Runs, limit: Runs, fits: Mapping[str, Any], group: int) -> dict[str, Any]:
    finite = fits["error"][np.isfinite(fits["error"])]
    beats_truth = fits["beats_truth"]
    return {
        "n_in_mean": len(finite),
        **mean_of(fits["error"], group).columns("mean_error"),
        "sd_error": finite.std(ddof=1) if len(finite) > 1 else np.nan,
        **median_of(fits["error"], group).columns("median_error"),
        **mean_of(fits["relative_error"], group).columns("mean_relative_error"),
        **median_of(fits["relative_error"], group).columns("median_relative_error"),
        **median_of(fits["ratio_to_limit"], group).columns("median_ratio_to_limit"),
        **_ratio_of_medians(own, limit, group).columns("median_relative_error_over_limits"),
        "median_cpu_seconds": np.median(fits["cpu_seconds"]),
        "share_reaching_target": np.isfinite(fits["seconds_to_target"]).mean(),
        **median_of(fits["seconds_to_target"], group).columns("median_seconds_to_target"),
        "share_beating_truth": np.nan if beats_truth is None else beats_truth.mean(),
        "n_points": own.h2_error[~own.failure].size,
        "n_unstable_points": own.unstable.sum(),
    }


def paired_table(study: Study, runs: Mapping[str, Runs]) -> pd.DataFrame:
    """Final errors and metrics minus a baseline's, seed by seed, where only one thing differs.

    Among methods, the baseline is the first. Among a setting's values, it is the one that the
    study would have without `vary` if that is listed, or else the first. Cases are paired with the
    first case only where they share its data.
    """
    names = ["method", *study.columns, "cell", "differs_in", "baseline"]

    def differences(own: Runs, other: Runs) -> dict[str, Any]:
        group, row = study.settings["runs_per_system"], dict[str, Any]()
        if not study.is_measured:
            row |= _differences(own.error[own.last], other.error[other.last], group)
        for name in study.metrics:
            found = _differences(own.metric(name), other.metric(name), group)
            row |= {f"{name}_{column}": value for column, value in found.items()}
        return row

    rows = []
    for cell, method, key, value, baseline in _pairs(study):
        head = [method, *cell.columns.values(), cell.label, key, as_entry(value)]
        found = differences(runs[cell.arms[method].key], runs[baseline])
        rows.append(dict(zip(names, head, strict=True)) | found)
    some = runs[study.arms[0].key]
    return pd.DataFrame(rows, columns=None if rows else [*names, *differences(some, some)])


def error_ratio(errors: Array, others: Array) -> Array:
    """`errors / others`, but `inf` wherever the error is, and NaN where only the other is."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.select([np.isinf(errors), np.isinf(others)], [np.inf, np.nan], errors / others)


def _ratio_of_medians(own: Runs, limit: Runs, group: int) -> Interval:
    return bootstrap(
        lambda *errors: error_ratio(*(np.median(drawn, axis=(1, 2)) for drawn in errors)),
        *(runs.relative_error[runs.last].reshape(-1, group) for runs in (own, limit)),
    )


def _outcomes(study: Study, cell: Cell, method: str, runs: Mapping[str, Runs]) -> dict[str, Any]:
    arm = cell.arms[method]
    own = runs[arm.key]
    limit = own if study.is_measured else runs[cell.arms[LIMIT].key]
    beats_truth = own.log_likelihood > own.true_log_likelihood
    outcomes = {
        "seed": own.seed,
        "iteration": own.iteration[own.last],
        "cpu_seconds": own.cpu_seconds[own.last],
        "error": own.error[own.last],
        "relative_error": own.relative_error[own.last],
        "ratio_to_limit": error_ratio(own.error[own.last], limit.error[limit.last]),
        "seconds_to_target": own.seconds_to(study.settings["target_error"]),
        "unstable": own.unstable[own.last].any(axis=1),
        "diverged": own.diverged,
        "log_likelihood": own.log_likelihood,
        "true_log_likelihood": own.true_log_likelihood,
        "beats_truth": beats_truth if method == AUTO or arm.is_own else None,
        "message": own.message,
        "failed": own.traceback != "",
        "processor": own.processor,
        "versions": own.versions,
        "arm": arm.key,
        **{name: own.metric(name) for name in study.metrics},
        **({"metric_failures": own.metric_failures} if study.metrics else {}),
    }
    return {k: v for k, v in outcomes.items() if not (study.is_measured and k in _NEED_A_TRUTH)}


def _pairs(study: Study) -> Iterator[tuple[Cell, str, str, Any, str]]:
    """Each cell and method, what sets it apart from a baseline, and that baseline's arm."""
    by_values = {repr(cell.values): cell for cell in study.cells}
    first_method = study.methods[0]
    for cell in study.cells:
        for method in study.methods:
            others = [("method", first_method, cell.arms[first_method])]
            for key, values in study.varied.items():
                usual = (study.settings | study.settings.get(method, {})).get(key)
                value = usual if usual in values else values[0]
                others.append(
                    (key, value, by_values[repr(cell.values | {key: value})].arms[method])
                )
            for key, value, arm in others:
                own = cell.arms[method]
                if arm.key != own.key and (key != CASE or arm.data_key == own.data_key):
                    yield cell, method, key, value, arm.key


def _differences(errors: Array, baseline: Array, group: int) -> dict[str, Any]:
    is_scored = ~(np.isnan(errors) | np.isnan(baseline))
    both = np.isfinite(errors) & np.isfinite(baseline)
    own, other = (np.where(both, values, np.nan) for values in (errors, baseline))
    have_ratio = not ((own < 0).any() or (other < 0).any())
    ratios = error_ratio(own, other) if have_ratio else np.full(len(own), np.nan)
    return {
        "n_pairs": both.sum(),
        "n_left_out": (~both).sum(),
        **mean_of(own - other, group).columns("mean_difference"),
        **median_of(own - other, group).columns("median_difference"),
        **median_of(ratios, group).columns("median_ratio"),
        "share_lower": (errors < baseline)[is_scored].mean() if is_scored.any() else np.nan,
    }
