"""Axis, caption and file helpers that the figures of studies share."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from jmls.plotting.style import save_figure
from jmls.plotting.ticks import readable_ticks
from jmls.studies.pages.labels import Labels
from jmls.studies.plan.metrics import H2_ERROR, Metric

AXIS_LABELS = {"cpu_seconds": "CPU time (s)", "iteration": "Iteration"}
H2_LABEL = r"$\mathcal{H}_2$ error"
LIMIT_LINE: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 0.9}
MOST_INCHES = 60
WIDEST_LINEAR_RANGE = 20  # as a ratio
_CAPTION = "caption"
_CHARACTERS_PER_INCH = 20


def log_axes(axes: Axes, axis: str) -> None:
    """Make `axes` log-log, against `cpu_seconds` or `iteration`."""
    axes.set(xscale="log", yscale="log", xlabel=AXIS_LABELS[axis])
    axes.margins(x=0)
    readable_ticks(axes.xaxis, axes.yaxis)


def band(axes: Axes, at: pd.Series, lower: pd.Series, upper: pd.Series, colour: str) -> None:
    """Shade between two curves, without widening the view. Draw all lines first."""
    bottom, top = axes.get_ylim()
    highest = upper[np.isfinite(upper)].max()
    if np.isfinite(highest):
        room = 0.05 * (highest if axes.get_yscale() == "log" else top - bottom)
        top = max(top, highest + room)
    axes.fill_between(
        at, lower.clip(bottom, top), upper.clip(bottom, top), color=colour, alpha=0.15, linewidth=0
    )
    axes.set_ylim(bottom, top)


def literal(text: str) -> str:
    """Return a user's text escaped, so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def axis_label(metric: Metric, labels: Labels, before: str) -> str:
    """Return the label of a metric's axis. That of the H2 error starts with the word `before`."""
    label = labels.metric(metric)
    return f"{before} {H2_LABEL}" if label == H2_ERROR.label else literal(label)


def needs_log_scale(metric: Metric, values: ArrayLike) -> bool:
    """Return whether to use a log scale: for the H2 error, or positive values of wide range."""
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    if metric == H2_ERROR:
        return bool((finite > 0).any())
    return bool(finite.size and finite.max() > WIDEST_LINEAR_RANGE * finite.min() > 0)


def footnote(figure: Figure, text: str) -> None:
    """Put small print below the figure. The PDF omits it, as a paper has its own captions."""
    lines = textwrap.fill(text, int(_CHARACTERS_PER_INCH * figure.get_figwidth()))
    figure.supxlabel(lines, fontsize=6.5, color="0.3", gid=_CAPTION)


def save_formats(figure: Figure, paths: Sequence[str]) -> None:
    """Write the figure as PNG, and then as PDF without its footnote.

    It is laid out only once, as that takes half of the time.
    """
    png, pdf = paths
    save_figure(figure, [png])
    figure.set_layout_engine("none")
    width, height = figure.get_size_inches()
    bottom = 0.0
    for text in figure.texts:
        if text.get_gid() == _CAPTION:
            bottom = text.get_window_extent(FigureCanvasAgg(figure).get_renderer()).y1 / figure.dpi
            text.set_visible(False)
    save_figure(figure, [pdf], Bbox.from_extents(0, bottom, width, height))
