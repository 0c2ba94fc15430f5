"""Cross-validation of the search: how far the modes may differ, and the errors to expect."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jmls.analysis.free_runs import Validation, median_ratio
from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.descent import descend
from jmls.estimation.free_run.folds import Fold, held_out_errors, scored
from jmls.estimation.free_run.windows import Record
from jmls.estimation.search.workers import Workers
from jmls.support.checks import Array


def stiffened(candidate: Candidate, stiffness: float, record: Record) -> Candidate:
    """The candidate after a descent with its modes pulled together that much more."""
    if stiffness == candidate.stiffness or candidate.error == np.inf:
        return candidate
    loosened = replace(candidate, stiffness=stiffness, converged=False, damping=1e-2)
    return replace(
        descend(loosened, record, tuning.STIFFENING_STEPS), converged=candidate.converged
    )


class CrossValidation:
    """The stiffness at which each fold's candidate does best on its blocks, and its errors there.

    `errors` has an array (rows, ny) for each of the `blocks`, with NaN where none counts.
    """

    def __init__(
        self,
        folds: Sequence[Fold],
        candidates: Sequence[Candidate],
        stiffnesses: Sequence[float],
        workers: Workers,
    ) -> None:
        def by_stiffness(place: int) -> list[list[Array]]:
            fold, candidate, found = folds[place], candidates[place], []
            for stiffness in stiffnesses:
                candidate = stiffened(candidate, stiffness, fold.training)
                found.append(held_out_errors(candidate, fold))
            return found

        self.folds, self.blocks = folds, [block for fold in folds for block in fold.blocks]
        by_fold = workers.map(by_stiffness, range(len(folds)))
        levels = [[each for fold in level for each in fold] for level in zip(*by_fold, strict=True)]
        self.stiffness, self.errors = stiffnesses[0], levels[0]
        for stiffness, errors in zip(stiffnesses[1:], levels[1:], strict=True):
            if median_ratio(_rms(errors), _rms(self.errors)) < tuning.STIFFENING_RATIO:
                self.stiffness, self.errors = stiffness, errors

    def summary(self, y_scale: Array) -> Validation:
        """In the user's units. The constant is the mean of the fold's training rows."""
        of_constant = [
            np.where(scored(block), block.rows.y, np.nan)
            - np.nanmean(fold.training.y[fold.training.index], axis=0)
            for fold in self.folds
            for block in fold.blocks
        ]
        errors = y_scale * _rms(self.errors), y_scale * _rms(of_constant)
        longest = max(np.diff(block.rows.bounds).max() for block in self.blocks)
        return Validation(*errors, longest_run=int(longest))


def _rms(errors: Sequence[Array]) -> Array:
    return np.sqrt([np.nanmean(block.clip(-1e100, 1e100) ** 2, axis=0) for block in errors])
