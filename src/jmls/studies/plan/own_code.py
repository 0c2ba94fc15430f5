"""A user's function: loading it, and the part of its file on which it depends.

A method, a generator and a metric often share a file, and an edit to one must not outdate what
another made.
"""

import ast
import copy
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path
from typing import Any, NamedTuple

from jmls.studies.plan.places import PACKAGE, function_parts
from jmls.support.errors import InputError

# Code that uses one of these may reach any name of its file.
_REFLECTION = {"globals", "vars", "locals", "eval", "exec", "modules", "import_module"}
_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


def load_function(function: str) -> Callable[..., Any]:
    """The function of a setting such as "my_methods.py:fit_ridge"."""
    path, name = function_parts(function)
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)  # as for a script, so it finds its neighbours
    found = getattr(_module(path, folder, path.read_bytes()), name, None)
    if not callable(found):
        raise InputError(f"{path} has no function {name}")
    return found


@lru_cache
def _module(path: Path, folder: str, content: bytes) -> types.ModuleType:
    # Python's bytecode cache would miss an edit of equal length within the same second.
    module = types.ModuleType(path.stem)
    module.__file__ = str(path)
    sys.modules.setdefault(path.stem, module)
    exec(compile(content, path, "exec"), vars(module))
    return module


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
        return set() if _names(run_at_once, ast.Load) & local else {node.name}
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
