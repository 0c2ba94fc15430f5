"""The figure and the page on how well the samplers mix, and on informed proposals."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from jmls.plotting.style import new_figure, styled
from jmls.plotting.ticks import readable_ticks
from jmls.reporting.pages import number, write_page
from jmls.studies.findings.mixing import change_rates_by_step
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.axes import LIMIT_LINE, footnote, literal
from jmls.studies.pages.labels import METHOD_COLOURS
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.text import columns, interval, write_lines

_PAPERS_PARTICLES = 3
# A chain that never moves has an effective size of 1, so a size near that only bounds its rate.
_TELLING_SIZE = 2
_INFORMED = "informed"  # the method of the two studies
_CHANGES = "Changes of a step's mode,\nover independent draws'"
_ROWS = {"change_rate": _CHANGES, "size_per_second": "Effective sample size\nfor a CPU second"}


@styled()
def mixing_figure(table: pd.DataFrame, chains: pd.DataFrame, study: StudyResults) -> Figure:
    """Draw a column for each case: two measures against N, and the first along the steps."""
    cases = list(table["case"].unique())
    figure = new_figure(6.6)
    panels = figure.subplots(3, len(cases), sharey="row", squeeze=False)
    for case, (changes, sizes, by_step) in zip(cases, panels.T, strict=True):
        changes.set_title(literal(case))
        for sampler, line in _lines(study).items():
            own = table[(table["case"] == case) & (table["sampler"] == sampler)]
            for name, axes in zip(_ROWS, (changes, sizes), strict=True):
                axes.plot(own["n_particles"], own[name], marker=".", label=sampler, **line)
                limits = own[f"{name}_low"], own[f"{name}_high"]
                axes.fill_between(
                    own["n_particles"], *limits, color=line["color"], alpha=0.12, lw=0
                )
            is_shown = (chains["sampler"] == sampler) & (chains["n_particles"] == _PAPERS_PARTICLES)
            by_step.plot(change_rates_by_step(chains[is_shown & (chains["case"] == case)]), **line)
        changes.set(xscale="log", xlabel="Particles N")
        sizes.set(xscale="log", yscale="log", xlabel="Particles N")
        by_step.set(xscale="log", xlabel=f"Steps from the end, at N = {_PAPERS_PARTICLES}")
        for axes in (changes, by_step):
            axes.axhline(1, color=METHOD_COLOURS["limit"], **LIMIT_LINE)
        for axes in (changes, sizes, by_step):
            readable_ticks(axes.xaxis, axes.yaxis)
    for axes, title in zip(panels[:, 0], [*_ROWS.values(), _CHANGES], strict=True):
        axes.set_ylabel(title)
    figure.align_ylabels()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    footnote(
        figure,
        f"Under the true model. The upper rows are medians of {table['n_systems'].max()} systems, "
        "with 95% intervals, and the last pools them. A chain that never moves still has a size "
        f"of 1, so about {1 / chains['cpu_seconds'].median():.0f} for a second is the least that "
        "these chains can show.",
    )
    return figure


def _lines(study: StudyResults) -> dict[str, dict[str, Any]]:
    """Return each sampler's style. It has the colour of the method that is built on it."""
    return {
        "Algorithm 2": {"color": study.labels.colour("rb-psaem")},
        "No ancestor sampling": {"color": study.labels.colour("rb-psaem"), "linestyle": ":"},
        "Plain conditional filter": {"color": study.labels.colour("psaem")},
        "Informed proposals": {"color": study.labels.colour(_INFORMED)},
    }


def write_mixing_page(
    path: FilePath,
    text_path: FilePath,
    table: pd.DataFrame,
    figure: FilePath,
    equal_time: StudyResults,
    equal_iterations: StudyResults,
) -> None:
    """Write the page and its lines for the terminal. `figure` is the PNG file."""
    samplers = [
        {
            "Systems": row["case"],
            f"Sampler, N = {_PAPERS_PARTICLES}": row["sampler"],
            "Changes over independent draws'": _estimate(row, "change_rate"),
            "Effective size for a CPU s": _rate(row, "size_per_second"),
            "That over Algorithm 2's": _rate(row, "over_baseline"),
        }
        for row in table[table["n_particles"] == _PAPERS_PARTICLES].to_dict("records")
    ]
    fits = [
        *_informed_rows(equal_time, "CPU time"),
        *_informed_rows(equal_iterations, "iterations"),
    ]
    studies = [equal_time, equal_iterations]
    write_page(path, "mixing.html", figure=figure, samplers=samplers, fits=fits, studies=studies)
    lines = []
    for rows in (samplers, fits):
        lines += [*columns([list(rows[0]), *(list(row.values()) for row in rows)]), ""]
    write_lines(text_path, [*lines[:-1], "Medians across systems, with 95% intervals."])


def _informed_rows(study: StudyResults, budget: str) -> list[dict[str, str]]:
    """Return how RB-PSAEM with informed proposals fares against that with the paper's."""
    paired, rows = study.paired, []
    is_wanted = (paired["method"] == _INFORMED) & (paired["differs_in"] == "method")
    for row in paired[is_wanted].to_dict("records"):
        verdict = "undecided"
        if row["median_ratio_high"] < 1:
            verdict = "better"
        elif row["median_ratio_low"] > 1:
            verdict = "worse"
        renewal = row.get("renew_every", study.settings[_INFORMED]["renew_every"])
        rows.append(
            {
                "Systems": row["case"],
                "At equal": budget,
                "Weights renewed every": f"{renewal} iterations",
                "Error over that with the paper's proposals": _estimate(row, "median_ratio"),
                "Informed is": verdict,
            }
        )
    return rows


def _rate(row: dict[Any, Any], name: str) -> str:
    """Format a number based on the effective size, as a bound if the chains hardly moved."""
    if row["effective_size"] < _TELLING_SIZE:
        return f"at most {number(row[f'{name}_high'], 2)}"
    return _estimate(row, name)


def _estimate(row: dict[Any, Any], name: str) -> str:
    return interval(row[name], row[f"{name}_low"], row[f"{name}_high"])
