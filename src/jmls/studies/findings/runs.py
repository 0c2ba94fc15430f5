"""The scored fits of an arm, read from its blocks."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from jmls.studies.jobs.store import Arrays, FilePath, named_columns, read_arrays
from jmls.studies.plan.blocks import block_seeds
from jmls.studies.plan.metrics import CPU_TIME, H2_ERROR, Metric, number_of
from jmls.studies.plan.study import Study
from jmls.support.checks import Array

_OF_ITERATES = ("iteration", "cpu_seconds", "h2_error", "circle_error")
_BY_NAME = ("curves", "reported")


@dataclass(frozen=True, eq=False)
class Runs:
    """An arm's fits in the order of their seeds, with all their iterates concatenated.

    `circle_error` is the H2 error, but for an unstable mode its distance on the unit circle.
    A diverged fit ends in an iterate whose errors are all infinite. Without a true model the
    errors have no columns. `curves` has each iterate's held-out metrics, if the study asks for
    them, and `reported` the numbers that a user's method gave with it.
    """

    seed: np.ndarray
    n_iterates: np.ndarray
    diverged: np.ndarray
    message: np.ndarray
    traceback: np.ndarray  # empty unless a user's method raised an exception
    processor: np.ndarray
    versions: np.ndarray
    coverage: np.ndarray  # JSON
    metrics: np.ndarray  # JSON: each metric's value, or the traceback of its failure
    log_likelihood: Array
    true_log_likelihood: Array
    true_norm: Array  # (fits, K)
    iteration: np.ndarray
    cpu_seconds: Array
    h2_error: Array  # (iterates, K)
    circle_error: Array  # (iterates, K)
    curves: dict[str, Array] = field(default_factory=dict)
    reported: dict[str, Array] = field(default_factory=dict)

    @cached_property
    def owner(self) -> np.ndarray:
        """The index of the fit to which each iterate belongs."""
        return np.repeat(np.arange(len(self.seed)), self.n_iterates)

    @cached_property
    def last(self) -> np.ndarray:
        """The index of each fit's last iterate."""
        return np.cumsum(self.n_iterates) - 1

    @cached_property
    def first(self) -> np.ndarray:
        """The index of each fit's first iterate."""
        return self.last + 1 - self.n_iterates

    @cached_property
    def error(self) -> Array:
        """Each iterate's error: the mean over its modes."""
        return self.circle_error.mean(axis=1)

    @cached_property
    def relative_error(self) -> Array:
        """Each iterate's mean over the modes of the error relative to the true mode's norm."""
        return (self.circle_error / self.true_norm[self.owner]).mean(axis=1)

    @property
    def failure(self) -> np.ndarray:
        """Whether an iterate is the one that marks a divergence."""
        marks = np.zeros(len(self.iteration), dtype=bool)
        marks[self.last] = self.diverged
        return marks

    @property
    def unstable(self) -> np.ndarray:
        """Which modes of which iterates are unstable, (iterates, K)."""
        return np.isinf(self.h2_error) & ~self.failure[:, None]

    def at_each_iterate(self, metric: Metric) -> Array:
        """Return a metric's value for each iterate; NaN where it failed."""
        return self.error if metric == H2_ERROR else self.curves[metric.name]

    def at_the_end(self, metric: Metric) -> Array:
        """Return each fit's value; NaN where the metric failed, or has none for a diverged fit."""
        if metric == CPU_TIME:
            return self.cpu_seconds[self.last]
        if metric == H2_ERROR:
            return self.error[self.last]
        return np.array([number_of(json.loads(text).get(metric.name)) for text in self.metrics])

    def numbers(self, name: str) -> Array:
        """Return what the method reported under this name with each iterate; NaN if nothing."""
        return self.reported.get(name, np.full(len(self.iteration), np.nan))

    @property
    def metric_failures(self) -> list[str]:
        """For each fit, the tracebacks of the metrics that failed on it."""
        scores = (json.loads(text).items() for text in self.metrics)
        return ["\n".join(f"{k}: {v}" for k, v in own if isinstance(v, str)) for own in scores]

    def take(self, fits: np.ndarray) -> "Runs":
        """Return the fits at these positions."""
        iterates = np.concatenate([np.arange(self.first[i], self.last[i] + 1) for i in fits])
        taken: dict[str, Any] = {}
        for name in (each.name for each in fields(self)):
            whole = getattr(self, name)
            if name in _BY_NAME:
                taken[name] = {key: values[iterates] for key, values in whole.items()}
            else:
                taken[name] = whole[iterates if name in _OF_ITERATES else fits]
        return Runs(**taken)

    def seconds_to(self, relative_error: float) -> Array:
        """Return each fit's CPU time to reach this error; `inf` if it never does or diverges."""
        seconds = np.where(self.relative_error <= relative_error, self.cpu_seconds, np.inf)
        return np.where(self.diverged, np.inf, np.minimum.reduceat(seconds, self.first))

    def latest(self, axis: str, grid: Array) -> np.ndarray:
        """Return the index of each fit's latest iterate at each grid point, (fits, points).

        `axis` is "iteration" or "cpu_seconds".
        """
        progress = getattr(self, axis)
        passed = [np.add.reduceat(progress <= point, self.first, dtype=int) for point in grid]
        return self.first[:, None] + np.maximum(np.transpose(passed) - 1, 0)


# The runs of each arm by its key, in parts that follow the order of the seeds.
RunsInParts = Mapping[str, Iterable[Runs]]


@dataclass(frozen=True)
class StoredRuns:
    """The stored blocks of one arm. Iterating over them holds one block in memory at a time."""

    paths: Sequence[Path]
    seeds: Sequence[int]

    def __iter__(self) -> Iterator[Runs]:
        # Blocks may overlap, and may hold seeds that the study has since dropped.
        holders = {seed: path for path in self.paths for seed in block_seeds(path.stem)}
        for path, seeds in groupby(self.seeds, holders.__getitem__):
            stored = _runs_of(read_arrays(path))
            position = {seed: index for index, seed in enumerate(stored.seed.tolist())}
            yield stored.take(np.array([position[seed] for seed in seeds]))


def stored_runs(study: Study, paths: Iterable[FilePath]) -> dict[str, StoredRuns]:
    """Return the runs of each arm by its key, from files in folders that are named by the keys."""
    files: dict[str, list[Path]] = {}
    for path in map(Path, paths):
        files.setdefault(path.parent.name, []).append(path)
    return {arm.key: StoredRuns(files[arm.key], study.seeds) for arm in study.arms}


def gather(study: Study, paths: Iterable[FilePath]) -> dict[str, Runs]:
    """Return the runs of each arm by its key, as `stored_runs` does, but read into memory."""
    return {key: joined(list(parts)) for key, parts in stored_runs(study, paths).items()}


def joined(parts: Sequence[Runs]) -> Runs:
    """Return the runs of several parts as one, without what their method reported."""
    names = (each.name for each in fields(Runs) if each.name not in _BY_NAME)
    arrays: Any = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    curves = {key: np.concatenate([part.curves[key] for part in parts]) for key in parts[0].curves}
    return Runs(**arrays, curves=curves)


def _runs_of(block: Arrays) -> Runs:
    n_fits, n_iterates = len(block["fit.seed"]), len(block["iterate.iteration"])
    arrays: dict[str, Any] = {"metrics": np.full(n_fits, "{}"), "true_norm": np.empty((n_fits, 0))}
    arrays |= dict.fromkeys(("h2_error", "circle_error"), np.empty((n_iterates, 0)))
    for name, array in block.items():
        if name.startswith(("fit.", "iterate.")):
            arrays[name.partition(".")[2]] = array
    arrays |= {role: named_columns(role, block) for role in _BY_NAME}
    return Runs(**arrays)
