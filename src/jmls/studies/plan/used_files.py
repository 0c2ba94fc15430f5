"""Recording the user's files that a result depends on, and detecting changes to them.

Imports cannot all be read from the source, so each job records the modules that it did load. A
stored result is outdated once one of those files has changed.
"""

import ast
import hashlib
import json
import os
import site
import sysconfig
import time
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jmls.studies.plan.own_code import FUNCTION_FILES, holds, loaded_files
from jmls.studies.plan.places import PACKAGE, locate, restored_path

USED = "used_files"  # the name of the record among a block's arrays
NOTHING_USED = "[]"
_BEGAN = time.time()  # before any code of a user's was loaded
_CHANGED = "changed while the job ran"


class UsedFile(NamedTuple):
    """A file that a job loaded: its name, a hash of its content, and the places for a copy of it.

    `places` are the paths, within a working folder, at which the job's functions would find a copy.
    """

    name: str
    content: str
    places: list[str]

    @property
    def present(self) -> list[Path]:
        """The paths of the file itself and of its copies, as far as they exist."""
        return list(filter(Path.exists, [locate(self.name), *map(Path, self.places)]))


def record_of_use(earlier: Iterable[str] = ()) -> str:
    """Return, as JSON, each file that was loaded from outside the installed packages.

    `earlier` are the records of the results that this one is made from, and they are included.
    """
    modules = {path: name for path, name in loaded_files().items() if not _is_installed(path)}
    used = [_used(path, _name(path), _places(path, module)) for path, module in modules.items()]
    # Code that imports a function's file can reach more of it than that function does.
    imported = {name for path in (*modules, *FUNCTION_FILES) for name in _imported_names(path)}
    for path, name in FUNCTION_FILES.items():
        if Path(name).stem in imported:
            used.append(_used(path, name, [restored_path(name)]))
    used += [each for record in earlier for each in used_files(record)]
    return json.dumps(sorted({json.dumps(each): each for each in used}.values()))


def used_files(record: str) -> list[UsedFile]:
    """Return the files of a `record_of_use`."""
    return [UsedFile(*each) for each in json.loads(record)]


def is_unchanged(record: str) -> bool:
    """Return whether each file of a `record_of_use`, or its copy, still has the same content."""
    return all(
        set(map(content_hash, each.present)) == {each.content} for each in used_files(record)
    )


def _used(path: Path, name: str, places: Iterable[Path]) -> UsedFile:
    is_as_loaded = path.is_file() and not _BEGAN < path.stat().st_mtime < time.time()
    content = content_hash(path) if is_as_loaded else _CHANGED
    # A place that holds some other file is of no use.
    free = [place for place in places if not place.exists() or content_hash(place) == content]
    return UsedFile(name, content, sorted(place.as_posix() for place in free))


def _is_installed(path: Path) -> bool:
    return os.path.realpath(path).startswith(_installed_folders())


@cache
def _installed_folders() -> tuple[str, ...]:
    """Return the folders of installed code, each with a separator at its end."""
    folders = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(PACKAGE)]
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)


def _places(path: Path, module: str) -> set[Path]:
    """Return where a copy of a module's file would be imported from: beside the functions."""
    if not module:
        return {restored_path(_name(path))}
    packages = module.split(".") if path.stem == "__init__" else module.split(".")[:-1]
    beside = [name for file, name in FUNCTION_FILES.items() if _is_beside(file, module, path)]
    return {
        restored_path(name).parent.joinpath(*packages, path.name)
        for name in beside or FUNCTION_FILES.values()
    }


def _is_beside(function_file: Path, module: str, path: Path) -> bool:
    return holds(function_file.parent, module.partition(".")[0], path)


def _imported_names(path: Path) -> Iterator[str]:
    """Yield the names that a file may import, by a statement or a call like `import_module`."""
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError):  # it is compiled, or gone
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
        elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
            yield from (str(a.value) for a in node.args if isinstance(a, ast.Constant))


def named_files(setting: Any) -> Iterator[str]:
    """Yield the names of existing files that appear anywhere in a function's settings."""
    if isinstance(setting, dict | list):
        for part in setting.values() if isinstance(setting, dict) else setting:
            yield from named_files(part)
    elif isinstance(setting, str) and os.path.isfile(os.path.expanduser(setting)):
        yield setting


def files_under(name: str) -> list[str]:
    """Return a file's name, or those of the files in a folder that are not hidden or cached."""
    if not (path := locate(name)).is_dir():
        return [name]
    found = []
    for folder, folders, files in os.walk(path, followlinks=True):
        folders[:] = [each for each in folders if not each.startswith((".", "__pycache__"))]
        inner = Path(folder).relative_to(path)
        found += [Path(name, inner, file).as_posix() for file in files if not file.startswith(".")]
    return sorted(found)


def content_hash(path: Path) -> str:
    """Return a hash of a file; empty if it cannot be read. In code, line ends do not count."""
    try:
        status = path.stat()
        return _hash(path.absolute(), status.st_mtime_ns, status.st_size)
    except OSError:
        return ""


@cache
def _hash(path: Path, modified: int, size: int) -> str:
    """Hash a file once, although a study's many blocks all name it."""
    if path.suffix == ".py":
        return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _name(path: Path) -> str:
    """Return the path, relative to the working folder if inside it, so that folder can move."""
    folder = Path.cwd()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
