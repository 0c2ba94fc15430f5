"""What a study found: statistics over the seeds, and paired differences.

A diverged fit has an infinite error. It counts as that in medians and shares, is left out of means,
and is counted beside them. The runs of one system are resampled together.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jmls.studies.findings.intervals import Interval, bootstrap, mean_of, median_of
from jmls.studies.findings.outcomes import Columns, Outcomes, error_ratio, reported
from jmls.studies.findings.run_tables import free_name, tells_likelihood
from jmls.studies.plan.metrics import CPU_TIME, H2_ERROR
from jmls.studies.plan.study import CASE, LIMIT, Arm, Cell, Study, as_entry
from jmls.support.checks import Array


def summary_table(outcomes: Outcomes) -> Iterator[pd.DataFrame]:
    """Yield for each cell a table with a row for each method."""
    for cell in outcomes.study.cells:
        yield pd.DataFrame([_summary_row(outcomes, cell, arm) for arm in cell.arms.values()])


def _summary_row(outcomes: Outcomes, cell: Cell, arm: Arm) -> dict[str, Any]:
    study, fits = outcomes.study, outcomes.of(arm)
    group = study.settings["runs_per_system"]
    row = {"method": arm.method, **cell.columns, "cell": cell.label, "arm": arm.key}
    row |= {"n_runs": len(fits["diverged"]), "n_diverged": fits["diverged"].sum()}
    if H2_ERROR in study.metrics:
        row |= _against_truth(fits, outcomes.of(cell.arms[LIMIT]), tells_likelihood(arm), group)
    row |= median_of(fits[CPU_TIME.name], group).columns("median_cpu_seconds")
    row |= {"n_failed": fits["failed"].sum(), "n_warned": fits["has warning"].sum()}
    scores = {metric.name: fits[metric.name] for metric in study.metrics}
    for name in outcomes.reported_names:
        taken = [*scores, *(column.partition("_")[2] for column in row)]
        scores[free_name(name, taken)] = fits[reported(name)]
    for name, values in scores.items():
        row |= mean_of(values, group).columns(f"mean_{name}")
        row |= median_of(values, group).columns(f"median_{name}")
        row[f"n_without_{name}"] = np.isnan(values).sum()
        if f"gaps in {name}" in fits:
            row[f"n_iterates_without_{name}"] = fits[f"gaps in {name}"].sum()
    return row


def _against_truth(
    fits: Columns, limit: Columns, has_likelihood: bool, group: int
) -> dict[str, Any]:
    """Return the summary columns that compare the fits with the true model and the limit."""
    finite = fits["error"][np.isfinite(fits["error"])]
    ratios = error_ratio(fits["error"], limit["error"])
    return {
        "n_in_mean": len(finite),
        "sd_error": finite.std(ddof=1) if len(finite) > 1 else np.nan,
        **mean_of(fits["relative_error"], group).columns("mean_relative_error"),
        **median_of(fits["relative_error"], group).columns("median_relative_error"),
        **median_of(ratios, group).columns("median_ratio_to_limit"),
        **_ratio_of_medians(fits, limit, group).columns("median_relative_error_over_limits"),
        "share_reaching_target": np.isfinite(fits["seconds_to_target"]).mean(),
        **median_of(fits["seconds_to_target"], group).columns("median_seconds_to_target"),
        "share_beating_truth": fits["beats_truth"].mean() if has_likelihood else np.nan,
        "n_points": fits["n points"].sum(),
        "n_unstable_points": fits["n unstable"].sum(),
    }


def _ratio_of_medians(fits: Columns, limit: Columns, group: int) -> Interval:
    return bootstrap(
        lambda *errors: error_ratio(*(np.median(drawn, axis=(1, 2)) for drawn in errors)),
        *(own["relative_error"].reshape(-1, group) for own in (fits, limit)),
    )


def paired_table(outcomes: Outcomes) -> Iterator[pd.DataFrame]:
    """Yield seed-by-seed differences in the metrics and times between arms and baselines.

    An arm and its baseline differ only in the method or in one varied setting.

    Among methods, the baseline is the first. Among a setting's values, it is the one that the
    study would have without `vary` if that is listed, or else the first. Cases are paired with the
    first case only where they share its data.
    """
    study = outcomes.study
    names = ["method", *study.columns, "cell", "differs_in", "baseline"]
    metrics, group = [*study.metrics, CPU_TIME], study.settings["runs_per_system"]
    kinds = _differences(np.ones(1), np.ones(1), 1)
    names += [metric.paired_prefix + kind for metric in metrics for kind in kinds]
    yield pd.DataFrame(columns=names)
    for cell, arm, key, value, baseline in _pairs(study):
        own, other = outcomes.of(arm), outcomes.of(baseline)
        row = [arm.method, *cell.columns.values(), cell.label, key, as_entry(value)]
        for metric in metrics:
            row += _differences(own[metric.name], other[metric.name], group).values()
        yield pd.DataFrame([row], columns=names)


def _pairs(study: Study) -> Iterator[tuple[Cell, Arm, str, Any, Arm]]:
    """Yield each cell and arm, the setting and value that make a baseline, and that baseline."""
    by_values = {repr(cell.values): cell for cell in study.cells}
    first_method = study.methods[0]
    for cell in study.cells:
        for method in study.methods:
            own, others = cell.arms[method], [("method", first_method, cell.arms[first_method])]
            for key, values in study.varied.items():
                usual = study.usual_value(key, method)
                value = values[values.index(usual) if usual in values else 0]
                others.append(
                    (key, value, by_values[repr(cell.values | {key: value})].arms[method])
                )
            for key, value, arm in others:
                if arm.key != own.key and (key != CASE or arm.data_key == own.data_key):
                    yield cell, own, key, value, arm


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
