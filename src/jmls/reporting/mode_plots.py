"""Plots of each mode's poles, step responses and probabilities of switching."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jmls.model.lags import channel_names, covariate_labels, response
from jmls.model.model import Model
from jmls.model.stability import unstable_modes
from jmls.plotting.labels import label
from jmls.plotting.style import colour, new_figure, styled
from jmls.reporting.fit_diagnostics import MOST_RESPONSES, set_response_title
from jmls.reporting.fit_plots import MOST_INPUTS, add_mode_legend
from jmls.support.checks import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_COVARIATES, MOST_MODES_LEFT = 6, 4
_TIME_CONSTANTS, _STEP_LIMITS = 5, (20, 2000)
_GRID_POINTS = 60


def step_responses(model: Model, n_steps: int) -> Array:
    """Return the responses from rest to a unit step of each input at step 0, (steps, K, ny, nu)."""
    A, B, C, D = response(model, with_delay=False)
    states, outputs = np.zeros(B.shape), np.zeros((n_steps, *D.shape))
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(model.delay, n_steps):
            outputs[step], states = C @ states + D, A @ states + B
    return outputs


@styled()
def plot_dynamics(model: Model, n_rows: int, unit: str) -> "Figure":
    """Plot the poles, and beside them the step responses for no longer than the data's `n_rows`."""
    outputs, inputs = channel_names(model)
    outputs, inputs = outputs[:MOST_RESPONSES] if inputs else [""], inputs[:MOST_INPUTS]
    figure = new_figure(1.0 + 1.7 * len(outputs))
    grid = figure.add_gridspec(
        len(outputs), 1 + len(inputs), width_ratios=[1] + [2 / max(len(inputs), 1)] * len(inputs)
    )
    _draw_poles(figure.add_subplot(grid[:, 0]), model.poles())
    is_unstable = unstable_modes(model)
    slowest = abs(model.poles()[~is_unstable]).max(initial=0.5 if not is_unstable.all() else 0.9)
    n_steps = model.delay + int(
        min(np.clip(_TIME_CONSTANTS / (1 - slowest), *_STEP_LIMITS), n_rows)
    )
    curves, times = (
        step_responses(model, n_steps),
        np.arange(n_steps) * (model.dt if unit != "step" else 1),
    )
    for row, column in np.ndindex(len(outputs), len(inputs)):
        axes = figure.add_subplot(grid[row, 1 + column])
        for mode in np.argsort(is_unstable, kind="stable"):
            if is_unstable[mode] and not is_unstable.all():
                axes.set_ylim(axes.get_ylim())  # let the unstable curve run off the axes
            line = "--" if is_unstable[mode] else "-"
            axes.plot(
                times, curves[:, mode, row, column].clip(-1e150, 1e150), line, color=colour(mode)
            )
        set_response_title(axes, inputs, outputs, row, column)
        if row == len(outputs) - 1:
            text, properties = label(unit, "unit of time")
            axes.set_xlabel(f"time ({text})", **properties)
    add_mode_legend(figure, model.n_modes, model.mode_names)
    return figure


def _draw_poles(axes: "Axes", poles: np.ndarray) -> None:
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    axes.plot(circle.real, circle.imag, color="0.6", linewidth=0.7)
    for mode, own in enumerate(poles):
        axes.plot(own.real, own.imag, "x", color=colour(mode))
        outside = own[abs(own) >= 1]
        axes.plot(outside.real, outside.imag, "o", color=colour(mode), mfc="none", markersize=10)
    axes.set(title="poles", xlabel="real part", ylabel="imaginary part")
    axes.set_aspect("equal", adjustable="datalim")


@styled()
def plot_switching_law(model: Model, covariates: Array, draws: Sequence[Model]) -> "Figure":
    """Plot the probabilities of switching from each mode over each covariate's range."""
    from jmls.plotting.ticks import readable_ticks

    names, n_left = covariate_labels(model)[:MOST_COVARIATES], min(model.n_modes, MOST_MODES_LEFT)
    figure = new_figure(0.7 + 1.6 * len(names))
    panels = figure.subplots(len(names), n_left, sharey=True, squeeze=False)
    centres = model.driver_centres[model.layout.covariates]
    for place, (name, row) in enumerate(zip(names, panels, strict=True)):
        values = np.tile(centres, (_GRID_POINTS, 1))
        values[:, place] = np.linspace(
            covariates[:, place].min(), covariates[:, place].max(), _GRID_POINTS
        )
        laws = model.transition_matrix(covariates=values)
        drawn = [draw.transition_matrix(covariates=values) for draw in draws]
        limits = np.quantile(drawn, [0.025, 0.975], axis=0) if drawn else None
        text, properties = label(name, f"covariate {place + 1}")
        for left, axes in enumerate(row):
            for entered in range(model.n_modes):
                shade, at = colour(entered), values[:, place]
                axes.plot(at, laws[:, left, entered], color=shade)
                if limits is not None:
                    axes.fill_between(
                        at, *limits[:, :, left, entered], color=shade, alpha=0.2, lw=0
                    )
            axes.set_xlabel(text, **properties)
            readable_ticks(axes.xaxis)
            axes.set(ylim=(-0.02, 1.02), title=f"from mode {left}" if place == 0 else "")
        row[0].set_ylabel("probability of the next mode")
    add_mode_legend(figure, model.n_modes, model.mode_names)
    return figure
