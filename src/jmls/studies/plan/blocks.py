"""Splitting a study's seeds into blocks.

A block is a set of seeds that one job handles and one file stores. A process takes about as long to
start as a fit takes to run, so a job holds many fits. A block is named by its seeds, and a plan
keeps the blocks that are current, so more seeds only add blocks. No result depends on how the seeds
were split.
"""

import math
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from jmls.studies.plan.demand import data_size, fit_seconds
from jmls.studies.plan.recipes import current_recipe
from jmls.studies.plan.study import Study

NAME_PATTERN = r"\d+(?:-\d+)?(?:_\d+(?:-\d+)?)*"
_MAX_NAME_LENGTH = 100
_MAX_BLOCK_NUMBERS = 5_000_000
# A large study gets jobs of up to this many times `job_seconds`, to stay near this many jobs.
_MAX_STRETCH = 15
_JOBS_WANTED = 100


def block_name(seeds: Sequence[int]) -> str:
    """Return the name of the block with these ascending seeds, such as 0-9_17."""
    runs = groupby(enumerate(seeds), key=lambda item: item[1] - item[0])
    ranges = ([seed for _, seed in run] for _, run in runs)
    return "_".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in ranges)


def block_seeds(name: str) -> list[int]:
    """Return the seeds of the block with this name. This is the inverse of `block_name`."""
    ranges = (part.split("-") for part in name.split("_"))
    return [seed for ends in ranges for seed in range(int(ends[0]), int(ends[-1]) + 1)]


def block_files(folder: Path) -> list[Path]:
    return [path for path in folder.glob("*.npz") if re.fullmatch(NAME_PATTERN, path.stem)]


def current_blocks(folder: Path, recipe: str) -> set[str]:
    """Return the names of the blocks in the folder that were made by this recipe."""
    return {path.stem for path in block_files(folder) if current_recipe(path) == recipe}


def holds_only_failures(block: Path) -> bool:
    """Return whether a block is stored, and a user's method raised on each of its seeds."""
    try:
        with np.load(block) as file:
            return all(file["fit.traceback"])
    except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile):
        return False


def plan_blocks(
    study: Study, stored: Mapping[str, Iterable[str]], job_seconds: float
) -> dict[str, list[str]]:
    """Return, by arm key, the stored and the new blocks that together cover the seeds."""
    plan, missing = {}, {}
    for arm in study.arms:
        plan[arm.key], missing[arm.key] = _cover(study.seeds, stored[arm.key])
    seconds = {arm.key: len(missing[arm.key]) * fit_seconds(arm) for arm in study.arms}
    length = min(max(sum(seconds.values()) / _JOBS_WANTED, job_seconds), _MAX_STRETCH * job_seconds)
    for arm in study.arms:
        seeds = missing[arm.key]
        for_memory = math.ceil(len(seeds) * data_size(arm) / _MAX_BLOCK_NUMBERS)
        n_blocks = min(max(round(seconds[arm.key] / length), for_memory), len(seeds))
        plan[arm.key] = sorted(plan[arm.key] + _deal(seeds, n_blocks), key=block_seeds)
    return plan


def _cover(seeds: Sequence[int], stored: Iterable[str]) -> tuple[list[str], list[int]]:
    """Return the stored blocks that supply some of the seeds, and the seeds still missing."""
    missing, kept = set(seeds), []
    for name in sorted(stored):
        if not missing.isdisjoint(block_seeds(name)):
            kept.append(name)
            missing.difference_update(block_seeds(name))
    return kept, sorted(missing)


def _deal(seeds: Sequence[int], n_blocks: int) -> list[str]:
    """Return the names of `n_blocks` even blocks, halving any whose name would be too long."""
    names = []
    for index in range(n_blocks):
        part = seeds[index * len(seeds) // n_blocks : (index + 1) * len(seeds) // n_blocks]
        name = block_name(part)
        names += [name] if len(name) <= _MAX_NAME_LENGTH or len(part) == 1 else _deal(part, 2)
    return names
