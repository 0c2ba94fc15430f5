"""The figures of any study."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from jmls.plotting.style import PALETTE, colour, new_figure, styled
from jmls.studies.pages.axes import (
    AXIS_LABELS,
    H2_ERROR,
    LIMIT_LINE,
    band,
    footnote,
    log_axes,
    plain_ticks,
)
from jmls.studies.pages.results import METHOD_COLOURS, StudyResults, method_label
from jmls.studies.plan.study import CASE, label_of

_MOST_BANDS = 3
_DASHES = ("-", ":", "-.")
_MOST_INCHES = 60


class _Line(NamedTuple):
    method: str
    cell: str
    style: dict[str, Any]


@styled()
def convergence_figure(results: StudyResults) -> Figure:
    """The median error against CPU time and iterations."""
    rows = _grid_rows(results) if results.varied else _method_row(results)
    labels = [line.style["label"] for line in next(iter(rows.values()))]
    n_columns = int(np.clip(105 // (max(map(len, [*labels, method_label("limit")])) + 2), 1, 4))
    legend_height = 0.17 * (len(labels) // n_columns + 1)
    figure = new_figure(min(0.6 + legend_height + 2.4 * len(rows), _MOST_INCHES))
    panels = figure.subplots(len(rows), 2, sharex="col", sharey=True, squeeze=False)
    drawn = []
    for (title, lines), pair in zip(rows.items(), panels, strict=True):
        pair[0].set_ylabel(f"{title}\nMedian {H2_ERROR}".strip())
        for axis, axes in zip(AXIS_LABELS, pair, strict=True):
            log_axes(axes, axis)
            _limit_lines(axes, results, lines)
            for method, cell, style in lines:
                curve = results.curve(method, axis, cell)
                axes.plot(curve["at"], curve["median"], **style)
                drawn.append((axes, curve, style["color"]))
    with_bands = len(lines) <= _MOST_BANDS
    for axes, curve, shade in drawn if with_bands else ():
        band(axes, curve["at"], curve["lower_quartile"], curve["upper_quartile"], shade)
    key = Line2D([], [], color=METHOD_COLOURS["limit"], label=method_label("limit"), **LIMIT_LINE)
    handles = [*panels[0, 0].get_legend_handles_labels()[0], key]
    figure.legend(handles=handles, loc="outside upper center", ncols=n_columns)
    fields = "Fields span the quartiles. " if with_bands else ""
    footnote(figure, fields + results.caveats(results.settings["methods"]))
    return figure


@styled()
def outcome_figure(results: StudyResults) -> Figure:
    """For each cell and method, the final error and the time to the target error."""
    summary = results.summary
    methods = [method for method in results.settings["methods"] if method != "limit"]
    cells = list(summary["cell"].unique())
    figure = new_figure(min(1.5 + len(cells) * (0.12 + 0.14 * len(methods)), _MOST_INCHES))
    errors, times = figure.subplots(1, 2, sharey=True)
    places = np.arange(len(cells))
    for index, method in enumerate(methods):
        rows = summary[summary["method"] == method]
        heights = places + 0.7 * ((index + 0.5) / len(methods) - 0.5)
        style = {"color": results.colour(method), "label": method_label(method)}
        _medians(errors, rows, "median_error", heights, style)
        _medians(times, rows, "median_seconds_to_target", heights, style)
    errors.vlines(
        summary.loc[summary["method"] == "limit", "median_error"],
        places - 0.5,
        places + 0.5,
        color=METHOD_COLOURS["limit"],
        label=method_label("limit"),
        linestyles="dashed",
        linewidth=0.9,
    )
    errors.set(xlabel=f"Final {H2_ERROR}", ylim=(len(cells) - 0.5, -0.5))
    errors.set_yticks(places, cells)
    times.set_xlabel(f"CPU time to a relative error of {results.settings['target_error']:g} (s)")
    for axes in (errors, times):
        _plain_log_scale(axes)
        axes.grid(axis="y", visible=False)
        axes.tick_params(axis="y", length=0)
        for boundary in places[1:] - 0.5:
            axes.axhline(boundary, color="0.9", linewidth=0.5)
    figure.legend(*errors.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    footnote(
        figure,
        "Medians over the seeds, with 95% bootstrap intervals. An arrow marks an interval "
        f"without an upper end. {results.caveats(results.settings['methods'])}",
    )
    return figure


def _method_row(results: StudyResults) -> dict[str, list[_Line]]:
    """For a study that varies nothing: a line for each method."""
    lines = [
        _Line(m, "", {"label": method_label(m, results.settings[m]), "color": results.colour(m)})
        for m in results.settings["methods"]
        if m != "limit"
    ]
    return {"": lines}


def _grid_rows(results: StudyResults) -> dict[str, list[_Line]]:
    """A line for each cell, in a row for each method; and for each case, if more is varied."""
    rows: dict[str, list[_Line]] = {}
    for method in [m for m in results.settings["methods"] if m != "limit"] or ["limit"]:
        for cell in results.cells:
            title, columns = method_label(method), cell.columns
            if CASE in columns and len(columns) > 1:
                title += f", {columns.pop(CASE)}"
            lines = rows.setdefault(title, [])
            dashes = _DASHES[len(lines) // len(PALETTE) % len(_DASHES)]
            style = {"label": label_of(columns), "color": colour(len(lines)), "linestyle": dashes}
            lines.append(_Line(method, cell.label, style))
    return rows


def _limit_lines(axes: Axes, results: StudyResults, lines: list[_Line]) -> None:
    """One line, unless the limit differs between the cells: then each has its cell's colour."""
    limits = results.summary.query("method == 'limit'").set_index("cell")["median_error"]
    shades = {limits[line.cell]: line.style["color"] for line in lines}
    if len(shades) <= 1:
        shades = {next(iter(shades), limits.iloc[0]): METHOD_COLOURS["limit"]}
    for limit, shade in shades.items():
        axes.axhline(limit, color=shade, **LIMIT_LINE)


def _medians(
    axes: Axes, rows: pd.DataFrame, name: str, heights: np.ndarray, style: dict[str, Any]
) -> None:
    value, low, high = (rows[name + end].to_numpy() for end in ("", "_low", "_high"))
    axes.plot(np.where(value > 0, value, np.nan), heights, "o", markersize=3.5, **style)
    shade, at_edge = style["color"], axes.get_yaxis_transform()
    for height, median, left, right in zip(heights, value, low, high, strict=True):
        if np.isinf(median):
            word = "diverged" if name == "median_error" else "not reached"
            axes.text(1, height, word, transform=at_edge, color=shade, ha="right", va="center")
        elif np.isinf(right):
            axes.plot(
                [left, 1.3 * median], [height] * 2, color=shade, marker=">", markevery=[1], ms=3
            )
        else:
            axes.plot([left, right], [height] * 2, color=shade)


def _plain_log_scale(axes: Axes) -> None:
    """A log scale whose labels stay few and short, however narrow its range."""
    if not axes.dataLim.x1 > 0:
        axes.set_xticks([])
        return
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 1.3, high * 1.3)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 50 else (1,)))
    plain_ticks(axes.xaxis)
