"""Figures of Example 1 on many systems: one by one, pooled, and against the CPU budget."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jmls.plotting.style import new_figure, styled
from jmls.plotting.ticks import readable_ticks
from jmls.studies.findings.bounds import AT_LEAST, AT_MOST, MEASURED
from jmls.studies.findings.claims import ratios
from jmls.studies.pages.axes import (
    AXIS_LABELS,
    H2_LABEL,
    LIMIT_LINE,
    band,
    footnote,
    log_axes,
)
from jmls.studies.pages.labels import METHOD_COLOURS, method_label
from jmls.studies.plan.study import LIMIT, PAPER_METHODS

_PANELS_IN_A_ROW = 5
_MOST_PANELS = 40
_WIDEST_RATIO = 100
_MARKERS = {MEASURED: "o", AT_MOST: "<", AT_LEAST: ">"}
_MEASURES = {
    "mean_error": "Mean error",
    "sd_error": "Spread",
    "median_seconds_to_target": "Time",
}


@styled()
def each_system(systems: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    """Draw Figure 1's left panel for each system."""
    shown = curves["system"].unique()[:_MOST_PANELS]
    n_columns = min(len(shown), _PANELS_IN_A_ROW)
    n_rows = math.ceil(len(shown) / n_columns)
    figure = new_figure(0.9 + 1.15 * n_rows)
    panels = figure.subplots(n_rows, n_columns, squeeze=False).ravel()
    times = curves.loc[curves["method"] != LIMIT, "at"]
    for index, (system, axes) in enumerate(zip(shown, panels, strict=False)):
        own = dict(iter(curves[curves["system"] == system].groupby("method")))
        axes.set(xscale="log", yscale="log", xlim=(times.min(), 1.01 * times.max()))
        axes.set_title(f"System {system}", fontsize=7.5, pad=2)
        _draw_lines(axes, {method: (curve["at"], curve["mean"]) for method, curve in own.items()})
        for method in PAPER_METHODS:
            at, mean, sd = (own[method][name] for name in ("at", "mean", "sd"))
            band(axes, at, mean - sd / 2, mean + sd / 2, METHOD_COLOURS[method])
        # A run that blows up must not flatten the rest.
        highest = 10 * max(curve["lower_quartile"].max() for curve in own.values())
        lowest = min(curve["mean"].min() for curve in own.values()) / 1.3
        if axes.get_ylim()[1] > highest > lowest:
            axes.set_ylim(lowest, highest)
        readable_ticks(axes.xaxis, axes.yaxis)
        axes.tick_params(labelsize=6.5, labelbottom=index >= len(shown) - n_columns)
        failing = systems[(systems["system"] == system) & (systems["n_failed"] > 0)]
        for place, row in enumerate(failing.itertuples()):
            style = {"color": METHOD_COLOURS[row.method], "fontsize": 7, "fontweight": "bold"}
            text = f"{row.n_failed} failed"
            axes.text(0.04, 0.1 + 0.14 * place, text, style, transform=axes.transAxes)
        if index >= len(shown) - n_columns:
            axes.set_xlabel(AXIS_LABELS["cpu_seconds"])
    for axes in panels[len(shown) :]:
        axes.remove()
    figure.supylabel(f"Mean {H2_LABEL}", fontsize=8)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    footnote(
        figure,
        f"{len(shown)} of {systems['system'].nunique()} systems; mean ± half a standard deviation "
        "of the runs on each. A failed run is unstable or diverged. The verdicts take "
        "their error as infinite; the curves take an unstable run's distance on the unit circle, "
        "leave a diverged one out, and may leave the panel.",
    )
    return figure


@styled()
def all_systems(systems: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    """Draw the median curves across systems, and RB-PSAEM's ratios to the baselines on each."""
    figure = new_figure(3.2)
    left, right = figure.subplots(1, 2)
    log_axes(left, "cpu_seconds")
    left.set_ylabel(f"Mean relative {H2_LABEL}")
    # A curve ends with the first system's runs, as the others' median would be another statistic.
    n_there = curves.groupby(["method", "at"])["system"].transform("nunique")
    shared = curves[n_there == curves["system"].nunique()]
    by_method = {m: own.groupby("at")["mean_relative"] for m, own in shared.groupby("method")}
    medians = {method: own.median() for method, own in by_method.items()}
    _draw_lines(left, {method: (own.index, own) for method, own in medians.items()})
    for method in PAPER_METHODS:
        own = by_method[method]
        lower, upper = (own.quantile(share, interpolation="nearest") for share in (0.25, 0.75))
        band(left, lower.index, lower, upper, METHOD_COLOURS[method])
    _draw_ratios(right, systems)
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    footnote(
        figure,
        f"Left: median and quartiles of {systems['system'].nunique()} systems. Right: a dot for "
        "each system, and the median (hollow) with its 95% interval. Left of 1 favours RB-PSAEM. "
        "Ratios beyond the axis, as from unstable or diverged runs, are drawn at its ends. A "
        "triangle is a bound from runs that were stopped before the target, and points to where "
        "the ratio lies; a system has no mark if both methods were stopped. An interval that such "
        "runs leave open goes to the end of the axis.",
    )
    return figure


@styled()
def by_budget(tables: Sequence[pd.DataFrame]) -> Figure:
    """Draw RB-PSAEM's ratios to the baselines against CPU time, from `budget_table` results."""
    figure = new_figure(2.9)
    panels = figure.subplots(1, 2, sharey=True)
    ends = (1 / _WIDEST_RATIO, _WIDEST_RATIO)
    for kind, axes in zip(("mean_error", "sd_error"), panels, strict=True):
        log_axes(axes, "cpu_seconds")
        axes.axhline(1, color="0.4", linewidth=0.8)
        for table in tables:
            for name, own in table[table["kind"] == kind].groupby("of"):
                at, shade = own["cpu_seconds"], METHOD_COLOURS[str(name).lower()]
                median, low, high = (own[part].clip(*ends) for part in ("value", "low", "high"))
                label = f"Over {name}'s" if table is tables[0] else None
                axes.plot(at, median, "o-", color=shade, label=label, markevery=[-1], markersize=4)
                axes.fill_between(at, low, high, color=shade, alpha=0.15, linewidth=0)
        axes.set(title=_MEASURES[kind], xlabel="Budget: CPU time of a run (s)")
        axes.margins(x=0.03)
    panels[0].set_ylabel("RB-PSAEM's over the baseline's")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    footnote(
        figure,
        f"Median of {tables[0]['n_systems'].max()} systems, with its 95% interval. Below 1 favours "
        "RB-PSAEM. A dot is the end of a set of runs, where a verdict is taken; the line before it "
        "is the same runs, cut short.",
    )
    return figure


def _draw_lines(axes: Axes, lines: dict) -> None:
    for method in PAPER_METHODS:
        shade, on_top = METHOD_COLOURS[method], 3 if method == "rb-psaem" else 2
        axes.plot(*lines[method], label=method_label(method), color=shade, zorder=on_top)
    limit = lines[LIMIT][1].iloc[0]
    axes.axhline(limit, color=METHOD_COLOURS[LIMIT], label=method_label(LIMIT), **LIMIT_LINE)


def _draw_ratios(axes: Axes, systems: pd.DataFrame) -> None:
    ends, labels = (1 / _WIDEST_RATIO, _WIDEST_RATIO), list[str]()
    for column, measure in _MEASURES.items():
        for name, values in ratios(systems, column).items():
            height, shade = len(labels), METHOD_COLOURS[name.lower()]
            heights = height + np.linspace(-0.3, 0.3, len(values.most))
            each, relations = map(np.array, zip(*values.each, strict=True))
            for relation, marker in _MARKERS.items():
                own = relations == relation
                size = 2.8 if relation == MEASURED else 4.5
                at = each[own].clip(*ends)
                axes.plot(at, heights[own], marker, color=shade, alpha=0.45, ms=size, mew=0)
            median, low, high = np.clip(values.interval, *ends)
            axes.plot([ends[0] if np.isnan(low) else low, high], [height] * 2, color=shade)
            marker = _MARKERS.get(values.median.relation, "none")
            axes.plot(median, height, marker=marker, color=shade, mfc="white", markersize=6)
            labels.append(f"{measure}, {name}")
    axes.axvline(1, color="0.4", linewidth=0.8)
    axes.set(xscale="log", xlim=(ends[0] / 1.3, ends[1] * 1.3), ylim=(len(labels) - 0.5, -0.5))
    axes.set_xlabel("RB-PSAEM's over the baseline's")
    axes.set_yticks(range(len(labels)), labels)
    readable_ticks(axes.xaxis)
    axes.grid(axis="y", visible=False)
