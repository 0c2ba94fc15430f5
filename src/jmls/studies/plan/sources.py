"""A hash of the code behind a job. Snakemake does not follow imports, so rules carry this."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from fnmatch import fnmatch
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
_NUMERICAL_PACKAGES = ("numpy", "numba", "scipy")
# `fit` imports every method and the ways to show a result, but a job runs one method.
_NOT_FOR_FITTING = ("reporting/*",)
_ONLY_FOR = {
    "inference/particle/cpf_as.py": ("psaem",),
    "inference/particle/ffbsi.py": ("psem",),
    "inference/particle/cloud.py": ("psaem", "psem"),
    "estimation/search/race.py": ("auto", "limit"),
}


def unused_by(method: str) -> list[str]:
    """Patterns of the files that a fit imports, but that this method does not run."""
    return [*_NOT_FOR_FITTING, *(file for file, users in _ONLY_FOR.items() if method not in users)]


def source_hash(files: Iterable[Path]) -> str:
    """Changes with the files' content and the numerical packages, not with a touch or a move."""
    digest = hashlib.sha256(_numerical_versions().encode())
    for path in sorted(files):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def sources_of(script: Path, skip: Iterable[str] = ()) -> set[Path]:
    """The package's files that a script imports, however indirectly.

    Files that match a pattern in `skip` are left out, with whatever only they lead to.
    """
    patterns = [f"*/{PACKAGE.name}/{pattern}" for pattern in skip]
    found: set[Path] = set()
    waiting = list(_imported(script))
    while waiting:
        path = waiting.pop()
        if path not in found and not any(fnmatch(path.as_posix(), p) for p in patterns):
            found.add(path)
            waiting += _imported(path)
    if PACKAGE / "reporting" / "pages.py" in found:
        found.update((PACKAGE / "reporting" / "templates").glob("*.html"))
    return found


@cache
def _numerical_versions() -> str:
    return " ".join(version(name) for name in _NUMERICAL_PACKAGES)


@cache
def _imported(path: Path) -> set[Path]:
    files = set()
    for name in _imported_names(ast.parse(path.read_bytes()).body, path):
        top, *parts = name.split(".")
        # The package's own __init__ is left out: it imports nothing until asked.
        for depth in range(1, len(parts) + 1) if top == PACKAGE.name else ():
            stem = PACKAGE.joinpath(*parts[:depth])
            files.update([stem.with_suffix(".py"), stem / "__init__.py"])
    return {file for file in files if file.is_file()}


def _imported_names(statements: list[ast.stmt], path: Path) -> Iterator[str]:
    for statement in statements:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            parts = [statement.module] if statement.module else []
            if statement.level:
                parts[:0] = path.parents[statement.level - 1].relative_to(PACKAGE.parent).parts
            yield from (".".join([*parts, alias.name]) for alias in statement.names)
        elif not (isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING"):
            for block in ("body", "orelse", "handlers", "finalbody", "cases"):
                yield from _imported_names(getattr(statement, block, []), path)
