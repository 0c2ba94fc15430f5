"""Predicted outputs beside the measured ones."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jmls.plotting.labels import set_channel_label
from jmls.plotting.style import MODEL_COLOURS, MOST_OUTPUTS, new_figure, styled
from jmls.support.checks import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(NamedTuple):
    """One model's predictions."""

    label: str
    values: Array  # (T, ny), NaN where there is none
    fit_percent: Array  # (ny,)


@styled()
def plot_runs(
    names: Sequence[str],
    y: Array,
    runs: Sequence[Run],
    blank: Callable[[float], "Figure"] = new_figure,
) -> "Figure":
    """Draw a panel for each output, from shortly before the first prediction.

    The first run is drawn on top. `blank` makes an empty figure, given its height in inches.
    """
    names = names[:MOST_OUTPUTS]
    figure = blank(0.8 + 1.6 * len(names))
    start = int(np.isnan(runs[0].values).all(axis=1).argmin())
    steps = np.arange(max(start - 50, 0), len(y))
    panels = figure.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0]
    for place, (axes, name) in enumerate(zip(panels, names, strict=True)):
        measured = y[steps, place]
        marker = "." if np.isnan(measured).any() else ""
        axes.plot(steps, measured, color="0.6", lw=1.2, marker=marker, ms=2, label="measured")
        low, high = axes.get_ylim()
        for run, shade in zip(runs, MODEL_COLOURS, strict=False):
            # A run that blows up would flatten everything else.
            values = run.values[steps, place].clip(
                low - 10 * (high - low), high + 10 * (high - low)
            )
            label = f"{run.label}: fit {run.fit_percent[place]:.3g}%"
            axes.plot(steps, values, color=shade, lw=0.8, label=label, zorder=3 + (run is runs[0]))
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, low - (high - low) / 2), min(top, high + (high - low) / 2))
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=3)
        axes.margins(x=0)
        set_channel_label(axes, name, "output", place)
    panels[-1].set_xlabel("step")
    return figure
