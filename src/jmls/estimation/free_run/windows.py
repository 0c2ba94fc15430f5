"""The data as a free run reads them, cut into windows that each have a start of their own."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from jmls.estimation.free_run.mean_run import Rows
from jmls.estimation.search.excerpts import draw_excerpt
from jmls.support.checks import Array


@dataclass(frozen=True, eq=False)
class Record:
    """Windows of the data. The arrays cover all rows, and `spans` says which of them are run."""

    known: Array  # the last column is 1
    y: Array  # NaN where missing
    pinned: Array  # the measured values of the last few entries that a run carries into each row
    spans: np.ndarray  # (windows, 2)
    n_warmup: int  # the rows from which a user's run learns its start
    # The last rows may be made up. These are the weights of their errors.
    made_up_weights: Array | None = None

    @cached_property
    def index(self) -> np.ndarray:
        return np.concatenate([np.arange(*span) for span in self.spans])

    @cached_property
    def rows(self) -> Rows:
        y, weights = self.y[self.index], 1.0 * ~np.isnan(self.y[self.index])
        if self.made_up_weights is not None:
            places = self.index - self._first_made_up
            weights[places >= 0] = self.made_up_weights[places[places >= 0]]
        bounds = np.r_[0, np.cumsum(np.diff(self.spans))].astype(np.int64)
        arrays = self.known[self.index], np.nan_to_num(y), weights
        return Rows(*map(np.ascontiguousarray, arrays), bounds)  # type: ignore[call-arg]

    @cached_property
    def n_values(self) -> int:
        return int((self.rows.weights**2).sum())

    @property
    def longest(self) -> int:
        return int(np.diff(self.spans).max())

    @property
    def _first_made_up(self) -> int:
        return len(self.y) - (0 if self.made_up_weights is None else len(self.made_up_weights))

    @cached_property
    def single_steps(self) -> "Record":
        """The record with a one-step window for each real row. Made-up rows lack measured lags."""
        index = self.index[self.index < self._first_made_up]
        return self.within(np.column_stack([index, index + 1]).tolist())

    @cached_property
    def warmups(self) -> "Record":
        """The first rows of each window."""
        first, stop = self.spans.T
        return replace(
            self, spans=np.column_stack([first, np.minimum(first + self.n_warmup, stop)])
        )

    @cached_property
    def after_warmups(self) -> "Record":
        return self.within(np.column_stack([self.warmups.spans[:, 1], self.spans[:, 1]]).tolist())

    @cached_property
    def is_warmup(self) -> np.ndarray:
        """For each row of the windows, whether it belongs to a warm-up."""
        return np.isin(self.index, self.warmups.index)

    def with_made_up(self, rows: Rows, first_pinned: Array) -> "Record":
        """Return the record with these further windows, each of which starts from pinned values."""
        spans = len(self.y) + np.column_stack([rows.bounds[:-1], rows.bounds[1:]])
        return Record(
            known=np.vstack([self.known, rows.known]),
            y=np.vstack([self.y, rows.y]),
            pinned=np.vstack([self.pinned, first_pinned.repeat(np.diff(rows.bounds), axis=0)]),
            spans=np.vstack([self.spans, spans]),
            n_warmup=self.n_warmup,
            made_up_weights=rows.weights,
        )

    def cut(self, length: int) -> "Record":
        """Return the same rows in windows of at most about `length` rows."""
        edges = (np.linspace(a, b, 1 - (a - b) // length).astype(int) for a, b in self.spans)
        return self.within([span for each in edges for span in pairwise(each)])

    def excerpt(self, n_rows: int, rng: np.random.Generator) -> "Record":
        """Return about `n_rows` of the rows, or all of them if there are not many more."""
        drawn = draw_excerpt(self.rows.weights > 0, n_rows, rng)
        return self.parts(drawn) if drawn else self

    def parts(self, ranges: Iterable[tuple[int, int]]) -> "Record":
        """Return the record of these ranges of rows, counted along the windows end to end."""
        bounds, spans = self.rows.bounds, []
        for start, end in (each for each in ranges if each[0] < each[1]):
            for first, stop in pairwise([start, *bounds[(start < bounds) & (bounds < end)], end]):
                spans.append((self.index[first], self.index[stop - 1] + 1))
        return self.within(spans)

    def over(self, spans: Iterable[tuple[int, int]]) -> "Record":
        """Return the parts of the windows that lie within these spans of the data's rows."""
        return self.parts(np.searchsorted(self.index, list(spans)).tolist())

    def within(self, spans: list[tuple[int, int]]) -> "Record":
        """Return the record with these spans as its windows.

        Each begins at its first measurement, so that its lags are measured too.
        """
        measured = np.r_[np.flatnonzero(~np.isnan(self.y).all(axis=1)), len(self.y)]
        first, stop = np.array(spans, int).reshape(-1, 2).T
        first = measured[np.searchsorted(measured, first)]
        return replace(self, spans=np.column_stack([first, stop])[first < stop])
