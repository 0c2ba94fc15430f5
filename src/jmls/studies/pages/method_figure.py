"""The paper's methods beside the newer ones: a figure, and the rows of its table."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jmls.plotting.style import new_figure, styled
from jmls.plotting.ticks import readable_ticks
from jmls.reporting.pages import number
from jmls.studies.findings.claims import RECOVERED_OVER_LIMIT
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.axes import AXIS_LABELS, H2_LABEL, LIMIT_LINE, footnote
from jmls.studies.pages.labels import METHOD_COLOURS, method_label
from jmls.studies.pages.results import StudyResults, read_table
from jmls.studies.pages.text import interval
from jmls.studies.plan.study import LIMIT, REFINE

_LINEAR_GAIN = 10  # the likelihood's scale is linear within this of the true model's
_ROWS = {
    "ratio_to_limit": (f"{H2_LABEL} over the limit's", 1),
    "likelihood_gain": ("Log-likelihood minus the true model's", 0),
}


def read_method_table(path: FilePath) -> pd.DataFrame:
    return read_table(path, ("cell", "method"))


@styled()
def method_figure(results: StudyResults, curves: pd.DataFrame, outcomes: pd.DataFrame) -> Figure:
    """Draw the median error and likelihood against CPU time, with a column for each cell."""
    cells = list(outcomes["cell"].unique())
    figure = new_figure(5.2)
    panels = figure.subplots(len(_ROWS), len(cells), sharex="col", sharey="row", squeeze=False)
    for (name, (title, reference)), row in zip(_ROWS.items(), panels, strict=True):
        row[0].set_ylabel(title)
        for cell, axes in zip(cells, row, strict=True):
            if name == "likelihood_gain":
                axes.set(xscale="log", xlabel=AXIS_LABELS["cpu_seconds"])
                axes.set_yscale("symlog", linthresh=_LINEAR_GAIN, linscale=0.6)
            else:
                axes.set(xscale="log", yscale="log", title=cell)
            readable_ticks(axes.xaxis, axes.yaxis)
            axes.axhline(reference, color=METHOD_COLOURS[LIMIT], **LIMIT_LINE)
            for end in outcomes[outcomes["cell"] == cell].to_dict("records"):
                method, shade = end["method"], results.labels.colour(end["method"])
                curve = curves[(curves["cell"] == cell) & (curves["method"] == method)]
                axes.plot(curve["at"], curve[name], color=shade, label=_label(method))
                axes.plot(end["cpu_seconds"], end[name], "o", color=shade, markersize=4)
            axes.margins(x=0.03)
    figure.align_ylabels()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    footnote(
        figure,
        f"Medians of {outcomes['n_runs'].max()} runs; the dashed lines are the limit and the true "
        "model. A line ends with the median run, and a dot is the median of the runs' ends. The "
        "likelihood is the collapsed filter's, which em and refine maximise.",
    )
    return figure


def method_rows(outcomes: pd.DataFrame) -> list[dict[str, Any]]:
    """Return table rows with each method's final medians and their intervals."""

    def estimate(row: dict[Any, Any], name: str) -> str:
        return interval(row[name], row[f"{name}_low"], row[f"{name}_high"])

    return [
        {
            "": row["cell"],
            "Method": _label(row["method"]),
            "CPU s": number(row["cpu_seconds"], 2),
            "Error over the limit's": estimate(row, "ratio_to_limit"),
            f"Runs below {RECOVERED_OVER_LIMIT:g}": f"{row['n_near_limit']} of {row['n_runs']}",
            "Log-likelihood minus the truth's": estimate(row, "likelihood_gain"),
            "Runs above 0": f"{row['n_beating_truth']} of {row['n_runs']}",
        }
        for row in outcomes.to_dict("records")
    ]


def recommendation(outcomes: pd.DataFrame) -> dict[str, Any]:
    """Return the method that ends nearest to the limit in its worst cell, with a comparison.

    It is compared with the first other method, in the cell where that method does worst.
    """
    ratios = outcomes.assign(ratio=outcomes["ratio_to_limit"].fillna(np.inf))
    best = str(ratios.groupby("method", sort=False)["ratio"].max().idxmin())
    others = ratios[ratios["method"] != best]
    compared = []
    if len(others):
        first = others[others["method"] == others["method"].iloc[0]]
        rival = first.nlargest(1, "ratio").to_dict("records")[0]
        own = ratios[(ratios["method"] == best) & (ratios["cell"] == rival["cell"])]
        compared = [*own.to_dict("records"), rival]
    return {
        "label": _label(best),
        "compared": [row | {"label": _label(row["method"])} for row in compared],
    }


def _label(method: str) -> str:
    return "refine: fit(init=start)" if method == REFINE else method_label(method)
