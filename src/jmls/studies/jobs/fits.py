"""Fitting each problem of a block with one method, and keeping its log-spaced iterates."""

import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jmls.estimation.fitting import fit
from jmls.estimation.warmup import compile_kernels
from jmls.model.model import Model
from jmls.queries.filtering import log_likelihood
from jmls.studies.jobs.datasets import read_problems
from jmls.studies.jobs.store import FilePath, pack_models, write_arrays
from jmls.studies.jobs.systems import Instance, stream
from jmls.support.errors import DivergenceError, FitWarning


@dataclass
class FitRecord:
    """What one fit gave. The last of its iterates is the estimate, unless it diverged."""

    iterations: list[int] = field(default_factory=list)
    cpu_seconds: list[float] = field(default_factory=list)
    models: list[Model] = field(default_factory=list)
    diverged: bool = False
    message: str = ""
    log_likelihood: float = math.nan
    true_log_likelihood: float = math.nan

    def record(self, history: Any, kept: slice = slice(None)) -> None:
        self.iterations += list(history.iterations)[kept]
        self.cpu_seconds += list(history.cpu_seconds)[kept]
        self.models += list(history.models)[kept]


def prepare(method: str, n_states: int, n_outputs: int, n_inputs: int) -> None:
    """Compile or load the method's kernels, so that no fit is charged for it."""
    compile_kernels(n_states, n_outputs, n_inputs, ["auto" if method == "limit" else method])


def write_fits(path: FilePath, data: FilePath, method: str, settings: Mapping[str, Any]) -> None:
    """Fit each problem in the file `data`."""
    print(f"{method} with {dict(settings)}")
    outcomes: dict[int, FitRecord] = {}
    for seed, problem in read_problems(data):
        if not outcomes:
            truth = problem.truth
            prepare(method, truth.n_states, truth.n_outputs, truth.n_inputs)
        outcome = outcomes[seed] = run_fit(problem, method, settings, seed)
        print(
            f"seed {seed}: {'DIVERGED at' if outcome.diverged else 'ended at'} iteration "
            f"{outcome.iterations[-1]} after {outcome.cpu_seconds[-1]:.3g} s. {outcome.message}"
        )
    fits = outcomes.values()
    arrays = {
        "fit.seed": list(outcomes),
        "fit.n_iterates": [len(outcome.models) for outcome in fits],
        **{
            f"fit.{name}": [getattr(outcome, name) for outcome in fits]
            for name in ("diverged", "message", "log_likelihood", "true_log_likelihood")
        },
        "iterate.iteration": np.concatenate([outcome.iterations for outcome in fits]),
        "iterate.cpu_seconds": np.concatenate([outcome.cpu_seconds for outcome in fits]),
        **pack_models("model", [model for outcome in fits for model in outcome.models]),
    }
    write_arrays(path, arrays)


def run_fit(problem: Instance, method: str, settings: Mapping[str, Any], seed: int) -> FitRecord:
    """One fit. A divergence is an outcome like any other; a bug is not."""
    outcome = FitRecord()
    fit_seed = int(stream(seed, "fit").integers(2**32))
    arguments = _arguments(problem, method) | dict(settings)
    began = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            result = fit(problem.y, problem.inputs, seed=fit_seed, progress=False, **arguments)
    except (DivergenceError, np.linalg.LinAlgError) as error:
        iteration = 0
        if isinstance(error, DivergenceError) and error.history is not None:
            outcome.record(error.history)
            iteration = error.iteration
        # The failure gets an iterate of its own, whose model is never scored.
        outcome.iterations.append(max(iteration, max(outcome.iterations, default=0) + 1))
        outcome.cpu_seconds.append(max([time.process_time() - began, *outcome.cpu_seconds]))
        outcome.models.append(outcome.models[-1] if outcome.models else problem.start)
        outcome.diverged, outcome.message = True, str(error)
        return outcome
    outcome.record(result.history, slice(-1 if method == "limit" else None, None))
    outcome.message = " ".join(result.warnings)
    if method == "auto":
        outcome.log_likelihood, outcome.true_log_likelihood = (
            float(log_likelihood(model, problem.y, problem.inputs, seed=fit_seed))
            for model in (result.model, problem.truth)
        )
    return outcome


def _arguments(problem: Instance, method: str) -> dict[str, Any]:
    truth = problem.truth
    if method == "limit":
        start: dict[str, Any] = {"init": truth, "modes": problem.modes, "n_jobs": 1}
    elif method == "auto":
        start = {"n_modes": truth.n_modes, "n_states": truth.n_states, "n_jobs": 1}
    else:
        start = {"init": problem.start, "method": method}
    return start | {"fixed": problem.fixed, "offsets": False}
