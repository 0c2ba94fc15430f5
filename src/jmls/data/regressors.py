"""Building the regressors of each row's outputs, and the drivers of its mode switch.

With P lags and a delay d, and with u[t] for the input that was measured at t - d::

    regressors[t] = u[t], y[t-1], u[t-1], ..., y[t-P], u[t-P]
    drivers[t]    = regressors[t], y[t-1], covariates[t]

The first d rows have no input, and their outputs are not used at all. A later row that lacks a lag
counts as unmeasured. The mode chain runs through both kinds of row.

A driver whose value is missing takes the last value measured before it. If there is none, it takes
the first measurement, provided that this lies before the current row. Otherwise it is NaN, and the
model holds it at its centre (`driver_centres`).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jmls.data.sequences import Data, Sequences
from jmls.support import memory
from jmls.support.checks import Array


@dataclass(frozen=True)
class Layout:
    """The sizes that determine the columns of the drivers. The regressors are the first columns."""

    n_outputs: int
    n_inputs: int  # the measured ones, without their lags
    n_covariates: int
    lags: int = 0
    delay: int = 0

    @classmethod
    def of_regressors(
        cls, n_outputs: int, n_regressors: int, n_covariates: int, lags: int, delay: int
    ) -> "Layout":
        """Return the layout with this many regressors, assuming that one exists."""
        n_inputs = (n_regressors - lags * n_outputs) // (lags + 1)
        return cls(n_outputs, n_inputs, n_covariates, lags, delay)

    @property
    def n_regressors(self) -> int:
        return self.n_inputs + self.lags * (self.n_outputs + self.n_inputs)

    @property
    def n_drivers(self) -> int:
        return self.n_regressors + self.n_outputs + self.n_covariates

    @property
    def lagged_outputs(self) -> np.ndarray:
        """The columns of y[t-1] to y[t-P], (P, ny)."""
        firsts = self.n_inputs + (self.n_outputs + self.n_inputs) * np.arange(self.lags)
        return firsts[:, None] + np.arange(self.n_outputs)

    @property
    def inputs(self) -> np.ndarray:
        """The columns of u[t] to u[t-P], (P + 1, nu)."""
        firsts = (self.n_outputs + self.n_inputs) * np.arange(self.lags + 1)
        return firsts[:, None] + np.arange(self.n_inputs)

    @property
    def last_outputs(self) -> np.ndarray:
        return self.n_regressors + np.arange(self.n_outputs)

    @property
    def covariates(self) -> np.ndarray:
        return np.arange(self.n_regressors + self.n_outputs, self.n_drivers)

    @property
    def fed_back(self) -> np.ndarray:
        """The columns of all drivers that are earlier outputs."""
        return np.concatenate([*self.lagged_outputs, self.last_outputs])

    def rows(self, data: Data) -> "Rows":
        """Return `data` with its regressors and drivers.

        `data.u` holds either the measured inputs or all of the regressors.
        """
        if data.u.shape[1] > self.n_inputs:
            return Layout(self.n_outputs, self.n_regressors, self.n_covariates).rows(data)
        n_bytes = 8 * len(data) * (3 * self.n_regressors + self.n_drivers)
        memory.require(n_bytes, f"{self.lags:,} lags of {len(data):,} rows")
        u = _shifted(data.u, data, min(self.delay, len(data)))
        has_input, lags = data.places >= self.delay, range(1, self.lags + 1)
        y = np.where(has_input[:, None], data.y, np.nan)
        measured = np.hstack([y, u])
        regressors = np.hstack([u, *(_shifted(measured, data, lag) for lag in lags)])
        held, last_y = _last_measured(measured, data, lags), _last_measured(y, data, [1])
        complete = np.asarray(~np.isnan(regressors).any(axis=1))
        return Rows(
            y=np.where(complete[:, None], data.y, np.nan),
            u=regressors,
            modes=data.modes,
            bounds=data.bounds,
            drivers=np.hstack([u, *held, *last_y, data.covariates]),
            complete=complete,
            has_input=has_input,
            layout=self,
            is_list=data.is_list,
        )


@dataclass(frozen=True, eq=False)
class Rows(Sequences):
    """Data prepared for a model. `u` holds the regressors, with NaN for those that a row lacks."""

    drivers: Array
    complete: np.ndarray  # whether a row has all of its regressors
    has_input: np.ndarray  # whether the first input has arrived
    layout: Layout

    @property
    def state_moves(self) -> np.ndarray:
        """Whether each row's state follows from the row before. If not, it is N(m1, P1)."""
        return (self.places > 0) & np.roll(self.has_input, 1)


def default_names(letter: str, count: int) -> tuple[str, ...]:
    """Return names for unnamed channels: `y` for one, or `y_1`, `y_2`, ... for several."""
    return (letter,) if count == 1 else tuple(f"{letter}_{place + 1}" for place in range(count))


def lagged_names(outputs: Sequence[str], inputs: Sequence[str], lags: int) -> tuple[str, ...]:
    """Return the names of the regressors, such as `u` and `y[t-1]`."""
    past = (f"{name}[t-{lag}]" for lag in range(1, lags + 1) for name in (*outputs, *inputs))
    return (*inputs, *past)


def gaps_filled(columns: Array, data: Sequences) -> Array:
    """Fill each gap with the last value before it, or with the first if it opens a sequence."""
    if not (missing := np.isnan(columns)).any():
        return columns
    before = np.maximum.accumulate(np.where(missing, 0, np.arange(len(data))[:, None]))
    sources = np.maximum(before, _first_measured(columns, data))
    return np.take_along_axis(columns, sources.clip(max=len(data) - 1), axis=0)


def _shifted(columns: Array, data: Sequences, lag: int) -> Array:
    """Return the columns delayed by `lag` rows, with NaN at the start of each sequence."""
    return np.where((data.places >= lag)[:, None], np.roll(columns, lag, axis=0), np.nan)


def _last_measured(columns: Array, data: Sequences, lags: Sequence[int]) -> list[Array]:
    """Return the columns at each lag, with gaps filled by the module's rule for drivers."""
    if not lags:
        return []
    rows, filled = np.arange(len(data)), gaps_filled(columns, data)
    is_past = _first_measured(columns, data) < rows[:, None]
    sources = (np.maximum(rows - lag, data.first_rows) for lag in lags)
    return [np.where(is_past, filled[source], np.nan) for source in sources]


def _first_measured(columns: Array, data: Sequences) -> np.ndarray:
    """Return, for each entry, the first row of its sequence in which its column is measured."""
    if not (missing := np.isnan(columns)).any():
        return data.first_rows[:, None]
    rows = np.where(missing, len(data), np.arange(len(data))[:, None])
    return np.minimum.reduceat(rows, data.bounds[:-1]).repeat(np.diff(data.bounds), axis=0)
