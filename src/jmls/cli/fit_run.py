"""The steps of `jmls fit`: fit, save, score on held-out rows, report."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from jmls.cli.columns import tell_mode_names, tell_step, write_modes
from jmls.estimation.problem.problem import read_problem
from jmls.estimation.uncertainty.interval_table import as_columns
from jmls.evaluation.held_out import fit_and_score
from jmls.evaluation.scores import HeldOut
from jmls.evaluation.splits import Split
from jmls.evaluation.verdict import free_run_sentence
from jmls.fitting.fit import estimate, read_arguments
from jmls.fitting.foresight import foresee_kernels
from jmls.fitting.order import OrderSelection, held_out_of, select_order
from jmls.fitting.report import fit_report, held_out, score_refit
from jmls.fitting.result import LEVEL, N_REFITS, FitResult, assessment_of
from jmls.io.lookup import Header
from jmls.io.measurements import Measurements
from jmls.io.writing import columns_of, write_table
from jmls.plotting.style import load_plotting
from jmls.reporting.fit_plots import Timeline
from jmls.reporting.fit_report import write_fit_page
from jmls.reporting.score_text import describe_held_out
from jmls.support.errors import warn_of
from jmls.support.spare_cores import SpareCores


@dataclass(frozen=True)
class FitPlan:
    """The options given to `jmls fit`. `settings` holds further arguments of `jmls.fit`."""

    files: tuple[Path, ...]
    orders: dict[str, list[int]]
    rank_by: str | None
    intervals: str | None
    holdout: float
    holdout_sequence: str | None
    settings: dict[str, Any]

    @property
    def is_scored(self) -> bool:
        return bool(self.holdout) or self.holdout_sequence is not None


class _Fitted(NamedTuple):
    result: FitResult  # on all the data
    selection: OrderSelection | None
    score: Callable[[], HeldOut]  # fits the training rows, unless that is done or under way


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
    plan: FitPlan,
    measurements: Measurements,
    targets: Targets,
    warnings_shown: list[str],
    cores: SpareCores,
) -> None:
    """Fit the model, print its summary, and write the model file, the tables and the report.

    Each result is written as soon as it exists, so that a later failure loses nothing.
    """
    tell_step(measurements)
    split = Split.of_measurements(measurements, plan.holdout, plan.holdout_sequence)
    if entries := plan.settings["switch_on"]:
        # Split with the header, so that a comma inside a column's name is kept.
        header = Header([*measurements.output_names, *measurements.input_names])
        drivers = [name for entry in entries for name in header.split(entry)]
        plan = replace(plan, settings=plan.settings | {"switch_on": drivers})
    result, selection, score = _fit(plan, split, cores)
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
    )
    write_modes(
        targets.modes, result.model, measurements, result.mode_probabilities, report.one_step
    )
    click.echo(report.summary)
    tell_mode_names(result.model)
    method = plan.intervals or ("information" if assessment_of(result).is_quick else "none")
    if method != "none":
        estimates = assessment_of(result).estimates(
            LEVEL, method, N_REFITS, plan.settings["seed"], warn_of
        )
        write_table(targets.intervals, as_columns(result.model, estimates, list(result.parameters)))

    load_plotting()  # a worker may still be computing the scores
    if scores := held_out(score, split) if plan.is_scored else None:
        may_gain = report.fit.may_gain_from_a_gate
        sentence = free_run_sentence(scores.free_runs, may_gain_from_a_gate=may_gain)
        click.echo("\n".join(["", *describe_held_out(scores), sentence]).rstrip())
    notes = list(dict.fromkeys([*warnings_shown, *result.warnings]))
    write_fit_page(targets.report, replace(report, held_out=scores, warnings=notes))


def _fit(plan: FitPlan, split: Split, cores: SpareCores) -> _Fitted:
    """Fit all the data, selecting the order if there are several candidates."""
    score: Callable[[], HeldOut]
    if any(len(sizes) > 1 for sizes in plan.orders.values()):
        ranking: dict[str, Any] = {"holdout": plan.holdout, "rank_by": plan.rank_by}
        selection = select_order(split.data, **{**plan.orders, **ranking, **plan.settings})
        known = held_out_of(selection) if plan.holdout_sequence is None else None
        score = partial(score_refit, selection.best, split)
        return _Fitted(selection.best, selection, (lambda: known) if known else score)
    arguments = {name: sizes[0] for name, sizes in plan.orders.items()} | plan.settings
    specification, data = read_arguments(split.data, **arguments)
    warn_of(data.notes)
    # Give the worker kernels to compile first, or it would only wait for this process's kernels.
    foresee_kernels([read_problem(specification, data)])
    score = partial(fit_and_score, specification, split)
    if plan.is_scored and cores.has_workers:
        half = specification.on_cores(cores.n_jobs // 2)
        score = cores.submit(partial(fit_and_score, half, split), cores.n_jobs // 2).result
    if cores.has_workers:
        cores.submit(load_plotting)
    return _Fitted(estimate(specification, data, progress=None, tell=warn_of), None, score)


def _timeline(result: FitResult, data: Measurements) -> Timeline:
    """Return the fit's timeline, on the time column if that rises throughout, else in steps."""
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
