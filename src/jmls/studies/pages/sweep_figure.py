"""The median of a metric against the values of one varied setting."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jmls.plotting.style import COLUMN_WIDTH, FULL_WIDTH, new_figure, styled
from jmls.plotting.ticks import readable_ticks
from jmls.studies.pages.axes import LIMIT_LINE, axis_label, footnote, literal, needs_log_scale
from jmls.studies.pages.results import StudyResults
from jmls.studies.plan.metrics import Metric
from jmls.studies.plan.study import LIMIT, Cell
from jmls.support.checks import Array

_PANELS_IN_A_ROW, _MOST_PANELS = 3, 24
_PANEL_INCHES = 2.1
_MARKERS = "osD^vPX"
_WIDEST_LINEAR_SWEEP = 8  # as the ratio of the largest value to the least
_GAP = 0.012  # between the bars of two methods, as a share of the axis
_CHARACTERS_PER_INCH = 15


@styled()
def sweep_figure(results: StudyResults, metric: Metric, setting: str) -> Figure:
    """Draw a line for each method, in a panel for each value of any other varied settings."""
    every_panel = _panels(results, setting)
    panels = dict(list(every_panel.items())[:_MOST_PANELS])
    n_columns = min(len(panels), 2 if len(panels) == 4 else _PANELS_IN_A_ROW)
    n_rows = math.ceil(len(panels) / n_columns)
    methods, labels = list(results.cells[0].arms), results.labels
    names = [literal(labels.method(method)) for method in methods]
    width = COLUMN_WIDTH if len(panels) == 1 else FULL_WIDTH
    room = int(width * _CHARACTERS_PER_INCH)
    n_in_legend = max(room // (max(map(len, names)) + 2), 1)
    height = 0.6 + 0.17 * math.ceil(len(names) / n_in_legend) + _PANEL_INCHES * n_rows
    figure = new_figure(height, width)
    columns = [f"median_{metric.name}{end}" for end in ("", "_low", "_high")]
    estimates = results.summary.drop_duplicates("arm").set_index("arm")[columns]
    is_log = needs_log_scale(metric, estimates[columns[0]])
    grid = figure.subplots(n_rows, n_columns, sharey=is_log, squeeze=False)
    for (title, cells), axes in zip(panels.items(), grid.flat, strict=False):
        axes.set_title(literal(textwrap.fill(title, room // n_columns)))
        axes.set_xlabel(literal(textwrap.fill(labels.setting(setting), room // n_columns)))
        axes.set_yscale("log" if is_log else "linear")
        readable_ticks(axes.yaxis)
        values = [cell.columns[setting] for cell in cells]
        places = _places(axes, values, results, room // n_columns)
        for index, (method, name) in enumerate(zip(methods, names, strict=True)):
            own = estimates.loc[[cell.arms[method].key for cell in cells]].to_numpy(float)
            style = {"color": labels.colour(method), "marker": _MARKERS[index % len(_MARKERS)]}
            if method == LIMIT:
                style |= LIMIT_LINE | {"marker": "_"}
            gap = _GAP
            if not _are_numbers(values):
                style["linestyle"], gap = "None", 0.6 / len(methods) / (len(values) - 1)
            shift = gap * (index - (len(methods) - 1) / 2)
            _draw(axes, _shifted(axes, places, shift), own, style | {"label": name})
    for axes in grid[:, 0]:
        axes.set_ylabel(axis_label(metric, labels, "Final"))
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    keys = grid[0, 0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside upper center", ncols=n_in_legend, columnspacing=1)
    notes = [
        results.intervals_note,
        "The methods are shifted sideways, so that they do not overlap.",
    ]
    if not np.isfinite(estimates[columns[0]]).all():
        notes.append("A median that is infinite or has no value is left out.")
    if np.isinf(estimates[columns[1:]]).any(axis=None):
        notes.append("An arrow marks an open end.")
    if panels != every_panel:
        notes.append("Only the first panels are shown; summary.csv has all.")
    footnote(figure, " ".join(notes))
    return figure


def _panels(results: StudyResults, setting: str) -> dict[str, list[Cell]]:
    """Return groups of cells that differ only in `setting`, by the label of what they share."""
    panels: dict[str, list[Cell]] = {}
    for cell in results.cells:
        others = {key: value for key, value in cell.columns.items() if key != setting}
        panels.setdefault(results.labels.cell(others), []).append(cell)
    return panels


def _are_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) and math.isfinite(value) for value in values)


def _places(axes: Axes, values: list[Any], results: StudyResults, n_characters: int) -> Array:
    """Give the horizontal axis its scale and ticks, and return where the values lie on it."""
    if _are_numbers(values):
        if max(values) >= _WIDEST_LINEAR_SWEEP * min(values) > 0:
            axes.set_xscale("log")
        readable_ticks(axes.xaxis)
        return np.array(values, dtype=float)
    names = [results.labels.value(value) for value in values]
    is_crowded = max(map(len, names)) * len(names) > n_characters
    shortened = [literal(textwrap.fill(name, 24, max_lines=1, placeholder="…")) for name in names]
    axes.set_xticks(range(len(names)), shortened if is_crowded else map(literal, names))
    axes.tick_params(axis="x", labelrotation=90 if is_crowded else 0)
    axes.set_xlim(-0.5, len(names) - 0.5)
    axes.grid(axis="x", visible=False)
    return np.arange(len(names), dtype=float)


def _shifted(axes: Axes, places: Array, share: float) -> Array:
    """Return the places, moved by a share of the span that they cover on the axis."""
    if axes.get_xscale() == "log":
        return places * (places.max() / places.min()) ** share
    return places + share * np.ptp(places)


def _draw(axes: Axes, places: Array, estimates: Array, style: dict[str, Any]) -> None:
    """Draw one method, given a row for each value with the median and its interval."""
    order = np.argsort(places)
    at, (median, low, high) = places[order], estimates[order].T
    median = np.where(np.isfinite(median), median, np.nan)
    axes.plot(at, median, markersize=3.5, **style)
    for end, arrow in ((low, "v"), (high, "^")):
        is_open = np.isinf(end)
        reach = np.where(is_open, median + np.sign(end) * 0.3 * abs(median), end)
        has_bar = np.isfinite(median) & np.isfinite(reach)
        axes.vlines(at[has_bar], median[has_bar], reach[has_bar], style["color"], linewidth=0.7)
        axes.plot(at[is_open], reach[is_open], arrow, color=style["color"], markersize=3)
