"""Where the workflow lies, and where the files lie that a config names."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[2]
FUNCTION_PATTERN = r"^.+\.py:[^\W\d]\w*$"


def workflow_home() -> Path:
    """The folder of the Snakefile: inside the package, or else the checkout that holds it."""
    packaged = PACKAGE / "_workflow"
    return packaged if (packaged / "Snakefile").exists() else PACKAGE.parents[1]


def locate(name: str) -> Path:
    """A file in the working folder, or else one that is shipped with the workflow."""
    path, shipped = Path(name).expanduser(), workflow_home() / name
    return shipped if not path.exists() and shipped.exists() else path


def data_files(data: Mapping[str, Any]) -> list[Path]:
    """The files that a study's `data` names."""
    names = data["file"]
    return list(map(locate, names if isinstance(names, list) else [names]))


def is_function(setting: str) -> bool:
    """Whether a setting names a function in a file."""
    return re.match(FUNCTION_PATTERN, setting) is not None


def function_parts(function: str) -> tuple[Path, str]:
    """The file and the name in a setting such as "my_methods.py:fit_ridge"."""
    file, _, name = function.rpartition(":")
    return locate(file), name
