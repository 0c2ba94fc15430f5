"""Figures of the final error and metrics of a study's fits, with a row for each arm."""

import textwrap
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jmls.plotting.style import new_figure, styled
from jmls.plotting.ticks import readable_ticks
from jmls.studies.pages.axes import (
    LIMIT_LINE,
    MOST_INCHES,
    WIDEST_LINEAR_RANGE,
    axis_label,
    footnote,
    literal,
    needs_log_scale,
)
from jmls.studies.pages.results import ArmResult, StudyResults
from jmls.studies.plan.metrics import H2_ERROR, Metric
from jmls.studies.plan.study import LIMIT

_LABEL_CHARACTERS, _LABEL_LINES = 44, 3
_MOST_DOTS = 200


@styled()
def outcome_figure(results: StudyResults) -> Figure:
    """Draw each arm's final error, and its time to the target error."""
    arms = [own for own in results.arms if own.arm.method != LIMIT] or results.arms
    figure, errors, times, shown = _panels(results, arms)
    limits = {own.arm.data_key: own.row for own in results.arms if own.arm.method == LIMIT}
    for height, own in enumerate(shown):
        shade = results.labels.colour(own.arm.method)
        _median(errors, own, "median_error", height, shade, "diverged")
        _median(times, own, "median_seconds_to_target", height, shade, "not reached")
    for key, group in groupby(enumerate(shown), lambda item: item[1].arm.data_key):
        heights = [height for height, _ in group]
        span = [limits[key]["median_error"]] * 2, [heights[0] - 0.5, heights[-1] + 0.5]
        errors.plot(*span, color=results.labels.colour(LIMIT), **LIMIT_LINE)
    _scale(errors, axis_label(H2_ERROR, results.labels, "Final"))
    _scale(times, f"CPU s to a relative error of {results.settings['target_error']:g}")
    caveats = results.caveats(results.settings["methods"])
    notes = f"The dashed line is the limit, which knows the true modes. {caveats}"
    _explain(figure, results, len(shown) < len(arms), notes)
    return figure


@styled()
def metric_figure(results: StudyResults, metric: Metric) -> Figure:
    """Draw a metric for each fit with each arm's median, and the time that the fits took."""
    figure, values, times, shown = _panels(results, results.arms)
    name, fits = metric.name, _first_fits(results, {own.arm.key for own in shown})
    for height, own in enumerate(shown):
        shade, each = results.labels.colour(own.arm.method), fits[own.arm.key]
        heights = height + np.linspace(-0.3, 0.3, len(each) + 2)[1:-1]
        for axes, column in ((values, name), (times, "cpu_seconds")):
            dots = each[column].where(np.isfinite(each[column]))
            axes.plot(dots, heights, "o", color=shade, alpha=0.3, ms=2.2, mew=0)
            _median(axes, own, f"median_{column}", height, shade, "infinite")
    low, high = values.dataLim.intervalx
    _scale(
        values, axis_label(metric, results.labels, "Final"), needs_log_scale(metric, [low, high])
    )
    _leave_out_stragglers(values, [own.row for own in shown], name)
    _scale(times, "CPU time (s)")
    notes = "Faint dots are single fits, scored on rows that they have not seen."
    if low < values.get_xlim()[0] or values.get_xlim()[1] < high:
        notes += " Some lie beyond the axis."
    if n_without := sum(own.row[f"n_without_{name}"] for own in shown):
        notes += f" The metric has no value for {n_without:,} fit(s)."
    if n_diverged := sum(own.row["n_diverged"] for own in shown):
        notes += f" {n_diverged:,} fit(s) diverged."
    _explain(figure, results, len(shown) < len(results.arms), notes)
    return figure


def _first_fits(results: StudyResults, keys: set[str]) -> dict[Any, pd.DataFrame]:
    """Return the fits that get a dot, by their arm."""
    seeds = results.study.seeds[:_MOST_DOTS]
    parts = (p[p["arm"].isin(keys) & p["seed"].isin(seeds)] for p in results.distinct_fits())
    return dict(iter(pd.concat(part for part in parts if len(part)).groupby("arm")))


def _panels(
    results: StudyResults, arms: list[ArmResult]
) -> tuple[Figure, Axes, Axes, list[ArmResult]]:
    """Return a figure, its two panels side by side, and the arms for which it has room."""
    has_several_methods = len({own.arm.method for own in arms}) > 1
    labels = [_label(results, own, has_several_methods) for own in arms]
    row_inches = 0.12 + 0.125 * max(map(len, labels))
    shown = arms[: int((MOST_INCHES - 1) / row_inches)]
    figure = new_figure(1 + row_inches * len(shown))
    left, right = figure.subplots(1, 2, sharey=True)
    left.set_yticks(range(len(shown)), [literal("\n".join(own)) for own in labels[: len(shown)]])
    left.set_ylim(len(shown) - 0.5, -0.5)
    for axes in (left, right):
        axes.grid(axis="y", visible=False)
        axes.tick_params(axis="y", length=0)
        for height in range(1, len(shown)):
            if shown[height].arm.data_key != shown[height - 1].arm.data_key:
                axes.axhline(height - 0.5, color="0.75", linewidth=0.5)
    return figure, left, right, shown


def _label(results: StudyResults, own: ArmResult, has_several_methods: bool) -> list[str]:
    """Return the lines of a row's label. It names the method unless all rows have the same one."""
    parts = [results.labels.cell(own.columns)] if own.columns else []
    if has_several_methods or not parts:
        parts.insert(0, results.labels.method(own.arm.method))
    return textwrap.wrap(
        ", ".join(parts), _LABEL_CHARACTERS, max_lines=_LABEL_LINES, placeholder="…"
    )


def _median(
    axes: Axes, own: ArmResult, name: str, height: int, shade: str, if_infinite: str
) -> None:
    value, low, high = (own.row.get(name + end, np.nan) for end in ("", "_low", "_high"))
    if not np.isfinite(value):
        word, is_right = "no value" if np.isnan(value) else if_infinite, not value < 0
        style = {"color": shade, "ha": "right" if is_right else "left", "va": "center"}
        axes.text(is_right, height, word, style, transform=axes.get_yaxis_transform())
        return
    axes.plot(value, height, "o", markersize=4, color=shade)
    for end, arrow in ((low, "<"), (high, ">")):
        if np.isinf(end):
            reach = value + np.sign(end) * 0.3 * abs(value)
            axes.plot([value, reach], [height] * 2, color=shade, marker=arrow, markevery=[1], ms=3)
        else:
            axes.plot([value, end], [height] * 2, color=shade)


def _leave_out_stragglers(axes: Axes, rows: list[dict[str, Any]], name: str) -> None:
    """Narrow the axis, so that one outlying fit cannot squeeze all medians into a point."""
    is_log = axes.get_xscale() == "log"
    ends = ("",) if is_log else ("", "_low", "_high")
    values = np.array([row[f"median_{name}{end}"] for row in rows for end in ends])
    if not (values := values[np.isfinite(values)]).size:
        return
    least, most, width = values.min(), values.max(), np.ptp(values)
    low, high = axes.get_xlim()
    if is_log:
        axes.set_xlim(max(low, least / WIDEST_LINEAR_RANGE), min(high, most * WIDEST_LINEAR_RANGE))
    elif width:
        axes.set_xlim(max(low, least - 2 * width), min(high, most + 2 * width))


def _scale(axes: Axes, label: str, is_log: bool = True) -> None:
    axes.set_xlabel(label)
    low, high = axes.dataLim.intervalx
    if not (high > 0 if is_log else low <= high):
        axes.set_xticks([])
        return
    if is_log:
        axes.set_xscale("log")
        low, high = axes.get_xlim()
        axes.set_xlim(low / 1.2, high * 1.2)
    readable_ticks(axes.xaxis)


def _explain(figure: Figure, results: StudyResults, is_cut: bool, notes: str) -> None:
    text = f"{results.intervals_note} An arrow marks an open end. {notes}"
    if is_cut:
        text += " Only the first rows are shown; summary.csv has all."
    footnote(figure, text)
