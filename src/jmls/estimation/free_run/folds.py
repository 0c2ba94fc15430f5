"""The folds that a search is told to hold out, as records, and a candidate's free run over them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jmls.data.spans import Fold
from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.drawn_runs import drawn_moments
from jmls.estimation.free_run.scales import SensitivityProbe
from jmls.estimation.free_run.warm_up import WarmUp
from jmls.estimation.free_run.windows import Record
from jmls.support.checks import Array


class FoldRecords(NamedTuple):
    """A fold's training rows and held-out blocks. A block's windows begin with a warm-up."""

    training: Record
    blocks: list[Record]


def fold_records(record: Record, folds: Sequence[Fold]) -> list[FoldRecords]:
    """Return the folds of `record`, or none if lags and gaps leave one of them too few rows."""
    found = [
        FoldRecords(record.over(fold.training), [record.over([block]) for block in fold.blocks])
        for fold in folds
    ]
    blocks = [block for fold in found for block in fold.blocks]
    if not all(len(part.spans) for part in (*blocks, *(fold.training for fold in found))):
        return []
    is_fitted = all(fold.training.rows.weights.any(axis=0).all() for fold in found)
    is_scored = np.array([scored(block).any(axis=0) for block in blocks], ndmin=2)
    is_usable = is_fitted and is_scored.any(axis=0).all() and is_scored.any(axis=1).all()
    return found if is_usable else []


def scored(block: Record) -> np.ndarray:
    """Flag the values (rows, ny) of a block that are measured and lie after the warm-up."""
    return (block.rows.weights > 0) & ~block.is_warmup[:, None]


def block_predictions(candidate: Candidate | None, fold: FoldRecords) -> list[Array]:
    """Return the mean (rows, ny) of drawn paths over each block.

    It is NaN in the warm-ups, and `inf` where the run overflows or there is no candidate.
    """
    means = [np.full(block.rows.y.shape, np.inf) for block in fold.blocks]
    if candidate is not None:
        packing, model = candidate.packing, candidate.recursion
        probe = SensitivityProbe(packing, fold.training.rows)
        scales = probe.measure(model, candidate.starts(fold.training))
        for block, mean in zip(fold.blocks, means, strict=True):
            run = block if packing.n_states else block.after_warmups
            starts = candidate.starts(run)
            if packing.n_states:
                starts = WarmUp(packing, block).learned_starts(model, starts, scales)
            drawn, _ = drawn_moments(model, None, run.rows, starts, tuning.VALIDATION_PATHS, 3)
            mean[np.isin(block.index, run.index)] = np.where(np.isnan(drawn), np.inf, drawn)
    for block, mean in zip(fold.blocks, means, strict=True):
        mean[block.is_warmup] = np.nan
    return means
