"""Figures 1, 2a and 2b of the paper."""

import os
from itertools import islice
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jmls.plotting.style import COLUMN_WIDTH, FULL_WIDTH, colour, new_figure, styled
from jmls.plotting.ticks import readable_ticks
from jmls.studies.pages.axes import AXIS_LABELS, H2_LABEL, LIMIT_LINE, band, footnote, log_axes
from jmls.studies.pages.labels import METHOD_COLOURS, method_label
from jmls.studies.pages.results import StudyResults

_COMPARED = ["rb-psaem", "psaem", "psem"]
_MOST_RUNS = 30
_ONE_RUN: dict[str, Any] = {"alpha": 0.35, "linewidth": 0.45, "zorder": 1.5}
_BODE_LINES: dict[str, dict[str, Any]] = {
    "truth": {"color": "0.6", "linestyle": "--", "linewidth": 1.6, "zorder": 3},
    "start": {"color": METHOD_COLOURS["psem"], "linestyle": ":", "linewidth": 0.8},
    "estimate": {"color": "black", "linewidth": 0.7},
}


@styled()
def figure1(results: StudyResults) -> Figure:
    """Draw the three methods' mean error and each run's, against CPU time and iterations."""
    figure = new_figure(3.3)
    fields = []
    errors = results.errors[results.errors["iteration"] > 0]
    iterates = errors.groupby(["method", "seed", "iteration"], as_index=False)
    by_run = iterates[["cpu_seconds", "circle_error"]].mean()
    for axis, axes in zip(AXIS_LABELS, figure.subplots(1, 2, sharey=True), strict=True):
        log_axes(axes, axis)
        for method in _COMPARED:
            curve, shade = results.curve(method, axis), METHOD_COLOURS[method]
            label = method_label(method, results.settings[method])
            on_top = 3 if method == "rb-psaem" else 2
            axes.plot(curve["at"], curve["mean"], color=shade, label=label, zorder=on_top, lw=1.7)
            fields.append((axes, *_half_deviation(curve), shade))
            for _, run in islice(by_run[by_run["method"] == method].groupby("seed"), _MOST_RUNS):
                axes.plot(run[axis], run["circle_error"], color=shade, **_ONE_RUN)
        limit = results.curve("limit", axis)["mean"].item()
        axes.axhline(
            limit, color=METHOD_COLOURS["limit"], label=method_label("limit"), **LIMIT_LINE
        )
    for field in fields:
        band(*field)
    figure.axes[0].set_ylabel(H2_LABEL)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    n_runs = results.summary["n_runs"].iloc[0]
    footnote(
        figure,
        f"Thick lines: the mean over all modes and {n_runs} runs, ± half a standard deviation "
        f"between runs. Faint lines: {'each run' if n_runs <= _MOST_RUNS else 'the first runs'}. "
        "The limit is a fit to the same noisy data and no lower bound: a run that has not settled "
        f"can pass nearer to the true system, and end there. {results.caveats(_COMPARED)}",
    )
    return figure


def _half_deviation(curve: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    return curve["at"], curve["mean"] - curve["sd"] / 2, curve["mean"] + curve["sd"] / 2


@styled()
def figure2a(results: StudyResults) -> Figure:
    """Draw the mean error of each mode against the iteration."""
    figure = new_figure(3.1, COLUMN_WIDTH)
    axes = figure.subplots()
    log_axes(axes, "iteration")
    modes = range(results.curves["mode"].nunique() - 1)  # one is the mean of all
    curves = [results.curve("rb-psaem", "iteration", mode=mode) for mode in modes]
    for mode, curve in enumerate(curves):
        axes.plot(curve["at"], curve["mean"], color=colour(mode), label=f"Mode {mode}")
        limit = results.curve("limit", "iteration", mode=mode)["mean"].item()
        axes.axhline(limit, color=colour(mode), **LIMIT_LINE)
    for mode, curve in enumerate(curves):
        band(axes, *_half_deviation(curve), colour(mode))
    axes.set_ylabel(f"Mean {H2_LABEL}")
    key = Line2D([], [], color=METHOD_COLOURS["limit"], label="Limit", **LIMIT_LINE)
    figure.legend(
        handles=[*axes.get_legend_handles_labels()[0], key],
        loc="outside upper center",
        ncols=4,
        columnspacing=1,
    )
    footnote(
        figure, f"Shaded bands are ± half a standard deviation. {results.caveats(['rb-psaem'])}"
    )
    return figure


@styled()
def figure2b(bode_file: str | os.PathLike[str]) -> Figure:
    """Draw the Bode plot of each mode: the truth, and each run's start and estimate."""
    bode = pd.read_csv(bode_file)
    n_modes, runs = bode["mode"].nunique(), bode.drop_duplicates("seed")
    figure = new_figure(3.7, FULL_WIDTH * max(n_modes / 4, 1))
    panels = figure.subplots(2, n_modes, sharex=True, squeeze=False)
    ending = f"after {runs['iteration'].max()} iterations"
    if runs["diverged"].any():
        ending += f"; {runs['diverged'].sum()} diverged, and are shown just before"
    labels = {
        "truth": "True",
        "start": f"Starts ({len(runs)})",
        "estimate": f"Estimates ({ending})",
    }
    bode = bode[(bode["curve"] != "truth") | (bode["seed"] == bode["seed"].iloc[0])]
    for mode, (magnitude, phase) in enumerate(panels.T):
        for curve, line in _BODE_LINES.items():
            rows = bode[(bode["mode"] == mode) & (bode["curve"] == curve)]
            table = rows.pivot(index="frequency", columns="seed")
            magnitude.semilogx(table["magnitude_db"], **line)[0].set_label(labels[curve])
            phase.semilogx(table["phase_degrees"], **line)
        readable_ticks(phase.xaxis)
        magnitude.set_title(f"Mode {mode}")
        phase.set(xlabel="Frequency (rad/sample)", xlim=(bode["frequency"].agg(["min", "max"])))
        phase.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 1.5, 3, 4.5, 9, 10]))
    panels[0, 0].set_ylabel("Magnitude (dB)")
    panels[1, 0].set_ylabel("Phase (degrees)")
    figure.align_ylabels()
    figure.legend(*magnitude.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
