"""Where a study's fits end, by the error and by each metric, with a row for each set of fits."""

import textwrap
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jmls.plotting.style import new_figure, styled
from jmls.plotting.ticks import readable_ticks
from jmls.studies.pages.axes import H2_ERROR, LIMIT_LINE, MOST_INCHES, footnote, literal
from jmls.studies.pages.results import (
    METHOD_COLOURS,
    ArmResult,
    StudyResults,
    method_label,
    metric_label,
)
from jmls.studies.plan.study import LIMIT, label_of

_LABEL_CHARACTERS, _LABEL_LINES = 44, 3
_MOST_DOTS = 200
_WIDEST_LINEAR_RANGE = 20  # as a ratio; a log scale reaches as far beyond the medians


@styled()
def outcome_figure(results: StudyResults) -> Figure:
    """The final error, and the time to the target error."""
    arms = [own for own in results.arms if own.arm.method != LIMIT] or results.arms
    figure, errors, times, shown = _panels(results, arms)
    limits = {own.arm.data_key: own.row for own in results.arms if own.arm.method == LIMIT}
    for height, own in enumerate(shown):
        shade = results.colour(own.arm.method)
        _median(errors, own, "median_error", height, shade, "diverged")
        _median(times, own, "median_seconds_to_target", height, shade, "not reached")
    for key, group in groupby(enumerate(shown), lambda item: item[1].arm.data_key):
        heights = [height for height, _ in group]
        span = [limits[key]["median_error"]] * 2, [heights[0] - 0.5, heights[-1] + 0.5]
        errors.plot(*span, color=METHOD_COLOURS[LIMIT], **LIMIT_LINE)
    _scale(errors, f"Final {H2_ERROR}")
    _scale(times, f"CPU s to a relative error of {results.settings['target_error']:g}")
    caveats = results.caveats(results.settings["methods"])
    notes = f"The dashed line is the limit, which knows the true modes. {caveats}"
    _explain(figure, len(shown) < len(arms), notes)
    return figure


@styled()
def metric_figure(results: StudyResults, name: str) -> Figure:
    """A metric of each fit and its median, and the time that the fits took."""
    figure, values, times, shown = _panels(results, results.arms)
    fits = dict(iter(results.fits.drop_duplicates(["arm", "seed"]).groupby("arm")))
    for height, own in enumerate(shown):
        shade, each = results.colour(own.arm.method), fits[own.arm.key][:_MOST_DOTS]
        heights = height + np.linspace(-0.3, 0.3, len(each) + 2)[1:-1]
        for axes, column in ((values, name), (times, "cpu_seconds")):
            dots = each[column].where(np.isfinite(each[column]))
            axes.plot(dots, heights, "o", color=shade, alpha=0.3, ms=2.2, mew=0)
            _median(axes, own, f"median_{column}", height, shade, "infinite")
    low, high = values.dataLim.intervalx
    _scale(values, literal(metric_label(name)), is_log=high > _WIDEST_LINEAR_RANGE * low > 0)
    _leave_out_stragglers(values, [own.row for own in shown], name)
    _scale(times, "CPU time (s)")
    notes = "Faint dots are single fits, scored on rows that they have not seen."
    if low < values.get_xlim()[0] or values.get_xlim()[1] < high:
        notes += " Some lie beyond the axis."
    if n_without := sum(own.row[f"n_without_{name}"] for own in shown):
        notes += f" The metric has no value for {n_without:,} fit(s)."
    if n_diverged := sum(own.row["n_diverged"] for own in shown):
        notes += f" {n_diverged:,} fit(s) diverged."
    _explain(figure, len(shown) < len(results.arms), notes)
    return figure


def _panels(
    results: StudyResults, arms: list[ArmResult]
) -> tuple[Figure, Axes, Axes, list[ArmResult]]:
    """Two panels side by side, and the arms for which they have room."""
    labels = [
        textwrap.wrap(_label(own, arms), _LABEL_CHARACTERS, max_lines=_LABEL_LINES, placeholder="…")
        for own in arms
    ]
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


def _label(own: ArmResult, arms: list[ArmResult]) -> str:
    """The method is named unless all rows have the same one."""
    is_named = not own.columns or any(other.arm.method != own.arm.method for other in arms)
    return ", ".join(filter(None, [method_label(own.arm.method) * is_named, label_of(own.columns)]))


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
    """One fit that went astray would squeeze all medians into a point."""
    is_log = axes.get_xscale() == "log"
    ends = ("",) if is_log else ("", "_low", "_high")
    values = np.array([row[f"median_{name}{end}"] for row in rows for end in ends])
    if not (values := values[np.isfinite(values)]).size:
        return
    least, most, width = values.min(), values.max(), np.ptp(values)
    low, high = axes.get_xlim()
    if is_log:
        axes.set_xlim(
            max(low, least / _WIDEST_LINEAR_RANGE), min(high, most * _WIDEST_LINEAR_RANGE)
        )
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


def _explain(figure: Figure, is_cut: bool, notes: str) -> None:
    cut = " Only the first rows are shown; summary.csv has all." * is_cut
    footnote(
        figure,
        "Medians over the seeds, with 95% bootstrap intervals; an arrow marks an open end. "
        f"{notes}{cut}",
    )
