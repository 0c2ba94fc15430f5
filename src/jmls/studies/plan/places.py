"""Locating the workflow and the files that a config names."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[2]
FUNCTION_PATTERN = r"^.+\.py:[^\W\d]\w*$"
_FROM_OUTSIDE = "restored"  # the folder for copies of files that lay outside the working folder


def workflow_home() -> Path:
    """Return the folder of the Snakefile: inside the package, or else the source checkout."""
    packaged = PACKAGE / "_workflow"
    return packaged if (packaged / "Snakefile").exists() else PACKAGE.parents[1]


def locate(name: str) -> Path:
    """Return the path of a named file, falling back on a shipped or a restored copy."""
    path = Path(name).expanduser()
    return next(filter(Path.exists, (path, workflow_home() / name, restored_path(name))), path)


def restored_path(name: str) -> Path:
    """Return the path, within a working folder, for the copy of a file that a config names."""
    path = Path(name)
    inner = [part for part in path.parts if part not in (path.anchor, "..", "~")]
    return path if list(path.parts) == inner else Path(_FROM_OUTSIDE, *inner)


def data_files(data: Mapping[str, Any]) -> list[Path]:
    """Return the paths of the files that a study's `data` names."""
    names = data["file"]
    return list(map(locate, names if isinstance(names, list) else [names]))


def is_function(setting: str) -> bool:
    """Return whether a setting names a function in a file."""
    return re.match(FUNCTION_PATTERN, setting) is not None


def function_parts(function: str) -> tuple[Path, str]:
    """Return the file and the function name of a setting such as "my_methods.py:fit_ridge"."""
    file, _, name = function.rpartition(":")
    return locate(file), name
