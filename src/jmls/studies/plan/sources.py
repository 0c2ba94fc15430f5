"""Hashing the code behind a job for its recipe, since Snakemake does not follow imports."""

import ast
import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatch
from functools import cache
from importlib.metadata import version
from pathlib import Path

from jmls.estimation.methods import METHODS as FIT_METHODS
from jmls.studies.plan.places import PACKAGE
from jmls.studies.plan.scenario import FUNCTION
from jmls.studies.plan.study import METHODS

_NUMERICAL_PACKAGES = ("numpy", "numba", "scipy")
# `fit` imports the reporting and plotting code and every sampler, but a job runs only one sampler.
_NOT_FOR_FITTING = ("reporting/*", "plotting/*")
_NOT_FOR_FUNCTIONS = ("cli", "plotting", "reporting", "studies", "_workflow")
_ONLY_FOR = {
    "inference/particle/cpf_as.py": ("psaem",),
    "inference/particle/state_path.py": ("psaem",),
    "inference/particle/ffbsi.py": ("psem",),
    "inference/particle/cloud.py": ("psaem", "psem"),
    "estimation/uncertainty/coverage.py": ("auto", "from-truth", "refine"),
    "studies/jobs/own_methods.py": (FUNCTION,),
}


def unused_by(method: str) -> list[str]:
    """Return patterns for the files that a fit imports but never runs with this method."""
    return [*_NOT_FOR_FITTING, *(file for file, users in _ONLY_FOR.items() if method not in users)]


def fit_sources(script: Path, method: str) -> set[Path]:
    """Return the files that a fit's script runs with this method, or with a user's function."""
    found = sources_of(script, unused_by(method))
    if method in METHODS:  # `fit` loads a method by its name
        module = FIT_METHODS[METHODS[method].method].run.partition(":")[0]
        own = PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
        found |= {own, *sources_of(own, unused_by(method))}
    return found


def source_hash(files: Iterable[Path]) -> str:
    """Return a hash of the files' text and of the versions of the numerical packages.

    Touching or moving a file, or changing its line endings, does not change the hash.
    """
    digest = hashlib.sha256(_numerical_versions().encode())
    for content in sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in files):
        digest.update(content)
    return digest.hexdigest()[:16]


def sources_of(script: Path, skip: Iterable[str] = ()) -> set[Path]:
    """Return the package's files that a script imports, directly or indirectly.

    Files that match a pattern in `skip` are left out, as are files that only they import.
    """
    patterns = [f"*/{PACKAGE.name}/{pattern}" for pattern in skip]

    def imported(path: Path) -> set[Path]:
        return {f for f in _imported(path) if not any(fnmatch(f.as_posix(), p) for p in patterns)}

    found = _reachable(imported(script), imported)
    if PACKAGE / "reporting" / "pages.py" in found:
        found.update((PACKAGE / "reporting" / "templates").glob("*.html"))
    return found


def with_imported_neighbours(file: Path) -> set[Path]:
    """Return a file and the files of its folder that it imports, directly or indirectly."""

    def neighbours(path: Path) -> set[Path]:
        try:
            return _files_imported(path, path.read_bytes(), file.parent)
        except (SyntaxError, ValueError):  # the job will report it
            return set()

    return _reachable({file}, neighbours)


def _reachable(first: set[Path], imported: Callable[[Path], set[Path]]) -> set[Path]:
    """Return the files `first`, and all that they lead to through `imported`."""
    found, waiting = set(first), list(first)
    while waiting:
        new = imported(waiting.pop()) - found
        found |= new
        waiting += new
    return found


def library_files() -> list[Path]:
    """Return the numerical source files that a user's function reaches by `import jmls`."""
    files = PACKAGE.rglob("*.py")
    return [file for file in files if file.relative_to(PACKAGE).parts[0] not in _NOT_FOR_FUNCTIONS]


@cache
def _numerical_versions() -> str:
    return " ".join(version(name) for name in _NUMERICAL_PACKAGES)


@cache
def _imported(path: Path) -> set[Path]:
    # The package's own __init__ is left out: it imports nothing until asked.
    files = _files_imported(path, path.read_bytes(), PACKAGE.parent) - {PACKAGE / "__init__.py"}
    return {file for file in files if file.is_relative_to(PACKAGE)}


def _files_imported(path: Path, source: str | bytes, root: Path) -> set[Path]:
    files = set()
    for folder, name in _imports(ast.parse(source).body, path, root):
        parts = name.split(".")
        for depth in range(1, len(parts) + 1):
            stem = os.path.join(folder, *parts[:depth])
            files.update([f"{stem}.py", os.path.join(stem, "__init__.py")])
    return {Path(file) for file in files if os.path.isfile(file)}


def _imports(statements: list[ast.stmt], path: Path, root: Path) -> Iterator[tuple[Path, str]]:
    """Yield each imported name, with the folder in which it is looked up."""
    for statement in statements:
        if isinstance(statement, ast.Import):
            yield from ((root, alias.name) for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            folder = path.absolute().parents[statement.level - 1] if statement.level else root
            parts = [statement.module] if statement.module else []
            yield from ((folder, ".".join([*parts, alias.name])) for alias in statement.names)
        elif not (isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING"):
            for block in ("body", "orelse", "handlers", "finalbody", "cases"):
                yield from _imports(getattr(statement, block, []), path, root)
