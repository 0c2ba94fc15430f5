"""Copying a user's code beside a study's results, and restoring it to a working folder.

`code/` has each file in the place where a working folder needs it. An index says where each file
came from.
"""

import json
import shutil
from collections.abc import Iterable
from pathlib import Path

from jmls.studies.jobs.store import FilePath, read_arrays
from jmls.studies.plan.places import data_files, locate, restored_path
from jmls.studies.plan.scenario import SYSTEM, Scenario
from jmls.studies.plan.study import DATA, Study
from jmls.studies.plan.used_files import USED, files_under, named_files, used_files
from jmls.support.files import write_atomically

_FOLDER, _INDEX = "code", "recipes/code.json"
_MOST_BYTES = 10**6  # a larger file that a function reads is data, and stays where it is


def copy_code(folder: Path, study: Study, scores: Iterable[FilePath]) -> None:
    """Copy the user's functions, the modules that their jobs loaded, and the files they read."""
    functions = {each.name.rpartition(":")[0] for arm in study.arms for each in arm.functions}
    origins = {restored_path(name).as_posix(): name for name in functions | _small_files(study)}
    sources = {place: locate(name) for place, name in origins.items()}
    records = {str(record) for path in scores for record in read_arrays(path, USED).values()}
    for used in (used for record in records for used in used_files(record) if used.present):
        origins |= dict.fromkeys(used.places, used.name)
        sources |= dict.fromkeys(used.places, used.present[0])
    shutil.rmtree(folder / _FOLDER, ignore_errors=True)
    for place, source in sources.items():
        _copy(source, folder / _FOLDER / place)
    with write_atomically(folder / _INDEX) as temporary:
        index = {"functions": sorted(functions), "origins": origins}
        temporary.write_text(json.dumps(index, indent=1, sort_keys=True), encoding="utf-8")


def _small_files(study: Study) -> set[str]:
    """Return the saved systems, and the files that settings and `depends` name, but no data."""
    names = {name for depends in study.arms[0].depends for name in files_under(depends)}
    data: set[Path] = set()
    for arm in study.arms:
        names.update(name for each in arm.functions for name in named_files(each.settings))
        if Scenario(**arm.scenario).has_saved_system:
            names.add(arm.scenario[SYSTEM])
        data.update(map(Path.resolve, data_files(arm.scenario[DATA] or {"file": []})))
    paths = {name: locate(name).resolve() for name in names}
    return {
        name
        for name, path in paths.items()
        if path.is_file() and path not in data and path.stat().st_size <= _MOST_BYTES
    }


def restore_code(folder: Path) -> list[str]:
    """Copy missing files from a study's saved code to the working folder, and list them.

    No file is overwritten. A file that still exists at its original path gets no copy, which would
    hide it, unless the functions themselves are missing, as in a co-author's folder.
    """
    try:
        index = json.loads((folder / _INDEX).read_bytes())
        functions, origins = index["functions"], index["origins"]
    except (OSError, ValueError, LookupError, TypeError):  # it is not the folder of a study
        return []
    is_new_place = not any(locate(name).exists() for name in functions)
    restored = []
    for copy in sorted(filter(Path.is_file, (folder / _FOLDER).rglob("*"))):
        place = copy.relative_to(folder / _FOLDER)
        origin = origins.get(place.as_posix())
        if origin and not place.exists() and (is_new_place or not locate(origin).exists()):
            restored.append(place.as_posix())
    for name in restored:
        _copy(folder / _FOLDER / name, Path(name))
    return restored


def _copy(source: Path, target: Path) -> None:
    with write_atomically(target) as temporary:
        shutil.copyfile(source, temporary)
