"""The report of the paper's reproduction, as a page and as a few lines for the terminal."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jmls.reporting.pages import number, write_page
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.study_pages import summary_tables
from jmls.studies.pages.text import columns, interval, write_lines


def write_paper_page(
    path: FilePath,
    text_path: FilePath,
    studies: Mapping[str, StudyResults],
    files: Mapping[str, Any],
) -> None:
    """`studies` are by their role. `files` has the figures as PNG, and the tables."""
    claims = _claims(pd.read_csv(files["claims"]).fillna({"of": "", "note": ""}))
    systems = pd.read_csv(files["systems"], dtype={"study": str}, keep_default_na=False)
    comparison, dynamics = studies["comparison_study"], studies["dynamics_study"]
    shown, repeats = (
        systems[systems["study"] == studies[role].name]
        for role in ("comparison_study", "comparison_repeats")
    )
    distinct = list({study.name: study for study in studies.values()}.values())
    first_system = f"System {shown['system'].iloc[0]}"
    write_page(
        path,
        "paper.html",
        comparison=comparison,
        dynamics=dynamics,
        studies=distinct,
        summaries=[summary_tables(comparison), summary_tables(dynamics)],
        figures=files,
        claims=claims,
        first_system=first_system,
        shown=_extent(shown),
        repeats=_extent(repeats),
        timing=_timing(pd.read_csv(files["timing"])),
    )
    rows = [["The paper's claim", "Verdict", "Across systems", "Bound", first_system]]
    for claim in claims:
        head = [claim["claim"], claim["verdict"]]
        for row in claim["measured"]:
            value = f"{row['of']} {row['across']}".strip()
            rows.append([*head, value, number(claim["bound"]), row["first"]])
            head = ["", ""]
    key = (
        "A claim holds if its 95% intervals lie below the bound. "
        "PSAEM, PSEM: RB-PSAEM's figure over theirs."
    )
    warnings = [study.processor_warning for study in distinct if study.processor_warning]
    write_lines(text_path, [*columns(rows), key, *warnings])


def _claims(table: pd.DataFrame) -> list[dict[str, Any]]:
    claims = []
    for _, group in table.groupby("claim", sort=False):
        rows = group.to_dict("records")
        for row in rows:
            row["across"] = interval(row["value"], row["low"], row["high"], digits=2)
            row["first"] = number(row["first_system"], 2)
        claims.append(rows[0] | {"measured": rows})
    return claims


def _extent(systems: pd.DataFrame) -> dict[str, Any]:
    return {
        "n_systems": systems["system"].nunique(),
        "n_runs": systems["n_runs"].iloc[0],
        "seconds": systems["equal_cpu_seconds"].median(),
    }


def _timing(timing: pd.DataFrame) -> list[dict[str, Any]]:
    sizes = timing.groupby(["varied", "n_steps", "n_particles"], sort=False)
    return [
        {"T": n_steps, "N": n_particles, "ms per iteration": 1e3 * seconds}
        for (_, n_steps, n_particles), seconds in sizes["seconds_per_iteration"].median().items()
    ]
