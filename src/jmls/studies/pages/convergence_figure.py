"""A study's median error as the fits proceed."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jmls.plotting.style import PALETTE, new_figure, styled
from jmls.studies.pages.axes import (
    AXIS_LABELS,
    H2_ERROR,
    LIMIT_LINE,
    MOST_INCHES,
    band,
    footnote,
    literal,
    log_axes,
)
from jmls.studies.pages.results import METHOD_COLOURS, ArmResult, StudyResults, method_label
from jmls.studies.pages.ticks import readable_ticks
from jmls.studies.plan.study import CASE, LIMIT, label_of

_MOST_BANDS = 3
_DASHES = ("-", (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "osD^v"
_SETTING_COLOURS = tuple(colour for colour in PALETTE if colour != "#000000")
_LEGEND_CHARACTERS = 115  # on one line
_ROW_INCHES = 2.3
_MOST_ROWS, _MOST_LINES = int(MOST_INCHES / _ROW_INCHES) - 2, 40


class _Line(NamedTuple):
    result: ArmResult
    setting: str  # the label of what sets it apart from its method's other lines


@styled()
def convergence_figure(results: StudyResults) -> Figure:
    """Against CPU time and iterations. Methods on the same data share their axes."""
    every_row = _rows(results)
    rows = {title: lines[:_MOST_LINES] for title, lines in list(every_row.items())[:_MOST_ROWS]}
    styles = _styles(results, [line for lines in rows.values() for line in lines])
    longest = max(len(style["label"]) for style in [*styles.values(), _limit_style()])
    n_columns = int(np.clip(_LEGEND_CHARACTERS // (longest + 8), 1, 4))
    figure = new_figure(0.7 + 0.17 * (len(styles) // n_columns + 1) + _ROW_INCHES * len(rows))
    panels = figure.subplots(len(rows), 2, sharex="col", sharey=True, squeeze=False)
    keys, fields = {}, []
    for (title, lines), pair in zip(rows.items(), panels, strict=True):
        pair[0].set_ylabel(f"Median {H2_ERROR}")
        pair[0].set_title(literal(title), loc="left")
        for axis, axes in zip(AXIS_LABELS, pair, strict=True):
            log_axes(axes, axis)
            axes.margins(x=0.03)
            limits = {}
            for line in lines:
                style = styles[line.result.arm.method, line.setting]
                keys[style["label"]], quartiles = _draw(axes, results, line.result, axis, style)
                fields += [(axes, *quartiles, style["color"])] if quartiles else []
                limits[_limit_of(results, line.result)] = style["color"]
            for limit, shade in limits.items():
                axes.axhline(
                    limit, **_limit_style() | ({"color": shade} if len(limits) > 1 else {})
                )
            readable_ticks(axes.xaxis)
            readable_ticks(axes.yaxis)
    for axes in panels[:-1].flat:
        axes.set_xlabel("")
    with_bands = max(map(len, rows.values())) <= _MOST_BANDS
    for field in fields if with_bands else ():
        band(*field)
    handles = [
        *(keys[style["label"]] for style in styles.values()),
        Line2D([], [], **_limit_style()),
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=n_columns, handlelength=2.6)
    notes = ["Fields span the quartiles."] * (with_bands and bool(fields))
    notes += ["A point is a method that returns one model."] * any(
        key.get_marker() != "None" for key in keys.values()
    )
    notes += ["Only the first cells are shown; curves.csv has all."] * (rows != every_row)
    footnote(figure, " ".join([*notes, results.caveats(results.settings["methods"])]))
    return figure


def _rows(results: StudyResults) -> dict[str, list[_Line]]:
    """Several methods get a row for each scenario. One gets a single row, or one for each case."""
    shown = [own for own in results.arms if own.arm.method != LIMIT] or results.arms
    of_data = {own.arm.data_key: own.columns for own in results.arms if own.arm.method == LIMIT}
    is_one_method = len({own.arm.method for own in shown}) == 1
    rows: dict[str, list[_Line]] = {}
    for own in shown:
        shared = of_data[own.arm.data_key]
        if is_one_method:
            has_more = CASE in own.columns and len(own.columns) > 1
            shared = {CASE: own.columns[CASE]} if has_more else {}
        rest = {key: value for key, value in own.columns.items() if value != shared.get(key)}
        rows.setdefault(label_of(shared), []).append(_Line(own, label_of(rest)))
    return rows


def _styles(results: StudyResults, lines: list[_Line]) -> dict[tuple[str, str], dict[str, Any]]:
    """By method and setting. If settings differ they get the colours, and methods the dashes."""
    methods = list(dict.fromkeys(line.result.arm.method for line in lines))
    settings = list(dict.fromkeys(line.setting for line in lines if line.setting))
    styles = {}
    for line in sorted(lines, key=lambda line: methods.index(line.result.arm.method)):
        method, place = line.result.arm.method, methods.index(line.result.arm.method)
        name = method_label(method, None if results.varied else line.result.arm.settings)
        shade, dashes = "black" if settings else results.colour(method), place * bool(settings)
        if line.setting:
            turns, index = divmod(settings.index(line.setting), len(_SETTING_COLOURS))
            shade, dashes = _SETTING_COLOURS[index], place + turns * len(methods)
        styles[method, line.setting] = {
            "label": literal(", ".join(filter(None, [name, line.setting]))),
            "color": shade,
            "linestyle": _DASHES[dashes % len(_DASHES)],
            "marker": _MARKERS[place % len(_MARKERS)],
        }
    return styles


def _draw(
    axes: Axes, results: StudyResults, own: ArmResult, axis: str, style: dict[str, Any]
) -> tuple[Line2D, tuple[Any, ...]]:
    """A curve and its quartiles, or a point for a method that has a single iterate."""
    method, cell = own.arm.method, own.row["cell"]
    if len(iterates := results.curve(method, "iteration", cell)) > 1:
        curve = results.curve(method, axis, cell)
        (line,) = axes.plot(curve["at"], curve["median"], **style)
        line.set_marker("None")
        return line, (curve["at"], curve["lower_quartile"], curve["upper_quartile"])
    at, last = own.row["median_cpu_seconds"] if axis == "cpu_seconds" else 1, iterates.iloc[0]
    axes.plot([at, at], last[["lower_quartile", "upper_quartile"]], color=style["color"], lw=0.8)
    (point,) = axes.plot(at, own.row["median_error"], markersize=4, **style)
    point.set_linestyle("None")
    return point, ()


def _limit_of(results: StudyResults, own: ArmResult) -> float:
    rows = results.summary
    return rows["median_error"][
        (rows["method"] == LIMIT) & (rows["cell"] == own.row["cell"])
    ].item()


def _limit_style() -> dict[str, Any]:
    return {"color": METHOD_COLOURS[LIMIT], "label": method_label(LIMIT), **LIMIT_LINE}
