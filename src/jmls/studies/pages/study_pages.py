"""The report page of a study, and that of the paper."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jmls.reporting.pages import number, write_page
from jmls.studies.pages.results import StudyResults, method_label

FilePath = str | os.PathLike[str]
_MOST_LISTED = 50


def write_study_page(path: FilePath, results: StudyResults, figures: Mapping[str, Any]) -> None:
    """`figures` has the PNG files `convergence` and `outcome`."""
    diverged = results.fits[results.fits["diverged"]]
    paired = results.paired[results.paired["method"] != "limit"]
    columns = ["method", *results.varied, "seed", "iteration", "message"]
    write_page(
        path,
        "study.html",
        study=results,
        figures=figures,
        summary=_summary_tables(results),
        paired=[_paired_row(row, results) for row in paired.to_dict("records")],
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
        summaries=[_summary_tables(comparison), _summary_tables(dynamics)],
        bode_run=_standing(dynamics, settings["bode_seed"]),
        figures=files,
        claims=claims,
        timing=timing,
    )


def _standing(results: StudyResults, seed: int) -> dict[str, Any]:
    """How one run of RB-PSAEM compares with the others."""
    errors = results.fits.query("method == 'rb-psaem'").set_index("seed")["relative_error"]
    rank = int((errors < errors[seed]).sum()) + 1
    return {"seed": seed, "error": errors[seed], "rank": rank, "median": errors.median()}


def _summary_tables(results: StudyResults) -> dict[str, list[dict[str, Any]]]:
    """A row for each set of fits. Cells share one where its method ignores a varied setting."""
    rows = []
    for _, cells in results.summary.groupby("arm", sort=False):
        ignored = [key for key in results.varied if cells[key].nunique() > 1]
        rows.append(cells.to_dict("records")[0] | dict.fromkeys(ignored, "any"))
    rows.sort(key=lambda row: row["method"] == "limit")
    return {
        "errors": [_error_row(row, results) for row in rows],
        "costs": [_cost_row(row, results) for row in rows if row["method"] != "limit"],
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


def _heading(row: Mapping[str, Any], results: StudyResults) -> dict[str, Any]:
    method = "Limit" if row["method"] == "limit" else method_label(row["method"])
    return {key: row[key] for key in results.varied} | {"Method": method}


def _estimate(row: Mapping[str, Any], name: str) -> str:
    return _interval(row[name], row[f"{name}_low"], row[f"{name}_high"], gap="\n")


def _interval(value: float, low: float, high: float, gap: str = " ") -> str:
    if not low < high:
        return number(value)
    return f"{number(value)}{gap}[{number(low)}, {number(high)}]"


def _percent(share: float) -> str | None:
    return None if pd.isna(share) else f"{share:.0%}"
