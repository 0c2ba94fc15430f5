"""The settings and the code that make a stored result, as text that is stored with it.

A result is current exactly if its recipe is the one that the config and the code give now. That
holds wherever the file has been copied to, and whatever its date.
"""

import json
import zipfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jmls.studies.plan.places import function_parts, locate, workflow_home
from jmls.studies.plan.sources import (
    fit_sources,
    library_files,
    neighbours_of,
    source_hash,
    sources_of,
)
from jmls.studies.plan.study import FUNCTION, Arm, Study, digest

Recipe = dict[str, Any]


def data_recipe(scenario: dict[str, Any]) -> Recipe:
    recipe = {"scenario": scenario, "simulation code": code_of("simulate.py")}
    if scenario["system"] is not None:
        recipe["system file"] = source_hash([locate(scenario["system"])])
    return recipe


def fit_recipe(arm: Arm) -> Recipe:
    recipe = {"method": arm.method, "settings": dict(sorted(arm.settings.items()))}
    recipe |= data_recipe(arm.scenario)
    if FUNCTION not in arm.settings:
        return recipe | {"fitting code": code_of("fit.py", arm.method)}
    return recipe | {"fitting code": _code_of_function(arm.settings[FUNCTION])}


def score_recipe(arm: Arm) -> Recipe:
    return fit_recipe(arm) | {"scoring code": code_of("h2_errors.py")}


def runs_recipe(study: Study) -> Recipe:
    """Of all the scored fits of a study."""
    return {"study": study.settings, "fits": digest([score_recipe(arm) for arm in study.arms])}


def as_text(recipe: Recipe) -> str:
    return json.dumps(recipe, default=str)


def stored_recipe(path: Path) -> str:
    """The recipe in a block or in a record; empty if the file has none, or cannot be read."""
    try:
        if path.suffix != ".npz":
            return path.read_text(encoding="utf-8").strip()
        with np.load(path) as file:
            return str(file.get("recipe", ""))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return ""


@cache
def code_of(script: str, method: str | None = None) -> str:
    """A hash of a script and of the library's code that it runs; for a fit, with that method."""
    path = workflow_home() / "workflow" / "scripts" / script
    return source_hash([path, *(fit_sources(path, method) if method else sources_of(path))])


@cache
def _code_of_function(function: str) -> str:
    own = neighbours_of(function_parts(function)[0])
    return digest(source_hash(own), code_of("fit.py", FUNCTION), source_hash(library_files()))
