"""The report of a study, as a page and as a few lines for the terminal."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jmls.reporting.pages import number, write_page
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.results import StudyResults, method_label
from jmls.studies.pages.text import columns, interval, write_lines

_MOST_LISTED = 50
_MOST_LINES = 24


def write_study_page(path: FilePath, results: StudyResults, figures: Mapping[str, Any]) -> None:
    """`figures` has the PNG files `convergence` and `outcome`."""
    diverged = results.fits[results.fits["diverged"]]
    paired = results.paired[results.paired["method"] != "limit"]
    listed = ["method", *results.varied, "seed", "iteration", "message"]
    write_page(
        path,
        "study.html",
        study=results,
        figures=figures,
        summary=_summary_tables(results),
        paired=[_paired_row(row, results) for row in paired.to_dict("records")],
        coverage=[_coverage_row(row, results) for row in results.coverage.to_dict("records")],
        n_diverged=len(diverged),
        n_failed=diverged["failed"].sum(),
        diverged=diverged[listed].head(_MOST_LISTED).to_dict("records"),
    )


def write_main_result(path: FilePath, results: StudyResults) -> None:
    """Each arm's median error; in a study of coverage, that."""
    rows = [_coverage_row(row, results) for row in results.coverage.to_dict("records")] or [
        _heading(row, results)
        | {
            "Median error": _estimate(row, "median_error"),
            "Relative": number(row["median_relative_error"], 2),
            "CPU s": number(row["median_cpu_seconds"], 2),
            "Diverged or failed": f"{row['n_diverged']} of {row['n_runs']}",
        }
        for row in _arm_rows(results)
    ]
    entries = [[str(entry).replace("\n", " ") for entry in row.values()] for row in rows]
    lines = columns([list(rows[0]), *entries[:_MOST_LINES]])
    if len(rows) > _MOST_LINES:
        lines.append(f"The page has {len(rows) - _MOST_LINES} more rows.")
    if n_failed := results.summary.drop_duplicates("arm")["n_failed"].sum():
        lines.append(f"{n_failed} fit(s) raised an exception: see logs/{results.name}/.")
    write_lines(path, filter(None, [*lines, results.processor_warning]))


def _summary_tables(results: StudyResults) -> dict[str, list[dict[str, Any]]]:
    rows = _arm_rows(results)
    return {
        "errors": [_error_row(row, results) for row in rows],
        "costs": [_cost_row(row, results) for row in rows if row["method"] != "limit"],
    }


def _arm_rows(results: StudyResults) -> list[dict[str, Any]]:
    """A row for each set of fits. Cells share one where its method ignores a varied setting."""
    rows = []
    for _, cells in results.summary.groupby("arm", sort=False):
        ignored = [key for key in results.varied if cells[key].nunique() > 1]
        rows.append(cells.to_dict("records")[0] | dict.fromkeys(ignored, "any"))
    return sorted(rows, key=lambda row: row["method"] == "limit")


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
    shown = _heading(row, results) | {
        "CPU s": row["median_cpu_seconds"],
        "CPU s to the target": _estimate(row, "median_seconds_to_target"),
        "Reach the target": _percent(row["share_reaching_target"]),
    }
    if "auto" in results.settings["methods"]:
        shown["Beat the true model's likelihood"] = _percent(row["share_beating_truth"])
    return shown


def _paired_row(row: Mapping[str, Any], results: StudyResults) -> dict[str, Any]:
    by_method = row["differs_in"] == "method"
    baseline = row["baseline"]
    return _heading(row, results) | {
        "Against": method_label(baseline) if by_method else f"{row['differs_in']}={baseline}",
        "Pairs": f"{row['n_pairs']} of {row['n_pairs'] + row['n_left_out']}",
        "Mean difference": _estimate(row, "mean_difference"),
        "Median difference": _estimate(row, "median_difference"),
        "Median ratio": _estimate(row, "median_ratio"),
        "Lower on": _percent(row["share_lower"]),
    }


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
    method = "Limit" if row["method"] == "limit" else method_label(row["method"])
    return {key: row[key] for key in results.varied} | {"Method": method}


def _estimate(row: Mapping[str, Any], name: str) -> str:
    return interval(row[name], row[f"{name}_low"], row[f"{name}_high"], gap="\n")


def _percent(share: float) -> str | None:
    return None if pd.isna(share) else f"{share:.0%}"
