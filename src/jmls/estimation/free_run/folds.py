"""Blocks of the training rows that are held out in turn, and a candidate's free run over them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.drawn_runs import drawn_moments
from jmls.estimation.free_run.scales import SensitivityProbe
from jmls.estimation.free_run.warm_up import WarmUp
from jmls.estimation.free_run.windows import Record
from jmls.support.checks import Array

_FEWEST_SCORED = 5  # measurements of each output in a block


class Fold(NamedTuple):
    """Each window of a block begins with a warm-up: the rows before it, where there are any."""

    training: Record
    blocks: list[Record]


def folds_of(record: Record) -> list[Fold]:
    """Each quarter against the rest; or in a long record, the ends of all quarters at once.

    They depend on the rows alone, so models of any order meet the same blocks. There are none if
    a block or the rest would lack an output.
    """
    n_rows = len(record.index)
    edges = np.linspace(0, n_rows, tuning.BLOCKS + 1).astype(int)
    length = min(n_rows // (3 * tuning.BLOCKS), tuning.LONGEST_BLOCK)
    if n_rows - tuning.BLOCKS * length >= tuning.EXCERPT_ROWS:
        cuts = [[(stop - length, stop) for stop in edges[1:]]]
    else:
        cuts = [[block] for block in pairwise(edges)]
    folds = []
    for blocks in cuts:
        kept = np.r_[0, np.ravel(blocks), n_rows].reshape(-1, 2).tolist()
        folds.append(Fold(record.parts(kept), [_with_warm_up(record, *block) for block in blocks]))
    is_usable = all(
        len(fold.training.spans)
        and fold.training.rows.weights.any(axis=0).all()
        and all(
            len(b.spans) and (scored(b).sum(axis=0) >= _FEWEST_SCORED).all() for b in fold.blocks
        )
        for fold in folds
    )
    return folds if is_usable else []


def _with_warm_up(record: Record, start: int, stop: int) -> Record:
    window_start = record.rows.bounds[np.searchsorted(record.rows.bounds, start, "right") - 1]
    return record.parts([(max(start - record.n_warmup, window_start), stop)])


def scored(block: Record) -> np.ndarray:
    """(rows, ny): which values count."""
    return (block.rows.weights > 0) & ~block.is_warmup[:, None]


def held_out_errors(candidate: Candidate, fold: Fold) -> list[Array]:
    """For each block, the errors (rows, ny) of drawn paths' mean; NaN where they do not count."""
    packing, model, found = candidate.packing, candidate.recursion, []
    if candidate.error == np.inf:
        return [np.where(scored(block), np.inf, np.nan) for block in fold.blocks]
    probe = SensitivityProbe(packing, fold.training.rows)
    scales = probe.measure(model, candidate.starts(fold.training))
    for block in fold.blocks:
        starts = WarmUp(packing, block).learned_starts(model, candidate.starts(block), scales)
        run = block if packing.n_states else block.after_warmups
        starts = starts if packing.n_states else candidate.starts(run)
        mean, _ = drawn_moments(model, None, run.rows, starts, tuning.VALIDATION_PATHS, 3)
        errors = np.full(block.rows.y.shape, np.nan)
        errors[np.isin(block.index, run.index)] = np.nan_to_num(run.rows.y - mean, nan=np.inf)
        found.append(np.where(scored(block), errors, np.nan))
    return found
