"""Fitting each problem of a block with one method, and keeping its log-spaced iterates."""

import json
import time
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jmls.estimation.fitting import estimate, read_arguments
from jmls.estimation.result import assessment_of
from jmls.estimation.warmup import compile_kernels
from jmls.queries.filtering import log_likelihood
from jmls.studies.jobs import machine
from jmls.studies.jobs.datasets import read_problems
from jmls.studies.jobs.logs import MethodError
from jmls.studies.jobs.own_methods import load_function, run_function
from jmls.studies.jobs.record import FitRecord
from jmls.studies.jobs.store import FilePath, pack_models, write_arrays
from jmls.studies.jobs.systems import Instance, stream
from jmls.studies.plan.study import LIMIT, METHODS
from jmls.support.errors import DivergenceError

_RECORDED = ("diverged", "message", "traceback", "log_likelihood", "true_log_likelihood")


def prepare(method: str, n_states: int, n_outputs: int, n_inputs: int) -> None:
    """Compile or load the method's kernels, so that no fit is charged for it."""
    compile_kernels(n_states, n_outputs, n_inputs, [METHODS[method].method])


def write_fits(
    path: FilePath,
    data: FilePath,
    method: str,
    settings: Mapping[str, Any],
    recipe: str = "",
    study_seeds: Collection[int] = (),
) -> None:
    """Fit each problem in the file `data`. A method may not raise on all of the `study_seeds`."""
    print(f"{method} with {dict(settings)}")
    settings = dict(settings)
    function = load_function(settings.pop("function")) if "function" in settings else None
    records: dict[int, FitRecord] = {}
    limits: dict[bytes, FitRecord] = {}  # by their outputs: they see no start, and draw nothing
    for seed, problem in read_problems(data):
        if function is not None:
            record = run_function(function, problem, settings, fit_seed(seed))
        else:
            if not records:
                truth = problem.truth
                prepare(method, truth.n_states, truth.n_outputs, truth.n_inputs)
            record = limits.get(problem.y.tobytes()) or run_fit(problem, method, settings, seed)
            if method == LIMIT:
                limits[problem.y.tobytes()] = record
        records[seed] = record
        ending = "FAILED" if record.traceback else "DIVERGED" if record.diverged else "ended"
        print(
            f"seed {seed}: {ending} at iteration {record.iterations[-1]} "
            f"after {record.cpu_seconds[-1]:.3g} s. {record.traceback or record.message}"
        )
    if study_seeds and all(seed in records and records[seed].traceback for seed in study_seeds):
        raise MethodError(method, records[min(study_seeds)].traceback)
    write_arrays(path, {"recipe": recipe} | _arrays(records))


def fit_seed(seed: int) -> int:
    """The seed that every method gets in run `seed`."""
    return int(stream(seed, "fit").integers(2**32))


def run_fit(problem: Instance, method: str, settings: Mapping[str, Any], seed: int) -> FitRecord:
    """One fit by a method of jmls. A divergence is an outcome like any other; a bug is not."""
    record, arguments = FitRecord(), _arguments(problem, method) | dict(settings)
    with_coverage = arguments.pop("coverage", False)
    began = time.process_time()
    try:
        result = estimate(*read_arguments(**problem.data, seed=fit_seed(seed), **arguments))
    except (DivergenceError, np.linalg.LinAlgError) as error:
        iteration = 0
        if isinstance(error, DivergenceError) and error.history is not None:
            record.add_history(error.history)
            iteration = error.iteration
        record.add_failure(iteration, time.process_time() - began, problem.start, str(error))
        return record
    if method == LIMIT:
        record.add(result.history.iterations[-1], result.history.cpu_seconds[-1], result.model)
    else:
        record.add_history(result.history)
    record.message = " ".join(result.warnings)
    if with_coverage:
        from jmls.estimation.uncertainty.coverage import coverage

        record.coverage = coverage(assessment_of(result), problem.truth).to_dict("records")
    if method == "auto":
        record.log_likelihood, record.true_log_likelihood = (
            float(log_likelihood(model, **problem.data, seed=fit_seed(seed)))
            for model in (result.model, problem.truth)
        )
    return record


def _arguments(problem: Instance, method: str) -> dict[str, Any]:
    entry, truth = METHODS[method], problem.truth
    arguments: dict[str, Any] = {
        "method": entry.method,
        "n_modes": truth.n_modes,
        "n_states": truth.n_states,
    }
    arguments["init"] = entry.init and getattr(problem, entry.init)
    arguments["modes"] = problem.as_trials(problem.modes) if entry.knows_modes else None
    return arguments | ({"n_jobs": 1} if entry.method == "auto" else {}) | problem.structure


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
    }
