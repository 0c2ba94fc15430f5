"""The report of a study, as a page and as a few lines for the terminal."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jmls.reporting.pages import number, write_page
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.text import columns, interval, write_lines
from jmls.studies.plan.metrics import CPU_TIME, H2_ERROR, Metric
from jmls.studies.plan.study import LIMIT

_MOST_LISTED = 50
_MOST_LINES = 24


def write_study_page(path: FilePath, results: StudyResults, figures: Iterable[FilePath]) -> None:
    """Write the page, given the PNG files of the study's `figures`."""
    files, rows = {Path(figure).stem: figure for figure in figures}, _arm_rows(results)
    paired = results.paired[results.paired["method"] != LIMIT].to_dict("records")
    sections = [
        {
            "label": results.labels.metric(metric),
            "meaning": metric.meaning,
            "is_error": metric == H2_ERROR,
            "figures": [_figure(results, metric, files[name]) for name in names],
            "summary": [_metric_row(row, metric, results) for row in rows],
            "paired": _paired_rows(paired, metric, results),
        }
        for metric, names in results.study.figures.items()
    ]
    counts = results.summary.drop_duplicates("arm")[["n_diverged", "n_failed"]].sum()
    write_page(
        path,
        "study.html",
        study=results,
        is_measured=results.study.arms[0].is_measured,
        has_h2_error=H2_ERROR in results.study.metrics,
        metrics=sections,
        costs=[_cost_row(row, results) for row in rows if row["method"] != LIMIT],
        paired_times=_paired_rows(paired, CPU_TIME, results),
        metric_failures=_metric_failures(results),
        coverage=[_coverage_row(row, results) for row in results.coverage.to_dict("records")],
        **counts.to_dict(),
        diverged=_diverged_rows(results) if counts["n_diverged"] else [],
    )


def _figure(results: StudyResults, metric: Metric, file: FilePath) -> dict[str, Any]:
    """Return a figure's file and caption, and whether it is a single narrow panel."""
    name, is_narrow = Path(file).stem, False
    caption = "Where the fits end, and the time that they take."
    if name == metric.convergence_figure:
        caption = "The median as the fits proceed."
    for setting in results.study.swept:
        if name == metric.sweep_figure(setting):
            caption = f"Where the fits end, for each value of “{results.labels.setting(setting)}”."
            is_narrow = len(results.cells) == results.summary[setting].nunique()
    return {"file": file, "caption": caption, "is_narrow": is_narrow}


def _diverged_rows(results: StudyResults) -> list[dict[str, Any]]:
    """Return table rows for the fits that diverged, up to `_MOST_LISTED` of them."""
    rows: list[dict[str, Any]] = []
    for part in results.distinct_fits():
        for row in part[part["diverged"]][: _MOST_LISTED - len(rows)].to_dict("records"):
            facts = {name.capitalize(): row[name] for name in ("seed", "iteration", "message")}
            rows.append(_heading(row, results) | facts)
    return rows


def write_main_result(path: FilePath, results: StudyResults) -> None:
    """Write each arm's median error and metrics as text, or the coverage if it is measured."""
    rows = [_coverage_row(row, results) for row in results.coverage.to_dict("records")]
    headings, *entries = _as_text(rows or _main_rows(results))
    lines = columns([headings, *entries[:_MOST_LINES]])
    if len(entries) > _MOST_LINES:
        lines.append(f"The page has {len(entries) - _MOST_LINES} more rows.")
    if n_failed := results.summary.drop_duplicates("arm")["n_failed"].sum():
        lines.append(f"{n_failed} fit(s) raised an exception: see logs/{results.name}/.")
    notes = *_metric_failures(results), results.processor_warning, results.seeds_warning
    write_lines(path, filter(None, [*lines, *notes]))


def _as_text(rows: list[dict[str, Any]]) -> list[list[str]]:
    entries = ([number(entry).replace("\n", " ") for entry in row.values()] for row in rows)
    return [list(rows[0]), *entries]


def _main_rows(results: StudyResults) -> list[dict[str, Any]]:
    shown, has_likelihoods = [], _has_likelihoods(results)
    for row in _arm_rows(results):
        own = _heading(row, results)
        for metric in results.study.metrics:
            label = results.labels.metric(metric, "Median error" if metric == H2_ERROR else None)
            own[label] = _estimate(row, f"median_{metric.name}")
            if metric == H2_ERROR:
                own["Relative"] = number(row["median_relative_error"], 2)
        if has_likelihoods:
            own["Likelier than truth"] = _percent(row["share_beating_truth"])
        own["CPU s"] = number(row["median_cpu_seconds"], 2)
        shown.append(own | {"Diverged or failed": f"{row['n_diverged']} of {row['n_runs']}"})
    return shown


def _arm_rows(results: StudyResults) -> list[dict[str, Any]]:
    """Return a summary row for each arm, with "any" for a varied setting that it ignores."""
    return [own.row | dict.fromkeys(results.varied, "any") | own.columns for own in results.arms]


def _has_likelihoods(results: StudyResults) -> bool:
    """Return whether some method's likelihood is compared with that of a true model."""
    shares = results.summary.get("share_beating_truth")
    return shares is not None and bool(shares.notna().any())


def _metric_failures(results: StudyResults) -> list[str]:
    """Return for each metric that failed how often it did, and the first traceback."""
    names = [metric.name for metric in results.study.metrics if metric != H2_ERROR]
    counts, firsts, n_fits = Counter[str](), dict[str, Any](), 0
    if names:
        for fits in results.distinct_fits():
            n_fits += len(fits)
            for name in names:
                if len(failed := fits[fits[name].isna() & ~fits["diverged"]]):
                    counts[name] += len(failed)
                    firsts.setdefault(name, failed.iloc[0])
    failures = []
    for name, first in firsts.items():
        causes = re.split(f"(?m)^({'|'.join(names)}): ", first["metric_failures"])
        failures.append(
            f"The metric {name} failed on {counts[name]:,} of {n_fits:,} fits, which are "
            f"kept. On {first['method']}, seed {first['seed']}:\n"
            + causes[causes.index(name) + 1].strip()
        )
    return failures + _curve_failures(results)


def _curve_failures(results: StudyResults) -> list[str]:
    """Return for each metric how often it failed on an iterate other than a fit's last."""
    gaps = results.summary.drop_duplicates("arm").filter(like="n_iterates_without_").sum()
    return [
        f"The metric {str(column).removeprefix('n_iterates_without_')} has no value for {count:,} "
        f"earlier iterate(s), which its curves leave out: see logs/{results.name}/h2_errors/."
        for column, count in gaps.items()
        if count
    ]


def _metric_row(row: Mapping[str, Any], metric: Metric, results: StudyResults) -> dict[str, Any]:
    n_runs, name = row["n_runs"], metric.name
    shown = _heading(row, results)
    if metric == H2_ERROR:
        shown["Diverged"] = f"{row['n_diverged']} of {n_runs}"
    else:
        shown["Fits with a value"] = f"{n_runs - row[f'n_without_{name}']} of {n_runs}"
    shown |= {"Mean": _estimate(row, f"mean_{name}"), "Median": _estimate(row, f"median_{name}")}
    if metric == H2_ERROR:
        shown["Median ratio to the limit"] = _estimate(row, "median_ratio_to_limit")
        shown["Median relative error"] = _estimate(row, "median_relative_error")
        shown["That over the limit's"] = _estimate(row, "median_relative_error_over_limits")
        if row["n_in_mean"] < n_runs:
            shown["Mean"] += f"\nof {row['n_in_mean']} runs"
    return shown


def _cost_row(row: Mapping[str, Any], results: StudyResults) -> dict[str, Any]:
    shown = _heading(row, results) | {"CPU s": _estimate(row, "median_cpu_seconds")}
    if H2_ERROR in results.study.metrics:
        shown["CPU s to the target"] = _estimate(row, "median_seconds_to_target")
        shown["Reach the target"] = _percent(row["share_reaching_target"])
    if _has_likelihoods(results):
        shown["Beat the true model's likelihood"] = _percent(row["share_beating_truth"])
    return shown | {"With a warning": f"{row['n_warned']} of {row['n_runs']}"}


def _paired_rows(
    paired: Iterable[Mapping[str, Any]], metric: Metric, results: StudyResults
) -> list[dict[str, Any]]:
    prefix, labels, has_ratios = metric.paired_prefix, results.labels, results.has_ratios(metric)
    rows = []
    for row in paired:
        key, baseline = row["differs_in"], row["baseline"]
        n_pairs, n_left_out = row[f"{prefix}n_pairs"], row[f"{prefix}n_left_out"]
        shown = _heading(row, results) | {
            "Against": labels.method(baseline) if key == "method" else labels.cell({key: baseline}),
            "Pairs": f"{n_pairs} of {n_pairs + n_left_out}",
            "Mean difference": _estimate(row, f"{prefix}mean_difference"),
            "Median difference": _estimate(row, f"{prefix}median_difference"),
        }
        if has_ratios:
            shown["Median ratio"] = _estimate(row, f"{prefix}median_ratio")
        rows.append(shown | {"Lower on": _percent(row[f"{prefix}share_lower"])})
    return rows


def _coverage_row(row: Mapping[str, Any], results: StudyResults) -> dict[str, Any]:
    share, low, high = (100 * row[f"share_covered{end}"] for end in ("", "_low", "_high"))
    return _heading(row, results) | {
        "Quantity": row["kind"],
        "Level": _percent(row["level"]),
        "Covered, %": interval(share, low, high),
        "Intervals": row["n_intervals"],
        "Flagged": _percent(row["share_flagged"]),
    }


def _heading(row: Mapping[str, Any], results: StudyResults) -> dict[str, Any]:
    labels = results.labels
    varied = {labels.setting(key): labels.value(row[key]) for key in results.varied}
    return varied | {"Method": labels.brief_method(row["method"])}


def _estimate(row: Mapping[str, Any], name: str) -> str:
    return interval(row[name], row[f"{name}_low"], row[f"{name}_high"], gap="\n")


def _percent(share: float) -> str | None:
    return None if pd.isna(share) else f"{share:.0%}"
