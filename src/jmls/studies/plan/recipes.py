"""Recipes, which tell whether a stored result is current.

A recipe holds the settings and the hashes of the code that make a result, and is stored with it as
text. A result is current exactly if its recipe is the one that the config and the code give now,
and the files that its job loaded are unchanged. That holds wherever it has been copied to, and
whatever its date.
"""

import json
import zipfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from jmls.studies.plan.own_source import used_source
from jmls.studies.plan.places import data_files, function_parts, is_function, locate, workflow_home
from jmls.studies.plan.scenario import FUNCTION, START, SYSTEM, OwnFunction, Scenario, functions_of
from jmls.studies.plan.sources import (
    fit_sources,
    library_files,
    source_hash,
    sources_of,
    with_imported_neighbours,
)
from jmls.studies.plan.study import AUTO, DATA, Arm, Study, digest
from jmls.studies.plan.used_files import (
    NOTHING_USED,
    USED,
    content_hash,
    files_under,
    is_unchanged,
    named_files,
)

Recipe = dict[str, Any]


def data_recipe(arm: Arm) -> Recipe:
    recipe: Recipe = {"scenario": arm.scenario}
    if arm.is_measured:
        recipe["reading code"] = code_of("read_data.py")
        recipe["data files"] = list(map(content_hash, data_files(arm.scenario[DATA])))
    else:
        recipe["simulation code"] = code_of("simulate.py")
    if Scenario(**arm.scenario).has_saved_system:
        recipe["system file"] = source_hash([locate(arm.scenario[SYSTEM])])
    for part, function in functions_of(arm.scenario).items():
        recipe[f"{part} function"] = _code_and_files(function, arm)
    return recipe


def fit_recipe(arm: Arm) -> Recipe:
    recipe: Recipe = {"method": arm.method, "settings": dict(sorted(arm.settings.items()))}
    recipe |= data_recipe(arm) | {"cpu_seconds": arm.cpu_seconds}
    code = [code_of("fit.py", arm.stock_method or FUNCTION)]
    if arm.is_own:
        code.append(_code_and_files(OwnFunction.of(arm.settings), arm))
    elif arm.structure:
        code.append(_code_and_files(arm.structure, arm))
    elif arm.is_measured and not arm.scenario[START]:  # its start is a fit
        code.append(code_of("fit.py", AUTO))
    return recipe | {"fitting code": digest(*code)}


def score_recipe(arm: Arm) -> Recipe:
    metrics = {m: is_function(m) and _code_and_files(OwnFunction.of(m), arm) for m in arm.metrics}
    recipe = fit_recipe(arm) | {"scoring code": code_of("h2_errors.py"), "metrics": metrics}
    recipe["H2 error"] = arm.has_h2_error
    return recipe | {"compared lags and delays": arm.compared_pasts, "curves": arm.metric_curves}


def _code_and_files(function: OwnFunction, arm: Arm) -> str:
    """Return a hash of a user's function, of the files that its settings name, and of `depends`."""
    named = [content_hash(locate(name)) for name in named_files(function.settings)]
    return digest(code_of_function(function.name), named, _hash_of_depends(arm.depends))


@cache
def _hash_of_depends(depends: tuple[str, ...]) -> str:
    return digest({name: content_hash(locate(name)) for d in depends for name in files_under(d)})


def runs_recipe(study: Study) -> Recipe:
    """Return the recipe of all the scored fits of a study."""
    return {"study": study.settings, "fits": digest([score_recipe(arm) for arm in study.arms])}


def as_text(recipe: Recipe) -> str:
    return json.dumps(recipe, default=str)


def current_recipe(path: Path) -> str:
    """Return the recipe stored in a file, or "" if a file that its job used has changed."""
    recipe, used = _recipe_and_use(path)
    return recipe if is_unchanged(used) else ""


def _recipe_and_use(path: Path) -> tuple[str, str]:
    """Return a file's recipe and record of used files, each empty if absent or unreadable."""
    try:
        if path.suffix != ".npz":
            return path.read_text(encoding="utf-8").strip(), NOTHING_USED
        with np.load(path) as file:
            return str(file.get("recipe", "")), str(file.get(USED, NOTHING_USED))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return "", NOTHING_USED


def is_made_from(result: Path, source: Path) -> bool:
    """Return whether the recipe of the block `result` contains that of the block `source`.

    A `source` in format 1 has no recipe, so it always passes.
    """
    whole, part = (json.loads(_recipe_and_use(path)[0] or "{}") for path in (result, source))
    return all(json.dumps(whole.get(key)) == json.dumps(value) for key, value in part.items())


@cache
def code_of(script: str, method: str | None = None) -> str:
    """Return a hash of a script and of the library code that it runs.

    For a script that fits, `method` selects the code of that method.
    """
    path = workflow_home() / "workflow" / "scripts" / script
    return source_hash([path, *(fit_sources(path, method) if method else sources_of(path))])


@cache
def code_of_function(function: str) -> str:
    """Return a hash of a user's function and of jmls. The job records any other imports."""
    return digest(used_source(function), _code_of_library())


def code_of_experiment(function: str) -> str:
    """Return a hash of jmls and of a shipped experiment, whose job records no used files."""
    file, _ = function_parts(function)
    return digest(_code_of_library(), source_hash(with_imported_neighbours(file)))


@cache
def _code_of_library() -> str:
    return source_hash(library_files())
