"""Fitting each problem of a block with one method, and keeping its log-spaced iterates."""

import json
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from jmls.estimation.em.history import parameters_of
from jmls.fitting.fit import estimate, read_arguments
from jmls.fitting.result import assessment_of
from jmls.fitting.warmup import compile_kernels
from jmls.model.model import Model
from jmls.queries.filtering import log_likelihood
from jmls.studies.jobs import machine
from jmls.studies.jobs.arguments import fit_arguments, fit_seed, start_of
from jmls.studies.jobs.datasets import read_instances
from jmls.studies.jobs.logs import MethodError
from jmls.studies.jobs.measured import MeasuredInstance
from jmls.studies.jobs.own_methods import run_function
from jmls.studies.jobs.record import FitRecord
from jmls.studies.jobs.store import FilePath, pack_models, read_arrays, write_arrays
from jmls.studies.jobs.systems import Instance
from jmls.studies.plan.own_code import load_function, seed_global_generators
from jmls.studies.plan.study import AUTO, LIMIT, METHODS, STOCK, STRUCTURE
from jmls.studies.plan.used_files import USED, record_of_use
from jmls.support.clocks import process_seconds
from jmls.support.errors import DivergenceError, InputError

_RECORDED = ("diverged", "message", "traceback", "log_likelihood", "true_log_likelihood")


def prepare(method: str, n_states: int, n_outputs: int, n_inputs: int) -> None:
    """Compile or load the method's kernels, so that no fit is charged for it."""
    entry = METHODS[method]
    compile_kernels(n_states, n_outputs, n_inputs, entry.method, entry.knows_modes)


def write_fits(
    path: FilePath,
    data: FilePath,
    method: str,
    settings: Mapping[str, Any],
    recipe: str = "",
    study_seeds: Collection[int] = (),
    cpu_seconds: float | None = None,
) -> None:
    """Fit each problem in the file `data`, and store the iterates.

    Raise a MethodError if the method raised an exception on all of the `study_seeds`.
    """
    print(f"{method} with {dict(settings)}")
    settings = dict(settings)
    function = load_function(settings.pop("function")) if "function" in settings else None
    stock = settings.get(STOCK, method) if function is None else None
    records: dict[int, FitRecord] = {}
    limits: dict[bytes, FitRecord] = {}  # cached by y: the limit uses no start or random numbers
    for seed, problem in read_instances(data):
        if stock and not records and (truth := problem.truth):
            prepare(stock, truth.n_states, truth.n_outputs, truth.n_inputs)
        if function is not None:
            call = problem.data | {"start": start_of(problem, seed), "seed": fit_seed(seed)}
            seed_global_generators(fit_seed(seed))
            record = run_function(function, call | settings, cpu_seconds)
        elif method == LIMIT and isinstance(problem, Instance):
            outputs = problem.y.tobytes()
            record = limits[outputs] = limits.get(outputs) or run_fit(problem, method, {}, seed)
        else:
            record = run_fit(problem, str(stock), settings, seed, cpu_seconds)
        if stock in (None, AUTO) and not record.diverged:
            record.log_likelihood = _log_likelihood(record.models[-1], problem, seed)
            record.true_log_likelihood = (
                record.log_likelihood
                if record.models[-1] == problem.truth
                else _log_likelihood(problem.truth, problem, seed)
            )
        records[seed] = record
        ending = "FAILED" if record.traceback else "DIVERGED" if record.diverged else "ended"
        print(
            f"seed {seed}: {ending} at iteration {record.iterations[-1]} "
            f"after {record.cpu_seconds[-1]:.3g} s. {record.traceback or record.message}"
        )
    if study_seeds and all(seed in records and records[seed].traceback for seed in study_seeds):
        raise MethodError(method, records[min(study_seeds)].traceback)
    used = record_of_use(map(str, read_arrays(data, USED).values()))
    write_arrays(path, {"recipe": recipe, USED: used} | _arrays(records))


def run_fit(
    problem: Instance | MeasuredInstance,
    method: str,
    settings: Mapping[str, Any],
    seed: int,
    cpu_seconds: float | None = None,
) -> FitRecord:
    """Run one fit by a built-in method. A divergence is recorded; other errors are raised."""
    record, arguments = FitRecord(), fit_arguments(problem, method, settings, seed)
    if METHODS[method].init == "start" and not arguments.get(STRUCTURE):
        arguments["init"] = start_of(problem, seed, arguments)
    specification, data = read_arguments(**arguments)
    if cpu_seconds:
        budgeted = {**specification.settings, "cpu_seconds": cpu_seconds}
        specification = replace(specification, settings=budgeted)
    began = process_seconds()
    try:
        result = estimate(specification, data)
    except (DivergenceError, np.linalg.LinAlgError) as error:
        iteration = 0
        if isinstance(error, DivergenceError) and error.history is not None:
            record.add_history(error.history)
            iteration = error.iteration
        seconds = process_seconds() - began
        record.add_failure(iteration, seconds, start_of(problem, seed, arguments), str(error))
        return record
    if method == LIMIT:
        record.add(result.history.iterations[-1], result.history.cpu_seconds[-1], result.model)
    else:
        record.add_history(result.history, parameters_of(result.history))
    record.message = " ".join(result.warnings)
    if settings.get("coverage") and problem.truth:
        from jmls.estimation.uncertainty.coverage import coverage

        record.coverage = coverage(assessment_of(result), problem.truth).to_dict("records")
    return record


def _log_likelihood(model: Model | None, problem: Instance | MeasuredInstance, seed: int) -> float:
    """Return the log-likelihood of the fitted rows; NaN if the model is None or fails on them."""
    if model is not None:
        with suppress(InputError, DivergenceError):
            return float(log_likelihood(model, **problem.data, seed=fit_seed(seed)))
    return np.nan


def _arrays(records: Mapping[int, FitRecord]) -> dict[str, Any]:
    fits = records.values()
    versions = machine.versions(("numpy", "scipy", "numba"))
    return {
        "fit.seed": list(records),
        "fit.n_iterates": [len(record.models) for record in fits],
        **{f"fit.{name}": [getattr(record, name) for record in fits] for name in _RECORDED},
        "fit.coverage": [json.dumps(record.coverage) for record in fits],
        "fit.processor": [machine.processor()] * len(fits),
        "fit.versions": [", ".join(map(" ".join, versions.items()))] * len(fits),
        "iterate.iteration": np.concatenate([record.iterations for record in fits]),
        "iterate.cpu_seconds": np.concatenate([record.cpu_seconds for record in fits]),
        **pack_models("model", [model for record in fits for model in record.models]),
        **_reported([numbers for record in fits for numbers in record.reported]),
    }


def _reported(iterates: Sequence[Mapping[str, float]]) -> dict[str, Any]:
    """Return the arrays of the numbers that a method reported. One that it left out is NaN."""
    names = list(dict.fromkeys(name for numbers in iterates for name in numbers))
    if not names:
        return {}
    values = [[numbers.get(name, np.nan) for name in names] for numbers in iterates]
    return {"reported.names": names, "reported.values": values}
