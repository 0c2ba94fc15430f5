"""The steps of `jmls fit`: fit, save, score on held-out rows, report."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from jmls.cli.columns import tell_step, write_modes
from jmls.data.sequences import Data
from jmls.estimation.fitting import fit
from jmls.estimation.order import OrderSelection, select_order
from jmls.estimation.report import fit_report, held_out
from jmls.estimation.result import FitResult, assessment_of
from jmls.io.lookup import Header
from jmls.io.measurements import Measurements
from jmls.io.writing import columns_of, write_table
from jmls.reporting.fit_plots import Timeline
from jmls.reporting.fit_report import write_fit_page


@dataclass(frozen=True)
class FitPlan:
    """What `jmls fit` was asked for. `settings` are further arguments of `jmls.fit`."""

    files: tuple[Path, ...]
    orders: dict[str, list[int]]
    rank_by: str | None
    intervals: str | None
    holdout: float
    holdout_sequence: str | None
    settings: dict[str, Any]


class Targets(NamedTuple):
    """The files that a fit writes."""

    model: Path
    modes: Path
    orders: Path
    intervals: Path
    report: Path

    @classmethod
    def within(cls, folder: Path) -> "Targets":
        names = ("model.json", "modes.csv", "orders.csv", "intervals.csv", "report.html")
        return cls(*(folder / name for name in names))


def fit_and_write(
    plan: FitPlan, measurements: Measurements, targets: Targets, warnings_shown: list[str]
) -> None:
    """Each result is written as soon as it exists, so that a later failure loses nothing."""
    tell_step(measurements)
    split = measurements.split(plan.holdout, plan.holdout_sequence)
    if entries := plan.settings["switch_on"]:
        # The header keeps a comma that is part of a name.
        header = Header([*measurements.output_names, *measurements.input_names])
        drivers = [name for entry in entries for name in header.split(entry)]
        plan = replace(plan, settings=plan.settings | {"switch_on": drivers})
    result, selection = _fit(plan, split.data)
    result.model.save(targets.model)
    if selection is not None:
        write_table(targets.orders, columns_of(selection.table))
        click.echo(f"{selection}\n")
    report = fit_report(
        result,
        held_out=None,
        sources=[path.name for path in plan.files],
        timeline=_timeline(result, measurements),
        orders=selection and selection.table,
        time_unit=_time_unit(measurements),
        mode_names=measurements.mode_names,
    )
    write_modes(targets.modes, measurements, result.mode_probabilities, report.one_step)
    click.echo(report.summary)
    for mode, name in enumerate(measurements.mode_names):
        click.echo(f"Mode {mode} is {name!r}.")
    method = plan.intervals or ("information" if assessment_of(result).is_quick else "none")
    if method != "none":
        intervals = result.intervals(method=method, seed=plan.settings["seed"])
        write_table(targets.intervals, columns_of(intervals))

    is_scored = plan.holdout or plan.holdout_sequence is not None
    if scores := held_out(result, split) if is_scored else None:
        click.echo(f"\n{scores.describe()}")
    notes = list(dict.fromkeys([*warnings_shown, *result.warnings]))
    write_fit_page(targets.report, replace(report, held_out=scores, warnings=notes))


def _fit(plan: FitPlan, data: Data) -> tuple[FitResult, OrderSelection | None]:
    """The fit to all the data, and the ranking if there are several candidates."""
    if all(len(sizes) == 1 for sizes in plan.orders.values()):
        order: dict[str, Any] = {name: sizes[0] for name, sizes in plan.orders.items()}
        return fit(data, **order | plan.settings), None
    ranking: dict[str, Any] = {"holdout": plan.holdout, "rank_by": plan.rank_by}
    selection = select_order(data, **{**plan.orders, **ranking, **plan.settings})
    return selection.best, selection


def _timeline(result: FitResult, data: Measurements) -> Timeline:
    """Against the time column, if it rises from the first row to the last."""
    timeline = Timeline.of(result)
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
