"""Cross-validation of the search: how far the modes may differ, and the errors to expect."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.descent import descend
from jmls.estimation.free_run.folds import FoldRecords, block_predictions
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
        folds: Sequence[FoldRecords],
        candidates: Sequence[Candidate],
        stiffnesses: Sequence[float],
        workers: Workers,
    ) -> None:
        def by_stiffness(place: int) -> list[list[Array]]:
            fold, candidate, found = folds[place], candidates[place], []
            for stiffness in stiffnesses:
                candidate = stiffened(candidate, stiffness, fold.training)
                found.append(block_predictions(candidate, fold))
            return found

        self.folds, self.blocks = folds, [block for fold in folds for block in fold.blocks]
        by_fold = workers.map(by_stiffness, range(len(folds)))
        levels = [[each for fold in level for each in fold] for level in zip(*by_fold, strict=True)]
        self.stiffness, self.predictions = stiffnesses[0], levels[0]
        for stiffness, predictions in zip(stiffnesses[1:], levels[1:], strict=True):
            logs = np.log(self._rms(predictions) / self._rms(self.predictions))
            if np.exp(np.median(np.nanmean(logs, axis=1))) < tuning.STIFFENING_RATIO:
                self.stiffness, self.predictions = stiffness, predictions
        self.errors = self._errors(self.predictions)

    def _errors(self, predictions: Sequence[Array]) -> list[Array]:
        pairs = zip(self.blocks, predictions, strict=True)
        return [block.y[block.index] - means for block, means in pairs]

    def _rms(self, predictions: Sequence[Array]) -> Array:
        errors = (np.ma.masked_invalid(e.clip(-1e100, 1e100)) for e in self._errors(predictions))
        return np.sqrt([(block**2).mean(axis=0).filled(np.nan) for block in errors])
