"""The figure of a metric's median against CPU time and iterations."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jmls.plotting.style import PALETTE, new_figure, styled
from jmls.plotting.ticks import readable_ticks
from jmls.studies.findings.curves import ALL_MODES, MOST_SEEDS_IN_A_CURVE
from jmls.studies.pages.axes import (
    AXIS_LABELS,
    LIMIT_LINE,
    MOST_INCHES,
    axis_label,
    band,
    footnote,
    literal,
    needs_log_scale,
)
from jmls.studies.pages.results import ArmResult, StudyResults
from jmls.studies.plan.metrics import H2_ERROR, Metric
from jmls.studies.plan.study import CASE, LIMIT

_MOST_BANDS = 3
_DASHES = ("-", (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vPX"
_SETTING_COLOURS = tuple(colour for colour in PALETTE if colour != "#000000")
_LEGEND_CHARACTERS = 115  # on one line
_ROW_INCHES = 2.3
# The first _EARLY_SHARE of a curve is its start. It may leave the axis if the whole range is over
# _FLAT_RATIO times that of the rest.
_EARLY_SHARE, _FLAT_RATIO = 0.25, 5
_MOST_ROWS, _MOST_LINES = int(MOST_INCHES / _ROW_INCHES) - 2, 40


class _Line(NamedTuple):
    result: ArmResult
    setting: str  # the label of what sets it apart from its method's other lines


_Curves = dict[Any, pd.DataFrame]  # by method, cell and axis


@styled()
def convergence_figure(results: StudyResults, metric: Metric = H2_ERROR) -> Figure:
    """Draw the median against CPU time and iterations. Methods on the same data share axes."""
    every_row = _rows(results)
    rows = {title: lines[:_MOST_LINES] for title, lines in list(every_row.items())[:_MOST_ROWS]}
    shown = [line for lines in rows.values() for line in lines]
    styles, limit_style = _styles(results, shown), _limit_style(results)
    points = results.table(
        "curves",
        cell={line.result.row["cell"] for line in shown},
        mode=[ALL_MODES],
        curve_of=[metric.name],
    )
    curves: _Curves = dict(iter(points.groupby(["method", "cell", "axis"])))
    longest = max(len(style["label"]) for style in [*styles.values(), limit_style])
    n_columns = int(np.clip(_LEGEND_CHARACTERS // (longest + 8), 1, 4))
    figure = new_figure(0.8 + 0.17 * (len(styles) // n_columns + 1) + _ROW_INCHES * len(rows))
    is_log = needs_log_scale(metric, points["median"])
    # On a linear scale, the levels of different data would flatten each other's curves.
    panels = figure.subplots(len(rows), 2, sharex="col", sharey=is_log or "row", squeeze=False)
    keys, fields, has_limit = {}, [], LIMIT in results.cells[0].arms
    for (title, lines), pair in zip(rows.items(), panels, strict=True):
        pair[0].set_ylabel(axis_label(metric, results.labels, "Median"))
        pair[0].set_title(literal(title), loc="left")
        for axis, axes in zip(AXIS_LABELS, pair, strict=True):
            axes.set(xscale="log", yscale="log" if is_log else "linear", xlabel=AXIS_LABELS[axis])
            readable_ticks(axes.xaxis, axes.yaxis)
            axes.margins(x=0.03)
            limits = {}
            for line in lines:
                style = styles[line.result.arm.method, line.setting]
                keys[style["label"]], quartiles = _draw(axes, curves, line.result, axis, style)
                fields += [(axes, *quartiles, style["color"])] if quartiles else []
                if has_limit:
                    limit = curves[LIMIT, line.result.row["cell"], axis]["median"].item()
                    limits[limit] = style["color"]
            for limit, shade in limits.items():
                if np.isfinite(limit):
                    axes.axhline(
                        limit, **limit_style | ({"color": shade} if len(limits) > 1 else {})
                    )
    for axes in panels[:-1].flat:
        axes.set_xlabel("")
    notes = []
    if fields and max(map(len, rows.values())) <= _MOST_BANDS:
        notes.append("Shaded bands span the quartiles.")
        for field in fields:
            band(*field)
    if not is_log and sum(map(_leave_out_the_start, panels)):
        notes.append("The first iterates lie beyond the axis.")
    handles = [keys[style["label"]] for style in styles.values()]
    figure.legend(
        handles=[*handles, Line2D([], [], **limit_style)] if has_limit else handles,
        title=_legend_title(results, styles),
        loc="outside upper center",
        ncols=n_columns,
        handlelength=3.2,
    )
    if any(key.get_linestyle() == "None" for key in keys.values()):
        notes.append("A point is a method that returns one model.")
    if rows != every_row:
        notes.append("Only the first cells are shown; curves.csv has all.")
    if len(results.study.seeds) > MOST_SEEDS_IN_A_CURVE:
        notes.append(f"The curves are those of the first {MOST_SEEDS_IN_A_CURVE:,} seeds.")
    if metric == H2_ERROR:
        notes.append(results.caveats(results.study.methods))
    else:
        notes.append("Medians over the seeds, on rows that no fit has seen.")
    footnote(figure, " ".join(notes))
    return figure


def _leave_out_the_start(pair: np.ndarray) -> bool:
    """Narrow a linear scale to the later part of the curves if the start would flatten that.

    Return whether it was narrowed.
    """
    lines = [np.asarray(line.get_ydata(), dtype=float) for axes in pair for line in axes.lines]
    later = np.concatenate([values[int(_EARLY_SHARE * len(values)) :] for values in lines])
    later = later[np.isfinite(later)]
    bottom, top = pair[0].get_ylim()
    if not later.size or not 0 < _FLAT_RATIO * (span := np.ptp(later)) < top - bottom:
        return False
    pair[0].set_ylim(max(bottom, later.min() - span), min(top, later.max() + span))
    return True


def _rows(results: StudyResults) -> dict[str, list[_Line]]:
    """Return the lines of each row of panels, by the row's title.

    With several methods there is a row for each scenario. A single method gets one row, or one for
    each case.
    """
    shown = [own for own in results.arms if own.arm.method != LIMIT] or results.arms
    is_one_method = len({own.arm.method for own in shown}) == 1
    rows: dict[str, list[_Line]] = {}
    for own in shown:
        shared = results.scenario_columns[own.arm.scenario_key]
        if is_one_method:
            has_more = CASE in own.columns and len(own.columns) > 1
            shared = {CASE: own.columns[CASE]} if has_more else {}
        rest = {key: value for key, value in own.columns.items() if value != shared.get(key)}
        line = _Line(own, results.labels.cell(rest))
        rows.setdefault(results.labels.cell(shared), []).append(line)
    return rows


def _styles(results: StudyResults, lines: list[_Line]) -> dict[tuple[str, str], dict[str, Any]]:
    """Return each line's style, by its method and setting.

    A method keeps its colour, and its settings get dashes and markers. Only where all lines are of
    one method do the colours stand for the settings, and the labels then name only those.
    """
    methods = list(dict.fromkeys(line.result.arm.method for line in lines))
    settings = list(dict.fromkeys(line.setting for line in lines if line.setting))
    styles = {}
    for line in sorted(lines, key=lambda line: methods.index(line.result.arm.method)):
        method = line.result.arm.method
        label = results.labels.method(method, None if results.varied else line.result.arm.settings)
        shade, dashes, marker = results.labels.colour(method), 0, "None"
        if line.setting and len(methods) == 1:
            dashes, index = divmod(settings.index(line.setting), len(_SETTING_COLOURS))
            label, shade = line.setting, _SETTING_COLOURS[index]
        elif line.setting:
            dashes = settings.index(line.setting)
            label, marker = f"{label}, {line.setting}", _MARKERS[dashes % len(_MARKERS)]
        styles[method, line.setting] = {
            "label": literal(label),
            "color": shade,
            "linestyle": _DASHES[dashes % len(_DASHES)],
            "marker": marker,
            "markersize": 3.5,
        }
    return styles


def _legend_title(results: StudyResults, styles: dict[tuple[str, str], Any]) -> str | None:
    """Return the method's name if the labels leave it out."""
    methods, settings = zip(*styles, strict=True)
    is_left_out = len(set(methods)) == 1 and any(settings)
    return literal(results.labels.method(methods[0])) if is_left_out else None


def _draw(
    axes: Axes, curves: _Curves, own: ArmResult, axis: str, style: dict[str, Any]
) -> tuple[Line2D, tuple[Any, ...]]:
    """Draw an arm's median curve, and return the line and the quartiles for its band.

    A method with a single iterate gets a point with a bar, and no band.
    """
    method, cell = own.arm.method, own.row["cell"]
    if len(iterates := curves[method, cell, "iteration"]) > 1:
        curve = curves[method, cell, axis]
        (line,) = axes.plot(curve["at"], curve["median"], markevery=0.15, **style)
        return line, (curve["at"], curve["lower_quartile"], curve["upper_quartile"])
    at, last = own.row["median_cpu_seconds"] if axis == "cpu_seconds" else 1, iterates.iloc[0]
    axes.plot([at, at], last[["lower_quartile", "upper_quartile"]], color=style["color"], lw=0.8)
    marker = _MARKERS[0] if style["marker"] == "None" else style["marker"]
    as_point: dict[str, Any] = {"linestyle": "None", "marker": marker, "markersize": 4.5}
    (point,) = axes.plot(at, own.row[f"median_{last['curve_of']}"], **style | as_point)
    return point, ()


def _limit_style(results: StudyResults) -> dict[str, Any]:
    labels = results.labels
    return {"color": labels.colour(LIMIT), "label": literal(labels.method(LIMIT)), **LIMIT_LINE}
