"""Cross-validation of the search: each fold's own fit, and its errors on the held-out blocks."""

from collections.abc import Sequence

import numpy as np

from jmls.data.spans import Fold
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.folds import FoldRecords, block_predictions
from jmls.estimation.problem.units import Units
from jmls.estimation.search.workers import Workers
from jmls.support.checks import Array


class CrossValidation:
    """The free run of each fold's fit over its held-out blocks. A fit of None has overflowed.

    `errors` has an array (rows, ny) for each of the `blocks`, with NaN where none counts.
    """

    def __init__(
        self, folds: Sequence[FoldRecords], fits: Sequence[Candidate | None], workers: Workers
    ) -> None:
        by_fold = workers.map(lambda i: block_predictions(fits[i], folds[i]), range(len(folds)))
        self.fits = [fit for fit in fits if fit]
        self.blocks = [block for fold in folds for block in fold.blocks]
        self._predictions = [means for fold in by_fold for means in fold]
        pairs = zip(self.blocks, self._predictions, strict=True)
        self.errors = [block.y[block.index] - means for block, means in pairs]

    def block_runs(self, folds: Sequence[Fold], units: Units) -> tuple[Array, ...]:
        """Return the predictions for all rows of each block of `folds`, in the user's units."""
        spans, runs = [span for fold in folds for span in fold.blocks], []
        for (start, stop), block, means in zip(spans, self.blocks, self._predictions, strict=True):
            runs.append(np.full((stop - start, means.shape[1]), np.nan))
            runs[-1][block.index - start] = units.y_centre + units.y_scale * means
        return tuple(runs)
