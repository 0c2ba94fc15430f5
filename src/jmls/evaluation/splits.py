"""Which rows are fitted, and which are held out to judge the fit: one split, or several blocks."""

from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from jmls.data.sequences import Data
from jmls.data.spans import Fold, Span
from jmls.support.errors import InputError

if TYPE_CHECKING:
    from jmls.io.measurements import Measurements

_N_BLOCKS = 4
_FEWEST_MEASUREMENTS = 5  # to fit an output to, or to score a block by
# A record is long if this many rows remain when blocks of a third of the usual length are held out.
_ROWS_OF_A_LONG_RECORD, _LONGEST_SHORT_BLOCK = 4000, 2000


class Split:
    """A split of the data: each sequence's first `n_fitted` rows are fitted, the rest held out."""

    def __init__(self, data: Data, n_fitted: np.ndarray, description: str) -> None:
        self.data, self.n_fitted, self.description = data, n_fitted, description
        self.is_held = data.places >= np.repeat(n_fitted, np.diff(data.bounds))

    @classmethod
    def last_share(cls, data: Data, share: float) -> "Split":
        """Hold out the end of the sequences, taken end to end."""
        n_kept = len(data) - round(share * len(data))
        n_fitted = np.clip(n_kept - data.bounds[:-1], 0, np.diff(data.bounds))
        return cls(data, n_fitted, f"the last {100 * share:g}% of the rows")

    @classmethod
    def all_held_out(cls, data: Data) -> "Split":
        """Hold out a whole record, for a model that was fitted to another."""
        return cls(data, np.zeros(len(data.bounds) - 1, int), "the whole record")

    @classmethod
    def of_measurements(
        cls, measurements: "Measurements", share: float, sequence: str | None
    ) -> "Split":
        """Hold out the sequence of this name, or without a name, the last share of the rows."""
        data = measurements.as_data()
        if sequence is None:
            return cls.last_share(data, share)
        n_fitted = np.diff(data.bounds)
        n_fitted[measurements.sequences_named(sequence)] = 0
        if not n_fitted.any():
            raise InputError("--holdout-sequence leaves nothing to fit: there is no other sequence")
        return cls(data, n_fitted, f"the sequence {sequence!r}")

    def require_both_parts(self) -> None:
        """Raise an InputError if the split leaves nothing to fit or nothing to score."""
        if np.isnan(self.data.y[self.is_held]).all():
            raise InputError("the held-out rows hold no measurement")
        if self.is_held.all():
            raise InputError("no row is left to fit")

    @cached_property
    def fitted(self) -> Data:
        firsts = self.data.bounds[:-1]
        return self._rows(firsts, firsts + self.n_fitted)

    @cached_property
    def held_out(self) -> Data:
        return self._rows(self.data.bounds[:-1] + self.n_fitted, self.data.bounds[1:])

    @cached_property
    def scored(self) -> "Split":
        """The same split without the sequences that are fitted in full, and without known modes.

        Known modes help a fit, but never its predictions.
        """
        bounds = self.data.bounds
        has_held_rows = self.n_fitted < np.diff(bounds)
        sequences = self._rows(bounds[:-1][has_held_rows], bounds[1:][has_held_rows])
        return Split(sequences.without_modes(), self.n_fitted[has_held_rows], self.description)

    def _rows(self, starts: np.ndarray, stops: np.ndarray) -> Data:
        spans = zip(starts, stops, strict=True)
        return self.data.windows((start, stop) for start, stop in spans if stop > start)


def folds_of(data: Data) -> list[Fold]:
    """Return folds that hold out each quarter of the measured rows in turn.

    A long record has one fold, which holds out the ends of all quarters at once. The folds depend
    on the data alone, so models of any order meet the same blocks. There are none if the
    measurements are too few.
    """
    measured = np.flatnonzero(~np.isnan(data.y).all(axis=1))
    if len(measured) < _N_BLOCKS * _FEWEST_MEASUREMENTS:
        return []
    edges = np.linspace(0, len(measured), _N_BLOCKS + 1).astype(int).tolist()
    length = min(len(measured) // (3 * _N_BLOCKS), _LONGEST_SHORT_BLOCK)
    if len(measured) - _N_BLOCKS * length >= _ROWS_OF_A_LONG_RECORD:
        groups = [[(stop - length, stop) for stop in edges[1:]]]
    else:
        groups = [[quarter] for quarter in pairwise(edges)]
    folds = []
    for group in groups:
        held = [(int(measured[first]), int(measured[stop - 1]) + 1) for first, stop in group]
        between = np.r_[0, np.ravel(held), len(data)].reshape(-1, 2).tolist()
        training = [(start, stop) for start, stop in between if start < stop]
        folds.append(Fold(training, [_with_warm_up(data, measured, span) for span in held]))
    return folds if _have_enough_measurements(folds, data) else []


def _with_warm_up(data: Data, measured: np.ndarray, held: Span) -> Span:
    """Return the span `held`, extended back by a warm-up as far as its sequence is measured."""
    start, stop = held
    earliest = max(start - data.usual_warmup, data.first_rows[start])
    return int(measured[np.searchsorted(measured, earliest)]), stop


def _have_enough_measurements(folds: list[Fold], data: Data) -> bool:
    """Return whether each fold can fit every output, and each block and output can be scored."""
    fitted = [(~np.isnan(data.windows(fold.training).y)).sum(axis=0) for fold in folds]
    blocks = [data.windows([block]) for fold in folds for block in fold.blocks]
    scored = [(~np.isnan(b.y[b.places >= data.usual_warmup])).sum(axis=0) for b in blocks]
    counts = np.min(fitted), np.max(scored, axis=0).min(), np.max(scored, axis=1).min()
    return min(counts) >= _FEWEST_MEASUREMENTS
