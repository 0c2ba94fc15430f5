"""The report of a study, as a page, as a few lines for the terminal and as a LaTeX table."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jmls.reporting.pages import number, write_page
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.latex import tabular
from jmls.studies.pages.results import StudyResults, method_label, metric_label
from jmls.studies.pages.text import columns, interval, write_lines
from jmls.studies.plan.study import LIMIT, label_of

_MOST_LISTED = 50
_MOST_LINES = 24


def write_study_page(path: FilePath, results: StudyResults, figures: Iterable[FilePath]) -> None:
    """The PNG files are named `convergence`, `outcome`, and after the metrics."""
    diverged = results.fits[results.fits["diverged"]]
    paired = results.paired[results.paired["method"] != LIMIT].to_dict("records")
    listed = ["method", *results.varied, "seed", "iteration", "message"]
    rows, is_measured = _arm_rows(results), results.study.is_measured
    metrics = [
        {
            "name": name,
            "label": metric_label(name),
            "summary": [_metric_row(row, name, results) for row in rows],
            "paired": [_paired_row(row, results, f"{name}_") for row in paired],
        }
        for name in results.study.metrics
    ]
    write_page(
        path,
        "study.html",
        study=results,
        is_measured=is_measured,
        figures={Path(figure).stem: figure for figure in figures},
        errors=[] if is_measured else [_error_row(row, results) for row in rows],
        costs=[_cost_row(row, results) for row in rows if row["method"] != LIMIT],
        paired=[] if is_measured else [_paired_row(row, results) for row in paired],
        metrics=metrics,
        metric_failures=_metric_failures(results),
        coverage=[_coverage_row(row, results) for row in results.coverage.to_dict("records")],
        n_diverged=len(diverged),
        n_failed=diverged["failed"].sum(),
        diverged=diverged[listed].head(_MOST_LISTED).to_dict("records"),
    )


def write_main_result(path: FilePath, results: StudyResults) -> None:
    """Each arm's median error and metrics; in a study of coverage, that."""
    rows = [_coverage_row(row, results) for row in results.coverage.to_dict("records")]
    headings, *entries = _as_text(rows or _main_rows(results))
    lines = columns([headings, *entries[:_MOST_LINES]])
    if len(entries) > _MOST_LINES:
        lines.append(f"The page has {len(entries) - _MOST_LINES} more rows.")
    if n_failed := results.summary.drop_duplicates("arm")["n_failed"].sum():
        lines.append(f"{n_failed} fit(s) raised an exception: see logs/{results.name}/.")
    notes = *_metric_failures(results), results.processor_warning, results.seeds_warning
    write_lines(path, filter(None, [*lines, *notes]))


def write_latex_summary(path: FilePath, results: StudyResults) -> None:
    """The main result as a `tabular`, to be put in a paper by `\\input`."""
    note = f"Study {results.name}: medians over the seeds, with 95% bootstrap intervals."
    table = _as_text(_main_rows(results))
    write_lines(path, tabular(table, n_left=len(results.varied) + 1, comment=note))


def _as_text(rows: list[dict[str, Any]]) -> list[list[str]]:
    entries = ([number(entry).replace("\n", " ") for entry in row.values()] for row in rows)
    return [list(rows[0]), *entries]


def _main_rows(results: StudyResults) -> list[dict[str, Any]]:
    shown = []
    for row in _arm_rows(results):
        own = _heading(row, results)
        if not results.study.is_measured:
            own["Median error"] = _estimate(row, "median_error")
            own["Relative"] = number(row["median_relative_error"], 2)
        own |= {metric_label(m): _estimate(row, f"median_{m}") for m in results.study.metrics}
        if _has_likelihoods(results):
            own["Likelier than truth"] = _percent(row["share_beating_truth"])
        own["CPU s"] = number(row["median_cpu_seconds"], 2)
        shown.append(own | {"Diverged or failed": f"{row['n_diverged']} of {row['n_runs']}"})
    return shown


def _arm_rows(results: StudyResults) -> list[dict[str, Any]]:
    """A row for each set of fits. Cells share one where its method ignores a varied setting."""
    return [own.row | dict.fromkeys(results.varied, "any") | own.columns for own in results.arms]


def _has_likelihoods(results: StudyResults) -> bool:
    return not results.study.is_measured and results.summary["share_beating_truth"].notna().any()


def _metric_failures(results: StudyResults) -> list[str]:
    """For each metric that failed, how often, and the first traceback."""
    fits, failures = results.fits.drop_duplicates(["arm", "seed"]), []
    for name in results.study.metrics:
        failed = fits[fits[name].isna() & ~fits["diverged"]]
        for first in failed[:1].to_dict("records"):
            causes = re.split(
                f"(?m)^({'|'.join(results.study.metrics)}): ", first["metric_failures"]
            )
            failures.append(
                f"The metric {name} failed on {len(failed):,} of {len(fits):,} fits, which are "
                f"kept. On {first['method']}, seed {first['seed']}:\n"
                + causes[causes.index(name) + 1].strip()
            )
    return failures


def _metric_row(row: Mapping[str, Any], name: str, results: StudyResults) -> dict[str, Any]:
    return _heading(row, results) | {
        "Fits with a value": f"{row['n_runs'] - row[f'n_without_{name}']} of {row['n_runs']}",
        "Mean": _estimate(row, f"mean_{name}"),
        "Median": _estimate(row, f"median_{name}"),
    }


def _error_row(row: Mapping[str, Any], results: StudyResults) -> dict[str, Any]:
    shown = _heading(row, results) | {
        "Diverged": f"{row['n_diverged']} of {row['n_runs']}",
        "Mean error": _estimate(row, "mean_error"),
        "Median error": _estimate(row, "median_error"),
        "Median ratio to the limit": _estimate(row, "median_ratio_to_limit"),
        "Median relative error": _estimate(row, "median_relative_error"),
        "That over the limit's": _estimate(row, "median_relative_error_over_limits"),
    }
    if row["n_in_mean"] < row["n_runs"]:
        shown["Mean error"] += f"\nof {row['n_in_mean']} runs"
    return shown


def _cost_row(row: Mapping[str, Any], results: StudyResults) -> dict[str, Any]:
    shown = _heading(row, results) | {"CPU s": row["median_cpu_seconds"]}
    if not results.study.is_measured:
        shown["CPU s to the target"] = _estimate(row, "median_seconds_to_target")
        shown["Reach the target"] = _percent(row["share_reaching_target"])
    if _has_likelihoods(results):
        shown["Beat the true model's likelihood"] = _percent(row["share_beating_truth"])
    return shown | {"With a warning": f"{row['n_warned']} of {row['n_runs']}"}


def _paired_row(row: Mapping[str, Any], results: StudyResults, prefix: str = "") -> dict[str, Any]:
    """Of the error, or of the metric whose columns have this prefix."""
    key, baseline = row["differs_in"], row["baseline"]
    n_pairs, n_left_out = row[f"{prefix}n_pairs"], row[f"{prefix}n_left_out"]
    shown = _heading(row, results) | {
        "Against": method_label(baseline) if key == "method" else label_of({key: baseline}),
        "Pairs": f"{n_pairs} of {n_pairs + n_left_out}",
        "Mean difference": _estimate(row, f"{prefix}mean_difference"),
        "Median difference": _estimate(row, f"{prefix}median_difference"),
    }
    if "log_likelihood" not in prefix and results.paired[f"{prefix}median_ratio"].notna().any():
        shown["Median ratio"] = _estimate(row, f"{prefix}median_ratio")
    return shown | {"Lower on": _percent(row[f"{prefix}share_lower"])}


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
    method = "Limit" if row["method"] == LIMIT else method_label(row["method"])
    return {key: row[key] for key in results.varied} | {"Method": method}


def _estimate(row: Mapping[str, Any], name: str) -> str:
    return interval(row[name], row[f"{name}_low"], row[f"{name}_high"], gap="\n")


def _percent(share: float) -> str | None:
    return None if pd.isna(share) else f"{share:.0%}"
