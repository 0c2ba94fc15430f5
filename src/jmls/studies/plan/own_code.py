"""Loading and calling a user's function, and tracking which code files have been run."""

import copy
import inspect
import os
import random
import sys
import traceback
import types
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from jmls.model.structure import Structure
from jmls.studies.plan.places import PACKAGE, function_parts, is_function
from jmls.studies.plan.scenario import OwnFunction
from jmls.support.errors import InputError

# The files of the functions that were loaded, each with its name in the config.
FUNCTION_FILES: dict[Path, str] = {}
# Modules that were unloaded in favour of another module of the same name, keyed by file.
_SET_ASIDE: dict[Path, str] = {}
_EXECUTED: set[str] = set()  # the files of all code that has run since a function was loaded


def load_function(function: str) -> Callable[..., Any]:
    """Return the function of a setting such as "my_methods.py:fit_ridge"."""
    if not callable(found := _load(function)):
        raise InputError("{} has no function {}".format(*function_parts(function)))
    return found


def load_structure(setting: Any) -> Structure:
    """Return the structure that a setting such as "room.py:structure" names.

    The setting may also name a function without parameters that returns the structure.
    """
    if not (isinstance(setting, str) and is_function(setting)):
        raise InputError(
            f'a structure is named by its file and its name there, such as "room.py:structure", '
            f"not {setting!r}"
        )
    try:
        found = _load(setting)
        if callable(found) and not inspect.signature(found).parameters:
            found = found()
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {setting}: {own_traceback(error)}") from None
    if not isinstance(found, Structure):
        path, name = function_parts(setting)
        fault = (
            "has nothing of that name" if found is None else f"has a {type(found).__name__} there"
        )
        raise InputError(f"{name} must be a jmls.Structure, but {path} {fault}")
    return found


def _load(setting: str) -> Any:
    """Return the object that a setting "file.py:name" names, or None if the file lacks it."""
    path, name = function_parts(setting)
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    if not FUNCTION_FILES:
        sys.addaudithook(_note_execution)
    folder = path.resolve().parent
    _put_first(folder)
    FUNCTION_FILES[path.resolve()] = setting.rpartition(":")[0]
    return getattr(_module(path, folder, path.read_bytes()), name, None)


def call_with_seed(function: OwnFunction, seed: int, run: int, **arguments: Any) -> Any:
    """Call a user's function that draws a system, an input or a start from `seed`.

    The function gets copies of its arguments, and `covariates` only if it has that parameter.
    Whatever it raises becomes an InputError with its traceback and the run's seed, `run`.
    """
    try:
        draw = load_function(function.name)
        if not has_parameter(draw, "covariates"):
            arguments.pop("covariates", None)
        arguments = copy.deepcopy(arguments | function.settings)
        seed_global_generators(seed)
        if has_parameter(draw, "seed") or not _has_positional_parameter(draw):
            return draw(seed=seed, **arguments)
        return draw(seed, **arguments)  # its first parameter has another name
    except (Exception, SystemExit) as error:
        raise InputError(f"{function.name} failed on seed {run}:\n{own_traceback(error)}") from None


def has_parameter(function: Callable[..., Any], name: str) -> bool:
    """Return whether a function has this parameter and accepts it as a keyword."""
    found = inspect.signature(function).parameters.get(name)
    return found is not None and found.kind in (found.POSITIONAL_OR_KEYWORD, found.KEYWORD_ONLY)


def _has_positional_parameter(function: Callable[..., Any]) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(each.kind not in (each.KEYWORD_ONLY, each.VAR_KEYWORD) for each in parameters)


def _note_execution(event: str, arguments: tuple[Any, ...]) -> None:
    """Record each executed file, since `runpy` and loading by path leave no module behind."""
    if event == "exec":
        _EXECUTED.add(os.path.abspath(getattr(arguments[0], "co_filename", "")))


def _put_first(folder: Path) -> None:
    """Have imports find the modules in this folder first, as they would for a script there.

    A module of the same name that came from another function's folder is unloaded.
    """
    sys.dont_write_bytecode = True  # a bytecode cache would miss an edit in the same second
    folders = {file.parent for file in FUNCTION_FILES}
    if folder in folders and sys.path[0] == str(folder):
        return
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    if not (others := folders - {folder}):
        return
    for name, file in _files_of_modules().items():
        package = name.partition(".")[0]
        has_own = (folder / f"{package}.py").is_file() or (folder / package).is_dir()
        if has_own and any(holds(other, package, file) for other in others):
            _SET_ASIDE[file] = name
            del sys.modules[name]


def holds(folder: Path, package: str, file: Path) -> bool:
    """Return whether `file` is the module `package` in the folder, or lies in that package."""
    return file == folder / f"{package}.py" or file.is_relative_to(folder / package)


def loaded_files() -> dict[Path, str]:
    """Return the files of all code that has run, or none if no function of a user's was loaded.

    Each file maps to its module's name, or to "" if it was run by its path. A function's own file
    is included only if it was also imported.
    """
    if not FUNCTION_FILES:
        return {}
    run = [Path(file) for file in list(_EXECUTED) if os.path.isfile(file)]
    by_path = {file: "" for file in run if file.resolve() not in FUNCTION_FILES}
    return by_path | _SET_ASIDE | {file: name for name, file in _files_of_modules().items()}


def _files_of_modules() -> dict[str, Path]:
    """Return the file of each module that an import has loaded, by the module's name."""
    return {
        name: Path(own["__file__"]).absolute()
        for name, module in list(sys.modules.items())
        if (own := getattr(module, "__dict__", {})).get("__spec__") and own.get("__file__")
    }


@lru_cache
def _module(path: Path, folder: Path, content: bytes) -> types.ModuleType:
    # Python's bytecode cache would miss an edit of equal length within the same second.
    module = types.ModuleType(path.stem)
    module.__file__ = str(path)
    sys.modules.setdefault(path.stem, module)
    exec(compile(content, path, "exec"), vars(module))
    return module


def seed_global_generators(seed: int) -> None:
    """Seed `random` and `numpy.random`, so that a function that uses them is reproducible."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002


def own_traceback(error: BaseException) -> str:
    """Return the traceback from the user's first frame on, or the message if there is none."""
    frames = error.__traceback__
    while frames and Path(frames.tb_frame.f_code.co_filename).is_relative_to(PACKAGE):
        frames = frames.tb_next
    if frames is None and isinstance(error, InputError):
        return str(error)
    # Without an explicit cause, the chained exception is usually one that Snakemake was handling.
    lines = traceback.format_exception(type(error), error, frames, chain=bool(error.__cause__))
    return "".join(lines).strip()
