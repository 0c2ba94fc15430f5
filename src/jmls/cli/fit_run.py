"""The steps of `jmls fit`: fit, save, score on held-out rows, report."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click
import numpy as np

import jmls
from jmls.analysis import validation
from jmls.cli.sequences import Sequences
from jmls.io.measurements import Measurements
from jmls.io.names import Header
from jmls.io.writing import write_table
from jmls.model.lags import lagged_names
from jmls.reporting.fit_plots import Timeline
from jmls.reporting.fit_report import FitReport, write_report

if TYPE_CHECKING:
    import pandas as pd

    from jmls.estimation.result import FitResult


@dataclass(frozen=True)
class FitPlan:
    """What `jmls fit` was asked for. `settings` are further arguments of `jmls.fit`."""

    files: tuple[Path, ...]
    n_modes: list[int]
    n_states: list[int]
    n_lags: int
    holdout: float
    holdout_sequence: str | None
    settings: dict[str, Any]


class Targets(NamedTuple):
    """The files that a fit writes."""

    model: Path
    modes: Path
    orders: Path
    report: Path

    @classmethod
    def within(cls, folder: Path) -> "Targets":
        names = ("model.json", "modes.csv", "orders.csv", "report.html")
        return cls(*(folder / name for name in names))


def run_fit(
    plan: FitPlan, sequences: Sequences, targets: Targets, warnings_shown: list[str]
) -> None:
    """Each result is written as soon as it exists, so that a later failure loses nothing."""
    data, seed = sequences.data, plan.settings["seed"]
    n_fitted = _rows_to_fit(plan, sequences)
    result, orders = _fit(plan, sequences)
    model = result.model.replace(dt=data.dt or 1.0)
    model.save(targets.model)
    for earlier in targets[1:]:  # these describe the replaced model
        earlier.unlink(missing_ok=True)
    if orders is not None:
        write_table(targets.orders, {name: orders[name].to_numpy() for name in orders})
        click.echo(orders.to_string(index=False, float_format="{:.1f}".format) + "\n")
    summary = result.summary().partition("\n\nWarning: ")[0]  # those have been shown
    click.echo(summary)
    for mode, name in enumerate(data.mode_names):
        click.echo(f"Mode {mode} is {name!r}.")
    predicted = validation.predict_one_step(
        model, sequences.ys, sequences.us, modes=sequences.modes, seed=seed
    )
    sequences.write_modes(targets.modes, result.mode_probabilities, predicted)

    held_out = None if n_fitted is None else _score(plan, sequences, model, n_fitted)
    report = FitReport(
        sources=[path.name for path in plan.files],
        result=result,
        summary=summary,
        timeline=_timeline(result, model, data),
        diagnostics=validation.diagnose(model, predicted),
        held_out=held_out,
        held_out_rows=_describe_held_out(plan),
        orders=orders,
        time_unit=_time_unit(data),
        mode_names=data.mode_names,
        settings=plan.settings | {"lags": plan.n_lags},
        warnings=list(dict.fromkeys([*warnings_shown, *result.warnings])),
    )
    write_report(targets.report, report)
    click.echo(f"\nWrote {', '.join(str(path) for path in targets if path.exists())}")


def _rows_to_fit(plan: FitPlan, sequences: Sequences) -> list[int] | None:
    """How many rows of each sequence are not held out, or None if no score is wanted."""
    lengths = [len(y) for y in sequences.ys]
    if plan.holdout_sequence is None:
        return validation.last_share(lengths, plan.holdout) if plan.holdout else None
    labels = [recording.label for recording in sequences.data.recordings]
    name = plan.holdout_sequence
    held = Header(labels).positions(name) or Header(labels).positions(str(Path(name)))
    if not held:
        raise ValueError(
            f"--holdout-sequence: the data {Header(labels).describe_absence(name, 'sequence')}"
        )
    if len(held) == len(labels):
        raise ValueError("--holdout-sequence leaves nothing to fit: there is no other sequence")
    return [0 if place in held else length for place, length in enumerate(lengths)]


def _describe_held_out(plan: FitPlan) -> str:
    if plan.holdout_sequence is not None:
        return f"the sequence {plan.holdout_sequence!r}"
    return f"the last {100 * plan.holdout:g}% of the rows"


def _fit(plan: FitPlan, sequences: Sequences) -> "tuple[FitResult, pd.DataFrame | None]":
    """The fit to all the data, and the ranking if there are several candidates."""
    import pandas as pd

    data = sequences.data
    input_names = lagged_names(data.output_names, data.input_names, plan.n_lags)
    y = [pd.DataFrame(y, columns=list(data.output_names)) for y in sequences.ys]
    u = [pd.DataFrame(u, columns=list(input_names)) for u in sequences.us] if input_names else None
    settings: dict[str, Any] = plan.settings | {"modes": sequences.modes}
    if len(plan.n_modes) == len(plan.n_states) == 1:
        return jmls.fit(y, u, n_modes=plan.n_modes[0], n_states=plan.n_states[0], **settings), None
    selection = jmls.select_order(
        y, u, n_modes=plan.n_modes, n_states=plan.n_states, holdout=plan.holdout, **settings
    )
    return selection.best, selection.table


def _score(
    plan: FitPlan, sequences: Sequences, model: "jmls.Model", n_fitted: list[int]
) -> validation.HeldOut | None:
    settings = plan.settings | {"n_modes": model.n_modes, "n_states": model.n_states}
    rows = _describe_held_out(plan)
    try:
        held_out = validation.compare_held_out(
            sequences.ys, sequences.us, sequences.modes, n_fitted, settings
        )
    except (ValueError, ArithmeticError) as error:
        warnings.warn(f"there is no held-out score: without {rows}, {error}", stacklevel=1)
        return None
    click.echo(f"\nOne-step prediction of {rows}, by models fitted to the rest:")
    for name, prediction in held_out.by_name(model.n_modes).items():
        errors = ", ".join(f"{error:.4g}" for error in prediction.rms_errors)
        click.echo(
            f"  {name + ':':<9} log-likelihood {prediction.log_likelihood:,.1f} "
            f"({prediction.log_likelihood / prediction.n_measured:.3f} a step), RMS error {errors}"
        )
    return held_out


def _timeline(result: "FitResult", model: "jmls.Model", data: Measurements) -> Timeline:
    """Against the time column, if it rises from the first row to the last."""
    timeline = replace(Timeline.of(result), model=model)
    if data.time_name is None or (data.in_seconds and len(data.recordings) > 1):
        return timeline
    times = np.concatenate([r.times for r in data.recordings if r.times is not None])
    if (np.diff(times) <= 0).any():
        return timeline
    name = "seconds from the start" if data.in_seconds else data.time_name
    return replace(timeline, times=times, time_name=name)


def _time_unit(data: Measurements) -> str:
    if data.dt is None:
        return "step"
    return "second" if data.in_seconds else f"unit of {data.time_name}"
