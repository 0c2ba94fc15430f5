"""The report of the paper's reproduction, as a page and as a few lines for the terminal."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jmls.reporting.pages import number, write_page
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.labels import method_label
from jmls.studies.pages.method_figure import method_rows, read_method_table, recommendation
from jmls.studies.pages.results import StudyResults, few_runs_warning
from jmls.studies.pages.text import columns, write_lines
from jmls.studies.pages.verdicts import by_claim, read_claims
from jmls.studies.plan.study import LIMIT, PAPER_METHODS


def write_paper_page(
    path: FilePath,
    text_path: FilePath,
    studies: Mapping[str, StudyResults],
    files: Mapping[str, Any],
) -> None:
    """Write the report as a page, and its verdicts as lines for the terminal.

    `studies` is keyed by role. `files` has the figures as PNG, and the tables.
    """
    claims, outcomes = by_claim(read_claims(files["claims"])), read_method_table(files["outcomes"])
    systems = pd.read_csv(files["systems"], dtype={"study": str}, keep_default_na=False)
    comparison, dynamics = studies["comparison_study"], studies["dynamics_study"]
    shown, repeats = (
        systems[systems["study"] == studies[role].name]
        for role in ("comparison_study", "comparison_repeats")
    )
    distinct = list({study.name: study for study in studies.values()}.values())
    few_systems = few_runs_warning(min(claim["n_systems"] for claim in claims), "systems")
    write_page(
        path,
        "paper.html",
        comparison=comparison,
        dynamics=dynamics,
        studies=distinct,
        figure1_rows=_figure1_rows(comparison),
        figure2_rows=_figure2_rows(dynamics),
        figures=files,
        few_systems=few_systems,
        claims=[claim for claim in claims if claim["is_papers"]],
        findings=[claim for claim in claims if not claim["is_papers"]],
        target_error=studies["comparison_repeats"].settings["target_error"],
        first_system=f"System {shown['system'].iloc[0]}",
        shown=_extent(shown),
        repeats=_extent(repeats),
        timing=_timing(pd.read_csv(files["timing"])),
        methods=method_rows(outcomes),
        best=recommendation(outcomes),
    )
    warnings = [few_systems, *(study.processor_warning for study in distinct)]
    write_lines(text_path, [*_verdict_lines(claims), *filter(None, warnings)])


def _verdict_lines(claims: list[dict[str, Any]]) -> list[str]:
    rows = [["The paper's claim", "Verdict", "Across systems", "Bound", "Budget"]]
    for claim in claims:
        if not claim["is_papers"]:
            rows += [[], ["Our own finding"]]
        head, budget = [claim["claim"], claim["verdict"]], claim["budget"]
        for row in claim["measured"]:
            value = f"{row['of']}: {row['across']}" if row["of"] else row["across"]
            rows.append([*head, value, number(row["bound"]), budget])
            head, budget = ["", ""], ""
    return [
        *columns(rows),
        "The list is our reading of the paper. A claim holds if its 95% intervals lie below their",
        "bounds. A ratio is RB-PSAEM's figure over that of the named runs, at the given budget.",
        "Runs that were stopped before the target bound a time ratio, and may leave one end open.",
    ]


def _extent(systems: pd.DataFrame) -> dict[str, Any]:
    return {"n_systems": systems["system"].nunique(), "n_runs": systems["n_runs"].iloc[0]}


def _figure1_rows(results: StudyResults) -> list[dict[str, Any]]:
    """Return table rows with the final errors of each method in Figure 1."""
    finals = results.fits.pivot(index="seed", columns="method", values="error")
    summary, rows = results.summary.set_index("method"), []
    for method in (*PAPER_METHODS, LIMIT):
        own, n_lower = summary.loc[method], (finals[method] < finals[PAPER_METHODS[0]]).sum()
        is_baseline = method in PAPER_METHODS[1:]
        rows.append(
            {
                "Method": method_label(method),
                "CPU s": None if method == LIMIT else number(own["median_cpu_seconds"], 2),
                "Mean final error": own["mean_error"],
                "Standard deviation": None if method == LIMIT else own["sd_error"],
                "Best run": finals[method].min(),
                "Worst run": finals[method].max(),
                "Runs that end below RB-PSAEM's": f"{n_lower} of {len(finals)}"
                if is_baseline
                else None,
            }
        )
    return rows


def _figure2_rows(results: StudyResults) -> list[dict[str, Any]]:
    """Return table rows with the final error of each mode in Figure 2a."""
    rows = []
    for mode in range(results.curves["mode"].nunique() - 1):  # one is the mean of all
        ours, limit = (
            results.curve(m, "iteration", mode=mode).iloc[-1] for m in ("rb-psaem", LIMIT)
        )
        rows.append(
            {
                "Mode": mode,
                "Mean final error": ours["mean"],
                "Standard deviation": ours["sd"],
                "The limit's error": limit["mean"],
            }
        )
    return rows


def _timing(timing: pd.DataFrame) -> list[dict[str, Any]]:
    sizes = timing.groupby(["varied", "n_steps", "n_particles"], sort=False)
    return [
        {"T": n_steps, "N": n_particles, "ms per iteration": 1e3 * seconds}
        for (_, n_steps, n_particles), seconds in sizes["seconds_per_iteration"].median().items()
    ]
