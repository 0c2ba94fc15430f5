"""The settings and the code that make a stored result, as text that is stored with it.

A result is current exactly if its recipe is the one that the config and the code give now, and the
files that its job loaded are unchanged. That holds wherever it has been copied to, and whatever its
date.
"""

import hashlib
import json
import os
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jmls.studies.plan.own_code import used_source
from jmls.studies.plan.places import data_files, function_parts, is_function, locate, workflow_home
from jmls.studies.plan.sources import (
    fit_sources,
    library_files,
    neighbours_of,
    source_hash,
    sources_of,
)
from jmls.studies.plan.study import AUTO, DATA, FUNCTION, Arm, Study, digest
from jmls.studies.plan.used_files import USED, is_unchanged

Recipe = dict[str, Any]


def data_recipe(scenario: dict[str, Any]) -> Recipe:
    if scenario[DATA] is not None:
        files = [_content_hash(path.resolve()) for path in data_files(scenario[DATA])]
        return {"scenario": scenario, "reading code": code_of("read_data.py"), "data files": files}
    recipe = {"scenario": scenario, "simulation code": code_of("simulate.py")}
    if (system := scenario["system"]) is None:
        return recipe
    code = code_of_function(system) if is_function(system) else source_hash([locate(system)])
    return recipe | {"system file": code}


def fit_recipe(arm: Arm) -> Recipe:
    recipe: Recipe = {"method": arm.method, "settings": dict(sorted(arm.settings.items()))}
    recipe |= data_recipe(arm.scenario) | {"cpu_seconds": arm.cpu_seconds}
    code = [code_of("fit.py", FUNCTION if arm.is_own else arm.method)]
    if arm.is_own:
        code.append(code_of_function(arm.settings[FUNCTION]))
        code += [_content_hash(path.resolve()) for path in _named_files(arm.settings)]
    elif arm.is_measured:  # its start is a fit
        code.append(code_of("fit.py", AUTO))
    return recipe | {"fitting code": digest(*code)}


def _named_files(setting: Any) -> Iterator[Path]:
    """Yield the files whose names stand anywhere in a method's settings."""
    if isinstance(setting, dict | list):
        for part in setting.values() if isinstance(setting, dict) else setting:
            yield from _named_files(part)
    elif isinstance(setting, str) and os.path.isfile(path := os.path.expanduser(setting)):
        yield Path(path)


def score_recipe(arm: Arm) -> Recipe:
    metrics = {name: is_function(name) and code_of_function(name) for name in arm.metrics}
    recipe = fit_recipe(arm) | {"scoring code": code_of("h2_errors.py"), "metrics": metrics}
    return recipe | {"compared lags and delays": arm.compared_pasts}


def runs_recipe(study: Study) -> Recipe:
    """Of all the scored fits of a study."""
    return {"study": study.settings, "fits": digest([score_recipe(arm) for arm in study.arms])}


def as_text(recipe: Recipe) -> str:
    return json.dumps(recipe, default=str)


def current_recipe(path: Path) -> str:
    """Return the `stored_recipe`, or nothing if a file that the block's job loaded has changed."""
    if (recipe := stored_recipe(path)) and path.suffix == ".npz":
        with np.load(path) as file:
            return recipe if is_unchanged(str(file.get(USED, "{}"))) else ""
    return recipe


def stored_recipe(path: Path) -> str:
    """The recipe in a block or in a record; empty if the file has none, or cannot be read."""
    try:
        if path.suffix != ".npz":
            return path.read_text(encoding="utf-8").strip()
        with np.load(path) as file:
            return str(file.get("recipe", ""))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return ""


def is_made_from(result: Path, source: Path) -> bool:
    """Whether the recipe of one block holds that of the other. Format 1 has none to contradict."""
    whole, part = (json.loads(stored_recipe(path) or "{}") for path in (result, source))
    return all(json.dumps(whole.get(key)) == json.dumps(value) for key, value in part.items())


@cache
def code_of(script: str, method: str | None = None) -> str:
    """A hash of a script and of the library's code that it runs; for a fit, with that method."""
    path = workflow_home() / "workflow" / "scripts" / script
    return source_hash([path, *(fit_sources(path, method) if method else sources_of(path))])


@cache
def code_of_function(function: str) -> str:
    """Return a hash of a user's function and of jmls. Its job records what else it loads."""
    return digest(used_source(function), _code_of_library())


@cache
def code_of_experiment(function: str) -> str:
    """Return the same with the files beside it that it imports, for a job that keeps no record."""
    neighbours = neighbours_of(function_parts(function)[0], used_source(function))
    return digest(code_of_function(function), source_hash(neighbours))


@cache
def _code_of_library() -> str:
    return source_hash(library_files())


@cache
def _content_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
