"""The paper's claims under each condition: one picture, its page, and lines for the terminal."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from jmls.plotting.style import new_figure, styled
from jmls.reporting.pages import write_page
from jmls.studies.findings.bounds import AT_LEAST, AT_MOST
from jmls.studies.findings.claims import FAILS, HOLDS
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.axes import footnote
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.text import columns, write_lines
from jmls.studies.pages.verdicts import by_claim

Verdicts = Mapping[str, list[dict[str, Any]]]  # each condition's claims, in one order
_SHADES = {"good": "#bfe3d6", "unclear": "#f4efdc", "bad": "#f3bda4"}
_WORDS = {HOLDS: "holds", FAILS: "fails"}


def verdicts_of(table: pd.DataFrame) -> Verdicts:
    """Return each condition's claims, from concatenated tables with a column `condition`."""
    return {str(name): by_claim(own) for name, own in table.groupby("condition", sort=False)}


@styled()
def verdict_figure(verdicts: Verdicts) -> Figure:
    """Draw the verdicts and medians, with a row for each condition and a column per claim."""
    figure = new_figure(1.5 + 0.44 * len(verdicts))
    axes = figure.subplots()
    for row, claims in enumerate(verdicts.values()):
        for column, claim in enumerate(claims):
            corner, shade = (column - 0.5, row - 0.5), _SHADES[claim["tone"]]
            axes.add_patch(Rectangle(corner, 1, 1, facecolor=shade, edgecolor="white", lw=1.5))
            word = _WORDS.get(claim["verdict"], "undecided")
            medians = "\n".join(each["median"] for each in claim["measured"])
            medians = medians.replace(AT_MOST, "≤").replace(AT_LEAST, "≥")
            weight = "bold" if claim["verdict"] in _WORDS else "normal"
            axes.text(column, row - 0.15, word, size=7, weight=weight, ha="center", va="bottom")
            axes.text(column, row - 0.08, medians, size=6.5, ha="center", va="top")
    first = next(iter(verdicts.values()))
    axes.set_xticks(range(len(first)), list(map(_heading, first)), size=6.5)
    axes.axvline(sum(claim["is_papers"] for claim in first) - 0.5, color="0.3", linewidth=0.8)
    labels = [
        "\n".join([*textwrap.wrap(name, 20, max_lines=2, placeholder="…"), claims[0]["budget"]])
        for name, claims in verdicts.items()
    ]
    axes.set_yticks(range(len(verdicts)), labels, size=7, parse_math=False)
    axes.set(xlim=(-0.5, len(first) - 0.5), ylim=(len(verdicts) - 0.5, -0.5), frame_on=False)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.grid(visible=False)
    particles = [claim for claim in first if claim["kind"] == "particles"]
    many = " and ".join(dict.fromkeys(claim["of"] for claim in particles))
    footnote(
        figure,
        "Medians across systems. The first three columns give RB-PSAEM's figure over PSAEM's and "
        "over PSEM's: the first two at the budget on the left, and the third with ≤ or ≥ where "
        f"runs were stopped before the target. The next two give its error over that with {many}; "
        "the sixth its relative error and its error over the limit's; the next two a slope; the "
        "last its error over the limit's. A verdict needs the whole 95% interval on one side of "
        "its bound.",
    )
    return figure


def _heading(claim: dict[str, Any]) -> str:
    lines = textwrap.fill(claim["claim"], 11)
    return lines if claim["is_papers"] else f"Our finding:\n{lines}"


def write_robustness_page(
    path: FilePath,
    text_path: FilePath,
    verdicts: Verdicts,
    studies: Sequence[StudyResults],
    figures: Mapping[str, Any],
) -> None:
    """Write the robustness page, and its counts of verdicts as lines for the terminal.

    `studies` are those whose CPU times are compared, and `figures` has the PNG files.
    """
    claims = [
        {
            "claim": under[0]["claim"],
            "is_papers": under[0]["is_papers"],
            "under": dict(zip(verdicts, under, strict=True)),
            "holding": [c for c, own in zip(verdicts, under, strict=True) if own["tone"] == "good"],
            "failing": [c for c, own in zip(verdicts, under, strict=True) if own["tone"] == "bad"],
        }
        for under in zip(*verdicts.values(), strict=True)
    ]
    content = {"claims": claims, "conditions": list(verdicts), "studies": studies}
    write_page(path, "robustness.html", figures=figures, **content)
    rows = [["The paper's claim", "Holds", "Undecided", "Fails"]]
    for claim in claims:
        if not claim["is_papers"]:
            rows += [[], ["Our own finding"]]
        n_holding, n_failing = len(claim["holding"]), len(claim["failing"])
        counts = n_holding, len(verdicts) - n_holding - n_failing, n_failing
        rows.append([claim["claim"], *map(str, counts)])
    warnings = [study.processor_warning for study in studies if study.processor_warning]
    write_lines(text_path, [*columns(rows), f"Counts of {len(verdicts)} conditions.", *warnings])
