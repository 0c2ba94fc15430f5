"""The page that `jmls fit` writes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.analysis import residuals
from jmls.analysis.bode import bode_bands, bode_data, output_spectra
from jmls.analysis.quantities import Quantity
from jmls.data.sequences import Data
from jmls.evaluation.evaluated_fit import EvaluatedFit
from jmls.evaluation.scores import FreeRun, FreeRuns, HeldOut
from jmls.evaluation.verdict import free_run_sentence, verdict_of
from jmls.model.fields import ALL_AXES, AXES
from jmls.model.lags import channel_names
from jmls.model.mode_names import mode_label
from jmls.model.model import Model
from jmls.model.stability import unstable_modes
from jmls.plotting.runs import Run, plot_runs
from jmls.plotting.style import new_figure, styled
from jmls.reporting import fit_diagnostics, fit_plots, mode_plots
from jmls.reporting.fitted import Fitted
from jmls.reporting.pages import number, rendered, write_page
from jmls.reporting.switching_plots import REGIONS_HEIGHT, draw_regions
from jmls.support.spare_cores import spare_cores

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_CLOSE_UP_STEPS = 300
_MOST_POLES = 8
_ORDER_HEADINGS = {
    "n_modes": "Modes",
    "n_states": "States",
    "lags": "Lags",
    "delay": "Delay",
    "n_parameters": "Parameters",
    "log_likelihood": "Log-likelihood",
    "bic": "BIC",
    "bic_rank": "Rank by BIC",
    "held_out_log_likelihood": "Held-out log-likelihood",
    "held_out_rank": "Rank held out",
    "free_run_rmse": "Free run, RMS error",
    "one_mode_free_run_rmse": "That of one mode",
    "free_run_rank": "Rank by free run",
    "converged": "Converged",
    "failure": "Failure",
}


@dataclass(frozen=True, eq=False)
class FitReport:
    """Everything that the page shows."""

    result: Fitted
    given: Data
    summary: str
    regions: list[str]  # sentences on when each mode takes over
    timeline: fit_plots.Timeline
    one_step: residuals.OneStep
    held_out: HeldOut | None
    settings: dict[str, Any]
    warnings: list[str]
    fit: EvaluatedFit
    draws: Sequence[Model] = ()  # from the estimate's sampling distribution
    sources: Sequence[str] = ()
    orders: "pd.DataFrame | None" = None
    time_unit: str = "step"
    parameter_estimates: Quantity | None = None  # of a structure's parameters

    @property
    def free_runs(self) -> FreeRuns | None:
        """The free runs that the page shows: on the held-out rows, or else on the fitted ones."""
        return self.held_out.free_runs if self.held_out else self.fit.on_fitted_rows


def write_fit_page(path: Path, report: FitReport) -> None:
    """Write the page, with its figures inside it."""
    model, fit = report.timeline.model, report.fit
    outputs, inputs = channel_names(model)
    write_page(
        path,
        "fit.html",
        report=report,
        verdict=verdict_of(
            model.n_modes,
            fit.is_linear,
            outputs,
            report.held_out,
            fit.on_blocks,
            fit.on_fitted_rows,
        ),
        unstable=[
            mode_label(model, mode) for mode in np.flatnonzero(unstable_modes(model)).tolist()
        ],
        model=model,
        outputs=outputs,
        inputs=inputs,
        figures=_figures(report, outputs, inputs),
        most={
            "outputs": fit_plots.MOST_OUTPUTS,
            "inputs": fit_plots.MOST_INPUTS,
            "responses": fit_diagnostics.MOST_RESPONSES,
            "steps": fit_diagnostics.SHOWN_STEPS,
            "covariates": mode_plots.MOST_COVARIATES,
            "modes": mode_plots.MOST_MODES_LEFT,
        },
        regions=report.regions,
        parameter_rows=_parameter_rows(report),
        mode_rows=_mode_rows(report, outputs, inputs),
        held_out_rows=_held_out_rows(report.held_out, outputs),
        free_run_rows=_free_run_rows(report, outputs),
        free_run_sentence=free_run_sentence(
            report.free_runs, may_gain_from_a_gate=fit.may_gain_from_a_gate
        ),
        order_rows=_order_rows(report.orders),
        matrices=_matrices(model),
    )


def _figures(report: FitReport, outputs: list[str], inputs: list[str]) -> dict[str, bytes]:
    """Return the page's figures as PNGs by name. A worker draws some, if one is running."""
    plots = dict(_plots(report, outputs, inputs))
    with spare_cores(1) as cores:
        images = cores.map([partial(rendered, plot) for plot in plots.values()])
    return dict(zip(plots, images, strict=True))


def _plots(
    report: FitReport, outputs: list[str], inputs: list[str]
) -> Iterator[tuple[str, Callable[[], "Figure"]]]:
    """Yield the name of each figure on the page, with a function that draws it.

    Workers take figures from the front. Those that need the most data come last, so that they stay
    in this process.
    """
    timeline, model, unit = report.timeline, report.timeline.model, report.time_unit
    errors, given, names = report.one_step.residuals, report.given, model.mode_names
    if inputs:
        bode = bode_data(model)
        bands = bode_bands(model, bode, report.draws) if report.draws else None
        yield "bode", partial(fit_diagnostics.plot_bode, bode, bands, outputs, inputs, unit, names)
        correlations = residuals.input_correlations(errors, given.u), errors, outputs, inputs
        yield "input_correlations", partial(fit_diagnostics.plot_input_correlations, *correlations)
    else:
        spectra = output_spectra(model)
        yield "spectra", partial(fit_diagnostics.plot_spectra, *spectra, outputs, unit, names)
    if model.poles().size:
        yield "dynamics", partial(mode_plots.plot_dynamics, model, len(timeline.y), unit)
    if model.n_covariates and model.n_modes > 1:
        yield "law", partial(mode_plots.plot_switching_law, model, given.covariates, report.draws)
    switches = np.flatnonzero(np.diff(timeline.probabilities.argmax(axis=1)))
    if len(timeline.y) > 3 * _CLOSE_UP_STEPS and len(switches) > 30:  # too dense to read
        start = max(switches[len(switches) // 2] - _CLOSE_UP_STEPS // 2, 0)
        window = timeline.window(start, start + _CLOSE_UP_STEPS)
        yield "close_up", partial(fit_plots.plot_timeline, window)
    autocorrelations = residuals.autocorrelations(errors)
    yield "residuals", partial(fit_diagnostics.plot_residuals, errors, autocorrelations, outputs)
    if report.held_out is not None:
        yield "held_out", partial(fit_diagnostics.plot_held_out, report.held_out, outputs)
    if by_name := _named_runs(report):
        runs = [Run(name, run.predictions, run.fit_percent) for name, run in by_name.items()]
        yield "free_run", partial(plot_runs, outputs, next(iter(by_name.values())).y, runs)
    if model.is_driven:
        yield "regions", partial(_plot_regions, model, given, timeline.probabilities)
    yield "timeline", partial(fit_plots.plot_timeline, timeline)
    if report.settings.get("focus") != "simulation":
        yield "convergence", partial(fit_plots.plot_convergence, report.result)


@styled()
def _plot_regions(model: Model, data: Data, probabilities: np.ndarray) -> "Figure":
    figure = new_figure(REGIONS_HEIGHT)
    draw_regions(figure, model, data, probabilities)
    return figure


def _poles(poles: np.ndarray) -> str:
    upper = [pole for pole in poles if pole.imag >= 0 and abs(pole) > 1e-12]
    texts = [
        number(pole.real, 4) + (f" ± {number(pole.imag, 4)}j" if pole.imag else "")
        for pole in upper[:_MOST_POLES]
    ]
    if len(upper) > _MOST_POLES:
        texts.append("…")
    return ", ".join(texts) or "none"


def _parameter_rows(report: FitReport) -> list[dict[str, Any]]:
    if (estimates := report.parameter_estimates) is None:
        return []
    columns = zip(report.result.parameters, *(a[0] for a in vars(estimates).values()), strict=True)
    headings = "Parameter", "Estimate", "Standard error", "Lower 95% limit", "Upper", "Note"
    return [dict(zip(headings, row, strict=True)) for row in columns]


def _mode_rows(report: FitReport, outputs: list[str], inputs: list[str]) -> list[dict[str, Any]]:
    model = report.timeline.model
    poles, gains = model.poles(), model.static_gains()
    shares, dwell_times = report.timeline.probabilities.mean(axis=0), model.dwell_times()
    rows = []
    for mode in range(model.n_modes):
        is_unstable = bool(unstable_modes(model)[mode])
        row: dict[str, Any] = {
            "Mode": mode_label(model, mode),
            "Share of steps": f"{shares[mode]:.1%}",
        }
        if not model.is_driven:
            row["Mean stay (steps)"] = dwell_times[mode]
        if poles.size:
            row["Poles"] = _poles(poles[mode]) + (" (unstable)" if is_unstable else "")
        if len(outputs) * len(inputs) <= 4:
            for i, j in np.ndindex(len(outputs), len(inputs)):
                row[f"Static gain, {inputs[j]} → {outputs[i]}"] = (
                    "none" if is_unstable else gains[mode, i, j]
                )
        rows.append(row)
    return rows


def _held_out_rows(held_out: HeldOut | None, outputs: list[str]) -> list[dict[str, Any]]:
    scores = held_out.by_name if held_out else {}
    return [
        {
            "Model": name,
            "Log-likelihood": _tenths(prediction.log_likelihood),
            "For each step": prediction.log_likelihood / prediction.n_measured,
            **{
                f"RMS error of {output}": error
                for output, error in zip(outputs, prediction.rms_errors, strict=True)
            },
        }
        for name, prediction in ((name, score.one_step) for name, score in scores.items())
    ]


def _named_runs(report: FitReport) -> dict[str, FreeRun]:
    """Return the free runs that the page shows, under their names in a table or a legend."""
    if (runs := report.free_runs) is None:
        return {}
    n_modes = report.result.model.n_modes
    named = {f"{n_modes} modes" if n_modes > 1 else "1 mode": runs.own}
    return named | ({"1 mode": runs.one_mode} if runs.one_mode else {})


def _free_run_rows(report: FitReport, outputs: list[str]) -> list[dict[str, Any]]:
    rows = []
    for name, run in _named_runs(report).items():
        row: dict[str, Any] = {"Model": name}
        for output, error, fit in zip(outputs, run.rmse, run.fit_percent, strict=True):
            row |= {f"RMS error of {output}": error, f"Fit to {output}": f"{number(fit)}%"}
        rows.append(row)
    return rows


def _tenths(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:,.1f}".replace("-", "−")


def _order_rows(orders: "pd.DataFrame | None") -> list[dict[str, Any]]:
    def shown(name: str, value: Any) -> Any:
        if name == "converged":
            return "yes" if value else "no"
        return _tenths(value) if name == "bic" or name.endswith("likelihood") else value

    records = [] if orders is None else orders.to_dict("records")
    return [
        {
            heading: shown(name, record[name])
            for name, heading in _ORDER_HEADINGS.items()
            if name in record
        }
        for record in records
    ]


def _matrices(model: Model) -> str:
    """Return the model's arrays as numpy prints them, except empty ones and unused weights."""
    arrays = {name: getattr(model, name) for name in ALL_AXES}
    return "\n\n".join(
        f"{name} = {np.array2string(array, 100, 4, prefix=f'{name} = ')}"
        for name, array in arrays.items()
        if array.size and (name in AXES or array.any())
    )
