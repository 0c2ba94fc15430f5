"""What the plots of errors have in common."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jmls.plotting.style import save_figure
from jmls.plotting.ticks import readable_ticks

AXIS_LABELS = {"cpu_seconds": "CPU time (s)", "iteration": "Iteration"}
H2_ERROR = r"$\mathcal{H}_2$ error"
LIMIT_LINE: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 0.9}
MOST_INCHES = 60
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
    top = max(top, 1.05 * highest) if np.isfinite(highest) else top
    axes.fill_between(
        at, lower.clip(bottom, top), upper.clip(bottom, top), color=colour, alpha=0.15, linewidth=0
    )
    axes.set_ylim(bottom, top)


def literal(text: str) -> str:
    """A user's text, which matplotlib must not take for mathematics."""
    return text.replace("$", r"\$")


def footnote(figure: Figure, text: str) -> None:
    """Small print that stays with the figure wherever it is used."""
    lines = textwrap.fill(text, int(_CHARACTERS_PER_INCH * figure.get_figwidth()))
    figure.supxlabel(lines, fontsize=6.5, color="0.3")


def save_formats(figure: Figure, paths: Sequence[str]) -> None:
    """Write the figure to each path. It is laid out only once, as that takes half of the time."""
    save_figure(figure, paths[:1])
    figure.set_layout_engine("none")
    save_figure(figure, paths[1:])
