"""A plot of the signal values at which each mode of a driven model is active."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.analysis.regions import Region, Signal, find_regions, read_signals
from jmls.data.sequences import Data
from jmls.model.model import Model
from jmls.plotting.labels import label
from jmls.plotting.style import colour
from jmls.reporting.fit_plots import add_mode_legend
from jmls.support.checks import Array

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

REGIONS_HEIGHT = 2.6
_MOST_POINTS = 4000
_BINS = 30
_LONGEST_LABEL = 48


def draw_regions(figure: "FigureBase", model: Model, data: Data, probabilities: Array) -> None:
    """Draw each mode's share of the steps along the signal that best separates the modes.

    If there is a second signal, a scatter plot shows the steps in the plane of the best two.

    The arguments are those of `describe_regions`, and the model must be driven.
    """
    signals, probabilities = read_signals(model, data, probabilities)
    first, *others = _most_telling(signals, find_regions(signals, probabilities))
    axes = figure.subplots(1, 1 + bool(others), squeeze=False)[0]
    _draw_shares(axes[0], first, probabilities)
    if others:
        _draw_steps(axes[1], first, others[0], probabilities)
    add_mode_legend(figure, model.n_modes, model.mode_names)


def _most_telling(signals: list[Signal], regions: list[Region]) -> list[Signal]:
    """Return the signals ranked by how well their conditions separate the modes, best first."""
    votes = dict.fromkeys((signal.name for signal in signals), 0.0)
    for region in regions:
        for place, condition in enumerate(region.conditions):
            votes[condition.signal.name] += (region.own - region.others) / (1 + place)
    return sorted(signals, key=lambda signal: -votes[signal.name])


def _draw_shares(axes: Any, signal: Signal, probabilities: Array) -> None:
    edges = np.histogram_bin_edges(signal.values, _BINS)
    bins = np.searchsorted(edges[1:-1], signal.values)
    counts, bottom = np.bincount(bins, minlength=_BINS), np.zeros(_BINS)
    for mode, own in enumerate(probabilities.T):
        shares = np.bincount(bins, own, _BINS) / np.maximum(counts, 1)
        style = {"color": colour(mode), "align": "edge"}
        axes.bar(edges[:-1], shares, np.diff(edges), bottom, **style)
        bottom = bottom + shares
    axes.set(ylim=(0, 1), xlim=edges[[0, -1]], ylabel="share of the steps")
    _name(axes.set_xlabel, signal)


def _draw_steps(axes: Any, across: Signal, up: Signal, probabilities: Array) -> None:
    rows = np.random.default_rng(0).permutation(len(probabilities))[:_MOST_POINTS]
    colours = [colour(mode) for mode in probabilities[rows].argmax(axis=1)]
    axes.scatter(across.values[rows], up.values[rows], 4, colours, linewidths=0, rasterized=True)
    axes.set_title("each step, in its likeliest mode")
    _name(axes.set_xlabel, across)
    _name(axes.set_ylabel, up)


def _name(set_label: Any, signal: Signal) -> None:
    _, properties = label(signal.name, "")
    drawable = "fontfamily" in properties
    set_label(signal.name[:_LONGEST_LABEL] if drawable else "a driver", **properties)
