"""The report page of a study, and that of the paper."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jmls.reporting.pages import number, write_page
from jmls.reporting.results import StudyResults, method_label

FilePath = str | os.PathLike[str]
_MOST_LISTED = 50


def write_study_page(path: FilePath, results: StudyResults, figures: Mapping[str, Any]) -> None:
    """`figures` has the PNG files `convergence` and `outcome`."""
    diverged = results.fits[results.fits["diverged"]]
    columns = ["method", *results.settings["vary"], "seed", "iteration", "message"]
    write_page(
        path,
        "study.html",
        study=results,
        figures=figures,
        summary=_summary_rows(results),
        paired=[_paired_row(row, results) for row in results.paired.to_dict("records")],
        n_diverged=len(diverged),
        diverged=diverged[columns].head(_MOST_LISTED).to_dict("records"),
    )


def write_paper_page(
    path: FilePath,
    comparison: StudyResults,
    dynamics: StudyResults,
    settings: Mapping[str, Any],
    files: Mapping[str, Any],
) -> None:
    """`files` has the three figures as PNG, and the tables `claims` and `timing`."""
    table = pd.read_csv(files["claims"]).fillna({"of": "", "note": ""})
    claims = []
    for _, group in table.groupby("claim", sort=False):
        rows = group.to_dict("records")
        measured = [(row["of"], _interval(row["value"], row["low"], row["high"])) for row in rows]
        claims.append(rows[0] | {"measured": measured})
    timing = [
        {
            "T": row.n_steps,
            "N": row.n_particles,
            "ms per iteration": 1e3 * row.seconds_per_iteration,
        }
        for row in pd.read_csv(files["timing"]).itertuples()
    ]
    write_page(
        path,
        "paper.html",
        comparison=comparison,
        dynamics=dynamics,
        summaries=[_summary_rows(comparison), _summary_rows(dynamics)],
        settings=settings,
        figures=files,
        claims=claims,
        timing=timing,
    )


def _summary_rows(results: StudyResults) -> list[dict[str, Any]]:
    rows = []
    for row in results.summary.to_dict("records"):
        shown: dict[str, Any] = _heading(row, results) | {
            "Diverged": f"{row['n_diverged']} of {row['n_runs']}",
            "Mean error": _estimate(row, "mean_error"),
            "Median error": _estimate(row, "median_error"),
            "Median relative error": row["median_relative_error"],
            "Error over the limit's": _estimate(row, "median_ratio_to_limit"),
            "CPU s": row["median_cpu_seconds"],
            "CPU s to target": row["median_seconds_to_target"],
            "Reach target": _percent(row["share_reaching_target"]),
        }
        if row["n_in_mean"] < row["n_runs"]:
            shown["Mean error"] += f" of {row['n_in_mean']} runs"
        if "auto" in results.settings["methods"]:
            shown["Beat the true likelihood"] = _percent(row["share_beating_truth"])
        rows.append(shown)
    return rows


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


def _heading(row: Mapping[str, Any], results: StudyResults) -> dict[str, Any]:
    method = "Limit" if row["method"] == "limit" else method_label(row["method"])
    return {key: str(row[key]) for key in results.settings["vary"]} | {"Method": method}


def _estimate(row: Mapping[str, Any], name: str) -> str:
    return _interval(row[name], row[f"{name}_low"], row[f"{name}_high"])


def _interval(value: float, low: float, high: float) -> str:
    if not low < high:
        return number(value)
    return f"{number(value)} [{number(low)}, {number(high)}]"


def _percent(share: float) -> str | None:
    return None if pd.isna(share) else f"{share:.0%}"
