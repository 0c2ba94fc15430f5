"""The table files of a study's `data`, read and split as `jmls fit` does it."""

import json
import re
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any

from jmls.evaluation.splits import Split
from jmls.io.measurements import Roles, read_measurements
from jmls.io.table import ReadOptions
from jmls.studies.plan.places import data_files
from jmls.support.errors import InputError

_LISTS = ("outputs", "inputs", "covariates", "missing")
_DECIMALS = {"point": ".", "comma": ","}


def read_split(entry: Mapping[str, Any]) -> Split:
    """Return the data split into rows to fit and rows to score.

    An error message names the entry's keys in place of the command-line flags.
    """
    paths = data_files(entry)
    try:
        stamps = tuple((path.resolve(), path.stat().st_mtime_ns) for path in paths)
        return _read(json.dumps(entry), tuple(paths), stamps)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or paths[0]}: {error.strerror}") from None
    except InputError as error:
        plain = re.sub(r"(?<!\S)--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), str(error))
        raise InputError(plain) from None


@lru_cache(maxsize=16)
def _read(entry: str, paths: tuple[Path, ...], stamps: object) -> Split:
    """Read and split the files. `stamps` is only a cache key, so an edited file is reread."""
    given = json.loads(entry)
    if {"holdout", "holdout_sequence"} <= given.keys():
        raise InputError("give holdout or holdout_sequence, not both")
    if "time_format" in given and "time" not in given:
        raise InputError("time_format describes the column of time: give that too")
    for key in given.keys() & _LISTS:
        given[key] = tuple(given[key]) if isinstance(given[key], list) else (given[key],)
    given["decimal"] = _DECIMALS.get(given.get("decimal"))
    roles, options = (
        kind(**{each.name: given[each.name] for each in fields(kind) if each.name in given})
        for kind in (Roles, ReadOptions)
    )
    measurements = read_measurements(paths, roles, options)  # type: ignore[arg-type]
    share, sequence = given.get("holdout", 0.25), given.get("holdout_sequence")
    split = Split.of_measurements(measurements, share, sequence)
    split.require_both_parts()
    return split
