"""A user's function: loading it, and the part of its file on which it depends.

A method, a generator and a metric often share a file, and an edit to one must not outdate what
another made.
"""

import ast
import copy
import random
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jmls.studies.plan.places import PACKAGE, function_parts
from jmls.support.errors import InputError

# Code that uses one of these may reach any name of its file.
_REFLECTION = {"globals", "vars", "locals", "eval", "exec", "modules", "import_module"}
_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef
# Any other decorator, like any base class, may enter its definition in a registry.
_PLAIN_DECORATORS = {"functools", "cache", "lru_cache", "dataclasses", "dataclass", "numba", "njit"}

_FOLDERS: set[Path] = set()  # of the functions that were loaded
_SET_ASIDE: set[Path] = set()  # the files of modules that made way for others of their names


def load_function(function: str) -> Callable[..., Any]:
    """The function of a setting such as "my_methods.py:fit_ridge"."""
    path, name = function_parts(function)
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    folder = path.resolve().parent
    _put_first(folder)
    found = getattr(_module(path, folder, path.read_bytes()), name, None)
    if not callable(found):
        raise InputError(f"{path} has no function {name}")
    return found


def _put_first(folder: Path) -> None:
    """Have imports find the modules in this folder first, as they would for a script there.

    A module of the same name from the folder of another function makes way.
    """
    sys.dont_write_bytecode = True  # its cache would miss an edit within the same second
    if folder in _FOLDERS and sys.path[0] == str(folder):
        return
    _FOLDERS.add(folder)
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    if len(_FOLDERS) == 1:
        return
    for name, file in _files_of_modules().items():
        package = name.partition(".")[0]
        has_own = (folder / f"{package}.py").is_file() or (folder / package).is_dir()
        if has_own and any(_holds(other, package, file) for other in _FOLDERS - {folder}):
            _SET_ASIDE.add(file)
            del sys.modules[name]


def _holds(folder: Path, package: str, file: Path) -> bool:
    return file == folder / f"{package}.py" or file.is_relative_to(folder / package)


def loaded_files() -> set[Path]:
    """Return the files of all imported modules, or none if no function of a user's was loaded.

    A function's own file is not among them: `used_source` has the part of it that counts.
    """
    if not _FOLDERS:
        return set()
    return {*_files_of_modules().values(), *_SET_ASIDE}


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
    """Make a function repeat although it draws from `random` or from `numpy.random` itself."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


def own_traceback(error: BaseException) -> str:
    """The traceback from the user's first line on, or only the message if it has no such line."""
    frames = error.__traceback__
    while frames and Path(frames.tb_frame.f_code.co_filename).is_relative_to(PACKAGE):
        frames = frames.tb_next
    if frames is None and isinstance(error, InputError):
        return str(error)
    return "".join(traceback.format_exception(type(error), error, frames)).strip()


class _Statement(NamedTuple):
    node: ast.stmt
    text: str


def used_source(function: str) -> str:
    """The function's file, less the definitions, constants and imports that only others use.

    Whatever else the file does as it is loaded stays, with all that it uses.
    """
    path, name = function_parts(function)
    try:
        source = decode_source(path.read_bytes())
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # the job will report it
        return path.read_bytes().decode("latin-1")
    statements = list(_statements(tree, source.split("\n")))
    defined = {n.name for n in tree.body if isinstance(n, _DEFINITIONS)}
    local = defined | _names([n for n in tree.body if not isinstance(n, _DEFINITIONS)], ast.Store)
    used = _names([tree], ast.Load)
    provides = [_provided(each.node, defined, local, used) for each in statements]
    wanted, kept = {name}, list[_Statement]()
    while True:
        pairs = zip(statements, provides, strict=True)
        needed = [each for each, names in pairs if not names or names & wanted]
        if len(needed) == len(kept):
            break
        kept = needed
        wanted |= _names((each.node for each in kept), ast.Load)
    reached = (node for each in kept for node in ast.walk(each.node))
    if _REFLECTION & (wanted | {n.attr for n in reached if isinstance(n, ast.Attribute)}):
        return source
    return "\n".join(each.text for each in kept)


def _statements(tree: ast.Module, lines: list[str]) -> Iterator[_Statement]:
    """Each with the comments above it. An import of several names is one for each."""
    end = 0
    for node in tree.body:
        first, end = min(end, node.lineno - 1), node.end_lineno or end
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                single = copy.copy(node)
                single.names = [alias]
                yield _Statement(single, ast.unparse(single))
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"):
            yield _Statement(node, "\n".join(lines[first:end]).strip())
    yield _Statement(ast.Pass(), "\n".join(lines[end:]).strip())


def _provided(node: ast.stmt, defined: set[str], local: set[str], used: set[str]) -> set[str]:
    """The names that a statement binds, if it does nothing else; otherwise none.

    A call or an import whose name is never used must be there for some other effect.
    """
    if isinstance(node, ast.Import | ast.ImportFrom):
        return {(node.names[0].asname or node.names[0].name).partition(".")[0]} & used
    if isinstance(node, _DEFINITIONS):
        run_at_once = [*node.decorator_list, *getattr(node, "bases", ())]
        callers = _names(run_at_once, ast.Load)
        return set() if callers & local or callers - _PLAIN_DECORATORS else {node.name}
    if not isinstance(node, ast.Assign | ast.AnnAssign):
        return set()
    targets = node.targets if isinstance(node, ast.Assign) else [node.target]
    owners = _names(targets, ast.Load)  # as in `fit.prepare = ...`
    names = _names(targets, ast.Store) | owners
    has_call = any(isinstance(part, ast.Call) for part in ast.walk(node))
    if owners - defined or (has_call and (_names([node], ast.Load) & local or names - used)):
        return set()
    return names


def _names(nodes: Iterable[ast.AST], context: type) -> set[str]:
    parts = (part for node in nodes for part in ast.walk(node))
    return {p.id for p in parts if isinstance(p, ast.Name) and isinstance(p.ctx, context)}
