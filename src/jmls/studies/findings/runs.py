"""The scored fits of an arm, gathered from its blocks."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np

from jmls.studies.jobs.logs import MethodError
from jmls.studies.jobs.store import Arrays, FilePath, read_arrays
from jmls.studies.plan.study import Study
from jmls.support.checks import Array

_OF_ITERATES = ("iteration", "cpu_seconds", "h2_error", "circle_error")


@dataclass(frozen=True, eq=False)
class Runs:
    """One fit for each of a study's seeds, in their order, and the fits' iterates end to end.

    `circle_error` is the H2 error, but for an unstable mode its distance on the unit circle.
    A diverged fit ends in an iterate whose errors are all infinite. Without a true model all
    errors are NaN.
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

    @cached_property
    def owner(self) -> np.ndarray:
        """The fit of each iterate."""
        return np.repeat(np.arange(len(self.seed)), self.n_iterates)

    @cached_property
    def last(self) -> np.ndarray:
        """The last iterate of each fit."""
        return np.cumsum(self.n_iterates) - 1

    @cached_property
    def first(self) -> np.ndarray:
        """The first iterate of each fit."""
        return self.last + 1 - self.n_iterates

    @cached_property
    def error(self) -> Array:
        """Each iterate's error: the mean over its modes."""
        return self.circle_error.mean(axis=1)

    @cached_property
    def relative_error(self) -> Array:
        """The same with each mode's error as a share of the true mode's norm."""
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

    def metric(self, name: str) -> Array:
        """Each fit's value; NaN where the metric failed, or has none for a diverged fit."""
        values = (json.loads(text).get(name, np.nan) for text in self.metrics)
        return np.array([np.nan if isinstance(value, str) else value for value in values])

    @property
    def metric_failures(self) -> list[str]:
        """For each fit, the tracebacks of the metrics that failed on it."""
        scores = (json.loads(text).items() for text in self.metrics)
        return ["\n".join(f"{k}: {v}" for k, v in own if isinstance(v, str)) for own in scores]

    def take(self, fits: np.ndarray) -> "Runs":
        """The fits at these positions."""
        iterates = np.concatenate([np.arange(self.first[i], self.last[i] + 1) for i in fits])
        return Runs(
            **{
                name: getattr(self, name)[iterates if name in _OF_ITERATES else fits]
                for name in (field.name for field in fields(self))
            }
        )

    def seconds_to(self, relative_error: float) -> Array:
        """Each fit's CPU time at its first iterate that is this good; `inf` if there is none."""
        seconds = np.where(self.relative_error <= relative_error, self.cpu_seconds, np.inf)
        return np.where(self.diverged, np.inf, np.minimum.reduceat(seconds, self.first))

    def latest(self, axis: str, grid: Array) -> np.ndarray:
        """Each fit's latest iterate at each `iteration` or `cpu_seconds` of a grid."""
        progress = getattr(self, axis)
        passed = [np.add.reduceat(progress <= point, self.first, dtype=int) for point in grid]
        return self.first[:, None] + np.maximum(np.transpose(passed) - 1, 0)


def gather(study: Study, paths: Iterable[FilePath]) -> dict[str, Runs]:
    """The runs of each arm by its key, from files in folders that are named by those keys."""
    files: dict[str, list[Path]] = {}
    for path in map(Path, paths):
        files.setdefault(path.parent.name, []).append(path)
    return {arm.key: _read(files[arm.key], study.seeds) for arm in study.arms}


def require_some_success(study: Study, runs: Mapping[str, Runs], paths: Iterable[FilePath]) -> None:
    """Stop at a method that raised an exception on every seed, in whichever blocks.

    Its blocks are removed, as the cause may be one that no recipe sees, like a missing package.
    """
    for arm in study.arms:
        if all(runs[arm.key].traceback):
            for scores in (path for path in map(Path, paths) if path.parent.name == arm.key):
                scores.unlink()
                scores.parents[3].joinpath("fits", *scores.parts[-3:]).unlink(missing_ok=True)
            raise MethodError(arm.method, runs[arm.key].traceback[0])


def _completed(block: Arrays) -> Arrays:
    """With blanks for the metrics or the errors, if the study has none."""
    n_fits, n_iterates = len(block["fit.seed"]), len(block["iterate.iteration"])
    blanks = {"fit.metrics": np.full(n_fits, "{}"), "fit.true_norm": np.full((n_fits, 1), np.nan)}
    blanks |= {f"iterate.{n}_error": np.full((n_iterates, 1), np.nan) for n in ("h2", "circle")}
    return blanks | block


def _read(paths: Sequence[Path], seeds: Sequence[int]) -> Runs:
    blocks = [_completed(read_arrays(path)) for path in paths]
    names = (name for name in blocks[0] if "." in name)
    stored = Runs(**{n.partition(".")[2]: np.concatenate([b[n] for b in blocks]) for n in names})
    # Blocks may hold seeds that the study has since dropped.
    position = {seed: index for index, seed in enumerate(stored.seed.tolist())}
    return stored.take(np.array([position[seed] for seed in seeds]))
