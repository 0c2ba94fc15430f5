"""Running a user's function as a method, timed and recorded like the built-in methods."""

import copy
import os
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from jmls.compiler.jit import compiling_seconds
from jmls.estimation.check_clock import checking_seconds
from jmls.model.model import Model
from jmls.studies.jobs.record import FitRecord
from jmls.studies.plan.own_code import has_parameter
from jmls.support.clocks import process_seconds
from jmls.support.errors import DivergenceError, InputError

_KEPT = frozenset(round(10 ** (power / 12)) for power in range(120))
# These are imported before the clock starts, or a block's first fit would be charged for them.
_IMPORTED_ON_FIRST_USE = (
    "jmls.estimation.auto",
    "jmls.parts.sampler",
    "jmls.parts.steps",
)


def run_function(
    function: Callable[..., Any], arguments: Mapping[str, Any], cpu_seconds: float | None = None
) -> FitRecord:
    """Run one fit, for up to `cpu_seconds`. An exception is recorded as the fit's outcome."""
    for module in _IMPORTED_ON_FIRST_USE:
        import_module(module)
    record, start = FitRecord(), arguments["start"]
    record.add(0, 0.0, start)
    if cpu_seconds and has_parameter(function, "cpu_seconds"):
        arguments = {"cpu_seconds": cpu_seconds, **arguments}
    iteration, began = 0, _clock()
    try:
        prepare = getattr(function, "prepare", None)
        prepared = (prepare(**_copied(arguments)) if callable(prepare) else None) or {}
        arguments, began = _copied(arguments) | prepared, _clock()
        for iterate in _iterates(returned := function(**arguments)):
            seconds = _clock() - began
            model, reported = iterate if _has_numbers(iterate) else (iterate, {})
            _require_comparable(model, start)
            numbers = {str(name): _number(name, value) for name, value in reported.items()}
            if iteration and iteration not in _KEPT:  # it was kept only in case it was the last
                record.drop_last()
            iteration += 1
            record.add(iteration, seconds, model, numbers)
            if cpu_seconds and seconds >= cpu_seconds and isinstance(returned, Iterator):
                break
        if not iteration:
            raise InputError("the function must return or yield a Model, but yielded nothing")
    except (Exception, SystemExit) as error:
        message = f"{type(error).__name__}: {error}"
        record.add_failure(iteration + 1, _clock() - began, start, message)
        if not isinstance(error, DivergenceError):
            record.traceback = traceback.format_exc()
    return record


def _copied(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return deep copies of the arguments, except of models, which are immutable."""
    return {k: v if isinstance(v, Model) else copy.deepcopy(v) for k, v in arguments.items()}


def _clock() -> float:
    """Return the CPU time of all threads and of finished child processes, less jmls's overheads.

    The overheads are compilation and the checks around a fit, for which no built-in method is
    charged either.
    """
    times = os.times()
    spent = process_seconds() + times.children_user + times.children_system
    return spent - compiling_seconds() - checking_seconds()


def _iterates(returned: Any) -> Iterable[Any]:
    are_several = isinstance(returned, Iterator | list | tuple) and not _has_numbers(returned)
    return returned if are_several else [returned]


def _has_numbers(iterate: Any) -> bool:
    """Return whether the iterate is a pair of a model and the numbers reported with it."""
    return isinstance(iterate, tuple) and len(iterate) == 2 and isinstance(iterate[1], Mapping)


def _number(name: object, value: Any) -> float:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf" or np.ma.is_masked(value):
        raise TypeError(f"what the function reports as {name!r} must be one real number")
    return float(array.item())


def _require_comparable(model: Any, start: Model) -> None:
    if not isinstance(model, Model):
        raise TypeError(
            f"the function must return or yield a Model, such as result.model, "
            f"not a {type(model).__name__}"
        )
    own, true = ((m.n_plain_inputs, m.n_outputs) for m in (model, start))
    if own != true:
        raise InputError(
            f"the function's model must have the start's numbers of inputs and outputs, "
            f"{true}, but has {own}"
        )
