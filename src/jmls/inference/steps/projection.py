"""The projection of many outputs onto the few numbers that carry information on the state.

In each mode, the whitened outputs are rotated so that only nz of them depend on the state. Of the
others, only their norm matters. A row of the projected ("narrow") series holds these nz + 1 numbers
for each mode, and its `W` selects those of one mode. Likelihoods and states are exactly those of
the original ("wide") series.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from jmls.inference.steps.moments import Sums, empty_sums
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables
from jmls.support.checks import Array

_FEWEST_OUTPUTS = 12
# Each pattern of missing outputs costs about as much as this many rows.
_ROWS_PER_PATTERN = 10

Rows = slice | np.ndarray


def projected_sizes(series: Series, nz: int) -> tuple[int, int, int]:
    """Return (nz, ny, nu) of the narrow series, or of `series` if projecting would save no time."""
    (n_patterns, ny), (n_steps, n_modes) = series.observed.shape, series.allowed.shape
    narrow = n_modes * (nz + 1)
    pays = ny >= max(1.5 * narrow, _FEWEST_OUTPUTS) and n_steps >= _ROWS_PER_PATTERN * n_patterns
    return nz, narrow if pays else ny, series.u.shape[1]


class Projection:
    """The narrow series and its `tables`, which share all but W, WC and WD with the wide ones."""

    def __init__(self, series: Series, wide: Tables) -> None:
        self.series, self.wide = series, wide
        n_patterns, n_modes, _, self.nz = wide.WC.shape
        n = n_modes * (self.nz + 1)
        own = np.arange(n) // (self.nz + 1) == np.arange(n_modes)[:, None]
        self.tables = wide._replace(
            W=np.tile(own[..., None] * np.eye(n), (n_patterns, 1, 1, 1)),
            WC=np.zeros((n_patterns, n_modes, n, self.nz)),
            WD=np.zeros((n_patterns, n_modes, n, series.u.shape[1])),
        )
        self.y, self.observed = np.zeros((len(series.y), n)), np.ones((n_patterns, n), bool)
        self.groups = list(self._by_pattern(0, len(series.y)))
        self.squares = series.y**2 if series.diagonal_noise else None
        self.residuals = np.empty_like(series.y)
        self.columns = np.hstack([series.y, series.u])

    def narrowed(self, series: Series) -> Series:
        return series._replace(y=self.y, observed=self.observed)

    def _by_pattern(self, start: int, stop: int) -> Iterator[tuple[int, Rows]]:
        patterns = self.series.pattern[start:stop]
        present = np.unique(patterns)
        for pattern in present:
            rows = start + np.flatnonzero(patterns == pattern)
            yield pattern, slice(start, stop) if len(present) == 1 else rows

    def update(self) -> None:
        """Recompute the narrow outputs and WC for the θ that the wide tables hold."""
        wide, nz = self.wide, self.nz
        with np.errstate(over="ignore", invalid="ignore"):
            axes, triangles = np.linalg.qr(wide.WC)
            for pattern, rows in self.groups:
                for mode in range(len(wide.A)):
                    first = mode * (nz + 1)
                    residuals = self._whitened(pattern, mode, rows)
                    along = residuals @ axes[pattern, mode]
                    rest = np.vecdot(residuals, residuals) - np.vecdot(along, along)
                    self.y[rows, first : first + nz] = along
                    self.y[rows, first + nz] = np.sqrt(np.maximum(rest, 0))
                    self.tables.WC[pattern, mode, first : first + nz] = triangles[pattern, mode]

    def _whitened(self, pattern: int, mode: int, rows: Rows) -> Array:
        W, WD = self.wide.W[pattern, mode], self.wide.WD[pattern, mode]
        scales = W.diagonal()
        if np.count_nonzero(W) > np.count_nonzero(scales):
            return self.columns[rows] @ np.hstack([W, -WD]).T
        y = self.series.y[rows]
        residuals = np.multiply(y, scales, out=self.residuals[: len(y)])
        residuals -= np.dot(self.series.u[rows], WD.T)
        return residuals

    @contextmanager
    def collecting(self, sums: Sums) -> Iterator[Sums]:
        """Yield sums for the narrow series, and on exit complete `sums` for the wide outputs.

        The products with the wide outputs are computed from the narrow sums' `rows`.
        """
        n_blocks, n_steps = len(sums.counts), len(self.y)
        own = empty_sums(self.narrowed(self.series), self.nz, n_blocks, rows=True)[1]
        narrow = sums._replace(outputs=own.outputs, rows=sums.rows if len(sums.rows) else own.rows)
        yield narrow
        nx = self.nz + self.series.u.shape[1]
        sums.outputs[..., :nx, :nx] = narrow.outputs[..., :nx, :nx]
        blocks = (np.arange(n_steps) * (n_blocks / n_steps)).astype(int)
        edges = np.searchsorted(blocks, np.arange(n_blocks + 1))
        with np.errstate(over="ignore", invalid="ignore"):
            for block in range(n_blocks):
                groups = (
                    self._by_pattern(*edges[block : block + 2]) if n_blocks > 1 else self.groups
                )
                for pattern, rows in groups:
                    self._fill_products(sums.outputs[block, pattern], narrow.rows[rows], rows)

    def _fill_products(self, grams: Array, moments: Array, rows: Rows) -> None:
        y, u, masses = self.series.y[rows], self.series.u[rows], moments[..., -1]
        regressors = np.concatenate([moments[..., :-1], masses[..., None] * u[:, None]], axis=2)
        (n_modes, nx), ny = regressors.shape[1:], y.shape[1]
        products = regressors.reshape(len(y), n_modes * nx).T @ y
        grams[:, :nx, nx:] = products.reshape(n_modes, nx, ny)
        grams[:, nx:, :nx] = grams[:, :nx, nx:].mT
        if self.squares is None:
            for gram, weights in zip(grams, masses.T, strict=True):
                gram[nx:, nx:] = (y.T * weights) @ y
        else:
            np.einsum("kii->ki", grams)[:, nx:] = (
                np.ascontiguousarray(masses.T) @ self.squares[rows]
            )
