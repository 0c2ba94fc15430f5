"""Plots that judge a fitted model: frequency responses, residuals and held-out predictions."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.analysis.bode import Bode
from jmls.data.frames import Labels
from jmls.evaluation.scores import HeldOut
from jmls.plotting.labels import label
from jmls.plotting.style import MODEL_COLOURS, colour, new_figure, styled
from jmls.reporting.fit_plots import MOST_INPUTS, MOST_OUTPUTS, add_mode_legend, set_channel_label
from jmls.support.checks import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_RESPONSES = 4  # outputs in a Bode plot
SHOWN_STEPS = 200
_SWITCHING, _ONE_MODE = MODEL_COLOURS


def _draw_modes(axes: "Axes", frequencies: Array, curves: Array, least_span: float) -> None:
    """Draw each mode's curve against log frequency, on a y axis of at least `least_span`."""
    for mode, curve in enumerate(curves):
        axes.plot(frequencies, curve, color=colour(mode))
    axes.set(xscale="log", xlim=(frequencies[0], frequencies[-1]))
    low, high = axes.get_ylim()
    spare = max(least_span - (high - low), 0) / 2  # or rounding errors would fill a flat plot
    axes.set_ylim(low - spare, high + spare)


def _draw_decibels(axes: "Axes", frequencies: Array, curves: Array) -> None:
    """Draw each mode's curve in dB, without its last point if that is far from the one before.

    A pole or zero at -1 leaves a rounding error as the last point, hundreds of dB away.
    """
    curves = curves.copy()
    curves[abs(curves[:, -1] - curves[:, -2]) > 60, -1] = np.nan
    _draw_modes(axes, frequencies, curves, 2)


def _shade(axes: "Axes", frequencies: Array, lower: Array, upper: Array) -> None:
    """Shade a band for each mode, within the axis limits that the curves have set."""
    for mode, limits in enumerate(zip(lower, upper, strict=True)):
        axes.fill_between(frequencies, *limits, color=colour(mode), alpha=0.2, linewidth=0)


def set_response_title(
    axes: "Axes", inputs: list[str], outputs: list[str], row: int, column: int
) -> None:
    source, of_source = label(inputs[column], f"input {column + 1}")
    target, of_target = label(outputs[row], f"output {row + 1}")
    families = [*of_source.get("fontfamily", []), *of_target.get("fontfamily", [])]
    joint = "\n" if len(inputs) > 2 else " "
    properties: dict[str, Any] = of_source | {"fontfamily": families or None}
    axes.set_title(f"{source} →{joint}{target}", **properties)


def _set_frequency_label(axes: "Axes", unit: str) -> None:
    text, properties = label(unit, "unit of time")
    axes.set_xlabel(f"frequency (rad per {text})", **properties)


@styled()
def plot_bode(
    bode: Bode,
    bands: tuple[Bode, Bode] | None,
    outputs: list[str],
    inputs: list[str],
    unit: str,
    mode_names: Labels = None,
) -> "Figure":
    """Plot each mode's magnitude above its phase, for each output and input."""
    outputs, inputs = outputs[:MOST_RESPONSES], inputs[:MOST_INPUTS]
    figure = new_figure(0.8 + 2.3 * len(outputs))
    panels = figure.subplots(2 * len(outputs), len(inputs), sharex=True, squeeze=False)
    for row, column in np.ndindex(len(outputs), len(inputs)):
        magnitude, phase = panels[2 * row : 2 * row + 2, column]
        _draw_decibels(magnitude, bode.frequencies, bode.magnitude_db[:, row, column])
        _draw_modes(phase, bode.frequencies, bode.phase_degrees[:, row, column], 10)
        if bands:
            _shade(
                magnitude, bands[0].frequencies, *(b.magnitude_db[:, row, column] for b in bands)
            )
            _shade(phase, bands[0].frequencies, *(b.phase_degrees[:, row, column] for b in bands))
        set_response_title(magnitude, inputs, outputs, row, column)
        if column == 0:
            magnitude.set_ylabel("magnitude (dB)")
            phase.set_ylabel("phase (°)")
    for axes in panels[-1]:
        _set_frequency_label(axes, unit)
    add_mode_legend(figure, len(bode.magnitude_db), mode_names)
    return figure


@styled()
def plot_spectra(
    frequencies: Array, power_db: Array, outputs: list[str], unit: str, mode_names: Labels = None
) -> "Figure":
    """Plot the power spectrum that each mode's noise gives each output."""
    outputs = outputs[:MOST_OUTPUTS]
    n_columns = min(len(outputs), 3)
    n_rows = -(-len(outputs) // n_columns)
    figure = new_figure(0.6 + 1.7 * n_rows)
    for place, name in enumerate(outputs):
        axes = figure.add_subplot(n_rows, n_columns, place + 1)
        _draw_decibels(axes, frequencies, power_db[:, place])
        text, properties = label(name, f"output {place + 1}")
        axes.set_title(text, **properties)
        _set_frequency_label(axes, unit)
        if place % n_columns == 0:
            axes.set_ylabel("power (dB)")
    add_mode_legend(figure, len(power_db), mode_names)
    return figure


@styled()
def plot_residuals(residuals: Array, correlations: Array, outputs: list[str]) -> "Figure":
    """Plot each output's residuals over time, their histogram and their autocorrelation."""
    from jmls.plotting.ticks import readable_ticks

    outputs = outputs[:MOST_OUTPUTS]
    figure = new_figure(0.7 + 1.2 * len(outputs))
    panels = figure.subplots(len(outputs), 3, squeeze=False, sharex="col", width_ratios=[2, 1, 1.3])
    edges = np.linspace(-5, 5, 41)
    for place, (over_time, histogram, correlation) in enumerate(panels):
        values = residuals[:, place]
        measured = values[np.isfinite(values)]
        count = max(len(measured), 1)
        over_time.plot(values, ".", color="0.2", markersize=2, markeredgewidth=0)
        set_channel_label(over_time, outputs[place], "output", place)
        counts, _ = np.histogram(measured.clip(edges[0], edges[-1]), edges)
        histogram.stairs(counts / count / np.diff(edges), edges, fill=True, color="0.7")
        histogram.plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), color="0.1", lw=0.8)
        bound = 1.96 / np.sqrt(count)
        correlation.axhspan(-bound, bound, color="0.85", linewidth=0)
        correlation.bar(np.arange(len(correlations)) + 1, correlations[:, place], 0.6, color="0.2")
    readable_ticks(panels[-1, 0].xaxis)
    titles = ("Standardised residual", "Histogram", "Autocorrelation")
    for column, (title, name) in enumerate(zip(titles, ("step", "residual", "lag"), strict=True)):
        panels[0, column].set_title(title)
        panels[-1, column].set_xlabel(name)
    return figure


@styled()
def plot_input_correlations(
    correlations: Array, residuals: Array, outputs: list[str], inputs: list[str]
) -> "Figure":
    """Plot the correlation of each output's residuals with each input at earlier steps."""
    outputs, inputs = outputs[:MOST_RESPONSES], inputs[:MOST_INPUTS]
    figure = new_figure(0.6 + 1.1 * len(outputs))
    panels: Any = figure.subplots(
        len(outputs), len(inputs), sharex=True, sharey="row", squeeze=False
    )
    for row, column in np.ndindex(len(outputs), len(inputs)):
        axes, bound = panels[row, column], 1.96 / np.sqrt(np.isfinite(residuals[:, row]).sum() or 1)
        axes.axhspan(-bound, bound, color="0.85", linewidth=0)
        axes.bar(np.arange(len(correlations)), correlations[:, row, column], 0.6, color="0.2")
        set_channel_label(panels[row, 0], outputs[row], "output", row)
        text, properties = label(inputs[column], f"input {column + 1}")
        panels[0, column].set_title(f"Correlation with {text}", **properties)
        panels[-1, column].set_xlabel("lag of the input")
    return figure


@styled()
def plot_held_out(held_out: HeldOut, outputs: list[str]) -> "Figure":
    """Plot the first held-out steps, with predictions and errors of the model and its baseline.

    With several modes, a last panel shows the cumulative gain in log-likelihood over one mode.
    """
    outputs, n_modes = outputs[:MOST_RESPONSES], held_out.n_modes
    figure = new_figure(0.6 + 1.5 * (len(outputs) + (n_modes > 1)))
    grid = figure.add_gridspec(len(outputs) + (n_modes > 1), 2)
    steps = np.arange(len(held_out.leads))
    shown = slice(SHOWN_STEPS)
    models = [(held_out.one_mode.one_step, "1 mode", _ONE_MODE)]
    if n_modes > 1:
        models.append((held_out.switching.one_step, f"{n_modes} modes", _SWITCHING))
    for place, name in enumerate(outputs):
        left, right = figure.add_subplot(grid[place, 0]), figure.add_subplot(grid[place, 1])
        measured = held_out.switching.one_step.y[shown, place]
        left.plot(steps[shown], measured, ".", color="0.5", markersize=3, label="measured")
        for prediction, text, shade in models:
            errors = prediction.errors[shown, place]
            left.plot(steps[shown], measured - errors, color=shade, linewidth=0.8, label=text)
            right.plot(steps[shown], errors, color=shade, linewidth=0.8)
        set_channel_label(left, name, "output", place)
        right.set_ylabel("error")
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    lowest = [left, right]
    if n_modes > 1:
        lowest = [lead := figure.add_subplot(grid[-1, :])]
        lead.plot(steps, np.cumsum(held_out.leads), color=_SWITCHING)
        lead.axhline(0, color=_ONE_MODE, linewidth=0.9)
        lead.set_ylabel("lead in log-likelihood")
    for axes in lowest:
        axes.set_xlabel("held-out step")
    return figure
