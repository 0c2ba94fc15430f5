"""The part of a user's file on which one function depends.

A method, a generator and a metric often share a file, and an edit to one must not outdate what
another made.
"""

import ast
import copy
from collections.abc import Iterable, Iterator
from importlib.util import decode_source
from typing import NamedTuple

from jmls.studies.plan.places import function_parts

# Code that uses one of these may reach any name of its file.
_REFLECTION = {"globals", "vars", "locals", "eval", "exec", "modules", "import_module"}
_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef
# Any other decorator, like any base class, may enter its definition in a registry.
_PLAIN_DECORATORS = {"functools", "cache", "lru_cache", "dataclasses", "dataclass", "numba", "njit"}


class _Statement(NamedTuple):
    node: ast.stmt
    text: str


def used_source(function: str) -> str:
    """Return the source of the function's file, without the parts that it does not use.

    Only definitions, constants and imports are dropped. Any other statement that runs when the file
    is loaded is kept, with everything that it uses.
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
    """Yield each top-level statement with the comments above it.

    An import of several names yields one statement for each name.
    """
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
    """Return the names that a statement binds, or none if it may have other effects.

    A call or an import whose name is never used is taken to be there for a side effect.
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
