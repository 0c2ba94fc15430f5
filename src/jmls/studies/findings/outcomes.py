"""The final results of each fit of a study, as columns of numbers."""

from functools import cached_property, lru_cache

import numpy as np

from jmls.studies.findings.runs import Runs, RunsInParts
from jmls.studies.plan.metrics import CPU_TIME, H2_ERROR
from jmls.studies.plan.study import Arm, Study
from jmls.support.checks import Array

_MOST_FITS_IN_MEMORY = 1_000_000

Columns = dict[str, np.ndarray]


class Outcomes:
    """The final results of a study's arms. Recently used arms are cached; others are reread."""

    def __init__(self, study: Study, runs: RunsInParts) -> None:
        self.study, self.runs = study, runs
        n_kept = max(_MOST_FITS_IN_MEMORY // len(study.seeds), 2)
        self._read = lru_cache(min(n_kept, 1000))(self._columns)

    def of(self, arm: Arm) -> Columns:
        """Return the arm's outcomes as columns, with a row for each seed."""
        return self._read(arm.key)

    @cached_property
    def reported_names(self) -> list[str]:
        """The names under which the user's methods, or structures, have reported numbers."""
        arms = (arm for arm in self.study.arms if arm.is_own or arm.structure)
        parts = (part for arm in arms for part in self.runs[arm.key])
        return list(dict.fromkeys(name for part in parts for name in part.reported))

    def _columns(self, key: str) -> Columns:
        parts = [self._of_part(part) for part in self.runs[key]]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _of_part(self, runs: Runs) -> Columns:
        """Return the outcomes of some runs. Keys with a space cannot clash with a metric."""
        columns = {
            "diverged": runs.diverged,
            "failed": runs.traceback != "",
            "has warning": (runs.message != "") & ~runs.diverged,
            **{m.name: runs.at_the_end(m) for m in (CPU_TIME, *self.study.metrics)},
            **{reported(name): runs.numbers(name)[runs.last] for name in self.reported_names},
        }
        for name, values in runs.curves.items():
            is_gap = np.isnan(values)
            is_gap[runs.last] = False
            columns[f"gaps in {name}"] = np.add.reduceat(is_gap, runs.first, dtype=np.int32)
        if H2_ERROR in self.study.metrics:
            columns |= {
                "relative_error": runs.relative_error[runs.last],
                "seconds_to_target": runs.seconds_to(self.study.settings["target_error"]),
                "unstable": runs.unstable[runs.last].any(axis=1),
                "beats_truth": runs.log_likelihood > runs.true_log_likelihood,
                "n points": (runs.n_iterates - runs.diverged) * runs.h2_error.shape[1],
                "n unstable": np.add.reduceat(runs.unstable.sum(axis=1), runs.first),
            }
        return columns


def reported(name: str) -> str:
    """Return the key among an arm's outcomes of a number that its method reported."""
    return f"reported {name}"


def error_ratio(errors: Array, others: Array) -> Array:
    """Return `errors / others`: `inf` where `errors` is infinite, NaN where only `others` is."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.select([np.isinf(errors), np.isinf(others)], [np.inf, np.nan], errors / others)
