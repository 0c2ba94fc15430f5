"""Plots of a fit: the data over time, coloured by mode, and the log-likelihood by iteration."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.data.frames import Labels
from jmls.model.lags import channel_names
from jmls.model.model import Model
from jmls.plotting.labels import LEVEL, label, set_channel_label
from jmls.plotting.style import MOST_OUTPUTS, colour, new_figure, pyplot_figure, styled
from jmls.reporting.fitted import Fitted
from jmls.support.checks import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase, SubFigure

MOST_INPUTS = 4
_MOST_BINS = 1500
_MOST_IN_LEGEND = 24
_PANEL_HEIGHT = 1.0


@dataclass(frozen=True, eq=False)
class Timeline:
    """A fit's rows, with its sequences joined end to end.

    `starts` holds the first row of each sequence after the first.
    """

    model: Model
    y: Array
    u: Array
    probabilities: Array
    starts: np.ndarray
    times: Array
    time_name: str = "step"

    @classmethod
    def of(cls, result: Fitted) -> "Timeline":
        """Return the timeline of a result, with time counted in steps."""

        def listed(value: Any) -> list[Array]:
            return value if isinstance(value, list) else [value]

        ys = listed(result.y)
        y = np.concatenate(ys).reshape(-1, result.model.n_outputs)
        u = np.concatenate(listed(result.u))
        probabilities = np.concatenate(listed(result.mode_probabilities))
        starts = np.cumsum([len(sequence) for sequence in ys])[:-1]
        times = np.arange(len(y), dtype=float)
        return cls(result.model, y, u, probabilities, starts, times)

    def window(self, start: int, stop: int) -> "Timeline":
        """Return the part of the timeline from row `start` up to row `stop`."""
        arrays = {
            name: getattr(self, name)[start:stop] for name in ("y", "u", "probabilities", "times")
        }
        inside = self.starts[(start < self.starts) & (self.starts < stop)]
        return replace(self, starts=inside - start, **arrays)

    @property
    def height(self) -> float:
        """The height in inches that a plot of the timeline needs."""
        outputs, inputs = channel_names(self.model)
        panels = min(len(outputs), MOST_OUTPUTS) + 0.6 * min(len(inputs), MOST_INPUTS)
        return 1.9 + _PANEL_HEIGHT * panels


def plot_fit(result: Fitted) -> "Figure":
    """Plot the data coloured by mode, the mode probabilities, and the log-likelihood history."""
    timeline = Timeline.of(result)
    figure = pyplot_figure(timeline.height + 1.8)
    with styled():
        grid = figure.add_gridspec(2, 1, height_ratios=[timeline.height, 1.8])
        _draw_timeline(figure.add_subfigure(grid[0]), timeline)
        _draw_convergence(figure.add_subfigure(grid[1]), result)
    return figure


@styled()
def plot_timeline(timeline: Timeline) -> "Figure":
    """Plot the data coloured by the most probable mode, above the mode probabilities."""
    figure = new_figure(timeline.height)
    _draw_timeline(figure, timeline)
    return figure


@styled()
def plot_convergence(result: Fitted) -> "Figure":
    """Plot the log-likelihood against the iteration."""
    figure = new_figure(2.0)
    _draw_convergence(figure, result)
    return figure


def add_mode_legend(figure: "FigureBase", n_modes: int, mode_names: Labels) -> None:
    """Add a legend of the modes' colours above the plots."""
    from matplotlib.patches import Patch

    modes = range(min(n_modes, _MOST_IN_LEGEND))
    patches = [Patch(color=colour(mode), label=f"mode {mode}") for mode in modes]
    n_columns = min(n_modes, 3 if mode_names else 8)
    legend = figure.legend(handles=patches, loc="outside upper center", ncols=n_columns)
    for mode, (entry, name) in enumerate(zip(legend.get_texts(), mode_names or (), strict=False)):
        text, properties = label(name, "")
        if text:
            entry.set(text=f"mode {mode} ({text})", **properties)


def _draw_timeline(figure: "Figure | SubFigure", timeline: Timeline) -> None:
    outputs, inputs = channel_names(timeline.model)
    outputs, inputs = outputs[:MOST_OUTPUTS], inputs[:MOST_INPUTS]
    heights = [1.0] * len(outputs) + [0.55] * len(inputs) + [0.55]
    panels = figure.subplots(len(heights), 1, sharex=True, height_ratios=heights)
    for place, name in enumerate(outputs):
        _draw_by_mode(panels[place], timeline, timeline.y[:, place])
        set_channel_label(panels[place], name, "output", place)
    for place, name in enumerate(inputs):
        axes = panels[len(outputs) + place]
        axes.plot(timeline.times, timeline.u[:, place], color="0.35", linewidth=0.6)
        set_channel_label(axes, name, "input", place)
    _draw_probabilities(panels[-1], timeline)
    if len(timeline.starts) <= 50:
        for axes in panels:
            for start in timeline.starts:
                axes.axvline(timeline.times[start], color="0.2", linewidth=0.6, linestyle="--")
    text, properties = label(timeline.time_name, "time")
    panels[-1].set_xlabel(text, **properties)
    panels[-1].margins(x=0)
    add_mode_legend(figure, timeline.model.n_modes, timeline.model.mode_names)
    figure.align_ylabels(panels)


def _draw_by_mode(axes: "Axes", timeline: Timeline, values: Array) -> None:
    """Draw a signal with each step in the colour of its most probable mode.

    A step's colour runs from halfway to the step before it, to halfway to the step after.
    """
    modes = timeline.probabilities.argmax(axis=1)
    times = timeline.times
    halves = np.arange(2 * len(values) - 1) / 2
    fine_times = np.interp(halves, np.arange(len(times)), times)
    fine = np.repeat(values, 2)[:-1]
    fine[1::2] = (values[:-1] + values[1:]) / 2
    fine[2 * timeline.starts - 1] = np.nan
    between = np.pad(np.isnan(fine[1::2]), 1, constant_values=True)
    alone = between[:-1] & between[1:] & ~np.isnan(values)
    for mode in np.unique(modes):
        own = np.repeat(modes == mode, 2)[:-1]
        own[1::2] |= modes[1:] == mode
        axes.plot(fine_times, np.where(own, fine, np.nan), color=colour(mode), linewidth=0.7)
        dots = alone & (modes == mode)
        axes.plot(times[dots], values[dots], ".", color=colour(mode), markersize=2)
    axes.margins(x=0)


def _draw_probabilities(axes: "Axes", timeline: Timeline) -> None:
    """Draw the mode probabilities stacked, averaged over the steps that share a pixel."""
    n_steps, n_modes = timeline.probabilities.shape
    edges = np.unique(np.linspace(0, n_steps, _MOST_BINS + 1).astype(int))
    means = np.add.reduceat(timeline.probabilities, edges[:-1]) / np.diff(edges)[:, None]
    times = np.interp(edges - 0.5, np.arange(n_steps), timeline.times)
    colours = [colour(mode) for mode in range(n_modes)]
    axes.stackplot(times, np.vstack([means, means[-1]]).T, colors=colours, step="post", linewidth=0)
    axes.set(ylim=(0, 1), yticks=[0, 1])
    axes.set_ylabel("probability", **LEVEL)


def _draw_convergence(figure: "Figure | SubFigure", result: Fitted) -> None:
    from matplotlib.ticker import MaxNLocator

    iterations = np.asarray(result.history.iterations)
    values = np.asarray(result.history.log_likelihoods, dtype=float)
    whole, last = figure.subplots(1, 2)
    later = max(0, min(len(values) // 2, len(values) - 3))
    for axes, first, title in ((whole, 0, "All iterations"), (last, later, "The last ones")):
        axes.plot(iterations[first:], values[first:], marker=".", markersize=3, color="0.15")
        axes.set(xlabel="iteration", title=title)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
        axes.ticklabel_format(axis="y", useOffset=False)
    is_exact = result.model.n_modes == 1 or result.model.n_states == 0
    whole.set_ylabel("log-likelihood" if is_exact else "approximate\nlog-likelihood")
    rise = np.nanmax(values) - values[0]
    if 0 < rise < values[0] - np.nanmin(values):  # a stray iterate would flatten the rest
        whole.set_ylim(values[0] - 0.2 * rise, values[0] + 1.1 * rise)
