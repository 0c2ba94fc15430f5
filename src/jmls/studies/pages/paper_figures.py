"""Figures 1, 2a and 2b of the paper."""

import os
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jmls.reporting.style import COLUMN_WIDTH, FULL_WIDTH, colour, new_figure, styled
from jmls.studies.pages.axes import AXIS_LABELS, H2_ERROR, LIMIT_LINE, band, footnote, log_axes
from jmls.studies.pages.results import METHOD_COLOURS, StudyResults, method_label

_COMPARED = ["rb-psaem", "psaem", "psem"]
_BODE_LINES: dict[str, dict[str, Any]] = {
    "truth": {"color": "0.6", "linestyle": "--", "linewidth": 2.2},
    "start": {"color": METHOD_COLOURS["psem"], "linestyle": ":"},
    "estimate": {"color": "black", "linewidth": 0.9},
}


@styled()
def figure1(results: StudyResults) -> Figure:
    """The error of the three methods: its mean as in the paper, and below that its median."""
    figure = new_figure(4.5)
    rows = figure.subplots(2, 2, sharex="col", sharey="row")
    for statistic, panels in zip(("mean", "median"), rows, strict=True):
        fields = []
        for axis, axes in zip(AXIS_LABELS, panels, strict=True):
            log_axes(axes, axis)
            for method in _COMPARED:
                curve, shade = results.curve(method, axis), METHOD_COLOURS[method]
                label = method_label(method, results.settings[method])
                on_top = 3 if method == "rb-psaem" else 2
                axes.plot(curve["at"], curve[statistic], color=shade, label=label, zorder=on_top)
                fields.append((axes, curve["at"], *_spread(curve, statistic), shade))
            limit = results.curve("limit", axis)[statistic].item()
            axes.axhline(
                limit, color=METHOD_COLOURS["limit"], label=method_label("limit"), **LIMIT_LINE
            )
            axes.label_outer()
        for field in fields:
            band(*field)
        panels[0].set_ylabel(f"{statistic.capitalize()} {H2_ERROR}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    n_runs = results.summary["n_runs"].iloc[0]
    footnote(
        figure,
        f"Above: mean over all modes and {n_runs} runs ± half a standard deviation between runs. "
        f"Below: median and quartiles of the runs. {results.caveats(_COMPARED)}",
    )
    return figure


def _spread(curve: pd.DataFrame, statistic: str) -> tuple[pd.Series, pd.Series]:
    if statistic == "median":
        return curve["lower_quartile"], curve["upper_quartile"]
    return curve["mean"] - curve["sd"] / 2, curve["mean"] + curve["sd"] / 2


@styled()
def figure2a(results: StudyResults) -> Figure:
    """The mean error of each mode."""
    figure = new_figure(3.1, COLUMN_WIDTH)
    axes = figure.subplots()
    log_axes(axes, "iteration")
    for mode in range(results.settings["n_modes"]):
        curve = results.curve("rb-psaem", "iteration", mode=mode)
        axes.plot(curve["at"], curve["mean"], color=colour(mode), label=f"Mode {mode}")
        limit = results.curve("limit", "iteration", mode=mode)["mean"].item()
        axes.axhline(limit, color=colour(mode), **LIMIT_LINE)
    axes.set_ylabel(f"Mean {H2_ERROR}")
    key = Line2D([], [], color=METHOD_COLOURS["limit"], label="Limit", **LIMIT_LINE)
    figure.legend(
        handles=[*axes.get_legend_handles_labels()[0], key],
        loc="outside upper center",
        ncols=4,
        columnspacing=1,
    )
    footnote(figure, results.caveats(["rb-psaem"]))
    return figure


@styled()
def figure2b(bode_file: str | os.PathLike[str]) -> Figure:
    """The Bode plot of each mode of one run."""
    bode = pd.read_csv(bode_file)
    run = bode.iloc[0]
    n_modes = bode["mode"].nunique()
    figure = new_figure(3.7, FULL_WIDTH * max(n_modes / 4, 1))
    panels = figure.subplots(2, n_modes, sharex=True, squeeze=False)
    ending = "diverged at iteration {}" if run["diverged"] else "after {} iterations"
    labels = {
        "truth": "True",
        "start": "Start",
        "estimate": f"Estimate ({ending.format(run['iteration'])})",
    }
    for mode, (magnitude, phase) in enumerate(panels.T):
        for curve, line in _BODE_LINES.items():
            rows = bode[(bode["mode"] == mode) & (bode["curve"] == curve)]
            magnitude.semilogx(rows["frequency"], rows["magnitude_db"], label=labels[curve], **line)
            phase.semilogx(rows["frequency"], rows["phase_degrees"], **line)
        magnitude.set_title(f"Mode {mode}")
        phase.set(xlabel="Frequency (rad/sample)", xlim=(bode["frequency"].agg(["min", "max"])))
        phase.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 1.5, 3, 4.5, 9, 10]))
    panels[0, 0].set_ylabel("Magnitude (dB)")
    panels[1, 0].set_ylabel("Phase (degrees)")
    figure.align_ylabels()
    figure.legend(*magnitude.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
