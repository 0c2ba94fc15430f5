"""Running a user's function as a method, under the clock and with the iterates of the others."""

import copy
import os
import sys
import time
import traceback
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from jmls.inference.compiler.jit import cpu_seconds
from jmls.model.model import Model
from jmls.studies.jobs.record import FitRecord
from jmls.studies.jobs.systems import Instance
from jmls.studies.plan.places import function_parts
from jmls.support.errors import DivergenceError, InputError

_KEPT = frozenset(round(10 ** (power / 12)) for power in range(120))


def load_function(function: str) -> Callable[..., Any]:
    """The function of a setting such as "my_methods.py:fit_ridge"."""
    path, name = function_parts(function)
    sys.path.insert(0, str(path.resolve().parent))  # as for a script, so it finds its neighbours
    # Python's bytecode cache would miss an edit of equal length within the same second.
    module = types.ModuleType(path.stem)
    module.__file__ = str(path)
    sys.modules.setdefault(path.stem, module)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    if not callable(getattr(module, name, None)):
        raise InputError(f"{path} has no function {name}")
    return getattr(module, name)


def run_function(
    function: Callable[..., Any], problem: Instance, settings: Mapping[str, Any], seed: int
) -> FitRecord:
    """One fit. Whatever the function raises is its outcome."""
    record = FitRecord()
    record.add(0, 0.0, problem.start)
    arguments = copy.deepcopy(problem.data | dict(settings))
    iteration, began = 0, _clock()
    try:
        for model in _iterates(function(**arguments, start=problem.start, seed=seed)):
            seconds = _clock() - began
            _require_comparable(model, problem.truth)
            if iteration and iteration not in _KEPT:  # it was kept only in case it was the last
                del record.iterations[-1], record.cpu_seconds[-1], record.models[-1]
            iteration += 1
            record.add(iteration, seconds, model)
        if not iteration:
            raise InputError("the function must return or yield a Model, but yielded nothing")
    except (Exception, SystemExit) as error:
        message = f"{type(error).__name__}: {error}"
        record.add_failure(iteration + 1, _clock() - began, problem.start, message)
        if not isinstance(error, DivergenceError):
            record.traceback = traceback.format_exc()
    return record


def _clock() -> float:
    """The CPU time of all threads and of finished child processes, less jmls's compilation."""
    compiling, times = time.thread_time() - cpu_seconds(), os.times()
    return time.process_time() - compiling + times.children_user + times.children_system


def _iterates(returned: Any) -> Iterable[Any]:
    return returned if isinstance(returned, Iterator | list | tuple) else [returned]


def _require_comparable(model: Any, truth: Model) -> None:
    if not isinstance(model, Model):
        raise TypeError(
            f"the function must return or yield a Model, such as result.model, "
            f"not a {type(model).__name__}"
        )
    own, true = ((m.n_modes, m.n_plain_inputs, m.n_outputs) for m in (model, truth))
    if own != true:
        raise InputError(
            f"the function's model must have the start's numbers of modes, inputs and outputs, "
            f"{true}, but has {own}"
        )
