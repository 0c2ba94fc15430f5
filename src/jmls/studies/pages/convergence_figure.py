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
from jmls.studies.plan.study import CASE, LIMIT, label_of

_MOST_BANDS = 3
_DASHES = ("-", (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vPX"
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
    figure = new_figure(0.8 + 0.17 * (len(styles) // n_columns + 1) + _ROW_INCHES * len(rows))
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
    for axes in panels[:-1].flat:
        axes.set_xlabel("")
    with_bands = max(map(len, rows.values())) <= _MOST_BANDS
    for field in fields if with_bands else ():
        band(*field)
    handles = [
        *(keys[style["label"]] for style in styles.values()),
        Line2D([], [], **_limit_style()),
    ]
    figure.legend(
        handles=handles,
        title=_legend_title(styles),
        loc="outside upper center",
        ncols=n_columns,
        handlelength=3.2,
    )
    notes = ["Fields span the quartiles."] * (with_bands and bool(fields))
    if any(key.get_linestyle() == "None" for key in keys.values()):
        notes.append("A point is a method that returns one model.")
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
    """Return each line's style, by its method and setting.

    A method keeps its colour, and its settings get dashes and markers. Only where all lines are of
    one method do the colours stand for the settings, and the labels then name only those.
    """
    methods = list(dict.fromkeys(line.result.arm.method for line in lines))
    settings = list(dict.fromkeys(line.setting for line in lines if line.setting))
    styles = {}
    for line in sorted(lines, key=lambda line: methods.index(line.result.arm.method)):
        method = line.result.arm.method
        label = method_label(method, None if results.varied else line.result.arm.settings)
        shade, dashes, marker = results.colour(method), 0, "None"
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


def _legend_title(styles: dict[tuple[str, str], dict[str, Any]]) -> str | None:
    """Return the method's name if the labels leave it out."""
    methods, settings = zip(*styles, strict=True)
    return method_label(methods[0]) if len(set(methods)) == 1 and any(settings) else None


def _draw(
    axes: Axes, results: StudyResults, own: ArmResult, axis: str, style: dict[str, Any]
) -> tuple[Line2D, tuple[Any, ...]]:
    """A curve and its quartiles, or a point for a method that has a single iterate."""
    method, cell = own.arm.method, own.row["cell"]
    if len(iterates := results.curve(method, "iteration", cell)) > 1:
        curve = results.curve(method, axis, cell)
        (line,) = axes.plot(curve["at"], curve["median"], markevery=0.15, **style)
        return line, (curve["at"], curve["lower_quartile"], curve["upper_quartile"])
    at, last = own.row["median_cpu_seconds"] if axis == "cpu_seconds" else 1, iterates.iloc[0]
    axes.plot([at, at], last[["lower_quartile", "upper_quartile"]], color=style["color"], lw=0.8)
    marker = _MARKERS[0] if style["marker"] == "None" else style["marker"]
    as_point: dict[str, Any] = {"linestyle": "None", "marker": marker, "markersize": 4.5}
    (point,) = axes.plot(at, own.row["median_error"], **style | as_point)
    return point, ()


def _limit_of(results: StudyResults, own: ArmResult) -> float:
    rows = results.summary
    return rows["median_error"][
        (rows["method"] == LIMIT) & (rows["cell"] == own.row["cell"])
    ].item()


def _limit_style() -> dict[str, Any]:
    return {"color": METHOD_COLOURS[LIMIT], "label": method_label(LIMIT), **LIMIT_LINE}
