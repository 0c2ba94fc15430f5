"""Data in the layout that the kernels read."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jmls.data.regressors import Rows
from jmls.data.sequences import UNKNOWN_MODE
from jmls.model.features import Feature
from jmls.model.model import Model
from jmls.support.checks import Array
from jmls.support.errors import InputError


class Series(NamedTuple):
    """The data of all sequences, concatenated in time."""

    y: Array  # 0 where missing
    u: Array
    bounds: np.ndarray  # sequence i is rows bounds[i] to bounds[i + 1]
    pattern: np.ndarray  # (T,): the row of `observed` that applies
    observed: np.ndarray  # (patterns, ny): which outputs were measured
    allowed: np.ndarray  # (T, K): the modes that agree with the known ones
    restricted: np.ndarray  # (T,): whether any mode is ruled out
    state_moves: np.ndarray  # (T,): whether the state follows from the row before, or is new
    drivers: Array  # (T, nd): the known drivers that have weights
    state_driven: bool = False
    heavy_tails: bool = False
    diagonal_noise: bool = False  # if so, the products of different outputs may be left unsummed

    @property
    def is_seen(self) -> np.ndarray:
        """A (T, ny) mask of the outputs that were measured."""
        return self.observed[self.pattern]

    @property
    def is_driven(self) -> bool:
        return self.state_driven or self.drivers.shape[1] > 0

    @property
    def has_hidden_modes(self) -> bool:
        """Whether more than one mode path agrees with the known modes."""
        return bool(self.allowed.sum() > len(self.y))

    def causal(self, modes: np.ndarray) -> "Series":
        """Return the series for filtering, in which a known mode restricts no earlier row."""
        allowed = _agreeing(modes, self.allowed.shape[1])
        return self._replace(allowed=allowed, restricted=modes != UNKNOWN_MODE)

    def allowing(self, allowed: np.ndarray) -> "Series":
        """Return the series in which only the modes in the (T, K) mask `allowed` are possible."""
        return self._replace(allowed=allowed, restricted=np.count_nonzero(~allowed, axis=1) > 0)

    def features(self, n_states: int) -> Feature:
        return Feature.where(
            state=n_states,
            state_gate=self.state_driven,
            heavy_tails=self.heavy_tails,
            hidden_modes=self.has_hidden_modes,
        )

    @classmethod
    def for_model(
        cls, rows: Rows, model: Model, offsets: bool, driven: np.ndarray | None = None
    ) -> "Series":
        """Return the series that goes with `Parameters.of(model, offsets, driven)`."""
        if driven is None:
            driven = np.asarray(model.switch_weights.any(axis=(0, 1)))
        used = np.flatnonzero(driven[model.n_states :])
        return cls.of(rows, model.Pi, model.p1, offsets)._replace(
            drivers=known_part(rows.drivers[:, used] - model.driver_centres[used]),
            state_driven=bool(driven[: model.n_states].any()),
            heavy_tails=model.degrees_of_freedom < np.inf,
        )

    @classmethod
    def of(cls, rows: Rows, Pi: Array, p1: Array, offsets: bool) -> "Series":
        """Return the series for a model with Gaussian noise and no driven switching.

        Only the positions of the zeros in `Pi` and `p1` matter.
        """
        present = ~np.isnan(rows.y)
        pattern: np.ndarray
        if present.all():
            observed, pattern = present[:1], np.zeros(len(rows), int)
        else:
            observed, pattern = np.unique(present, axis=0, return_inverse=True)
        u = np.column_stack([rows.u, np.ones(len(rows))]) if offsets else rows.u
        allowed = _allowed_modes(rows, Pi > 0, p1 > 0)
        return cls(
            known_part(rows.y),
            known_part(u),
            rows.bounds.astype(np.int64),
            pattern.astype(np.int32),
            observed.copy(),
            allowed,
            np.count_nonzero(~allowed, axis=1) > 0,
            rows.state_moves,
            np.empty((len(rows), 0)),
        )


def known_part(columns: Array) -> Array:
    """Return a C-ordered copy of `columns`, with 0 in place of NaN."""
    return np.array(np.where(np.isnan(columns), 0.0, columns), order="C")


def _agreeing(modes: np.ndarray, n_modes: int) -> np.ndarray:
    return (modes[:, None] == UNKNOWN_MODE) | (modes[:, None] == np.arange(n_modes))


def _allowed_modes(rows: Rows, can_switch: np.ndarray, can_start: np.ndarray) -> np.ndarray:
    n_modes = len(can_start)
    known = rows.modes
    if known.max() == UNKNOWN_MODE:
        return np.ones((len(rows), n_modes), dtype=bool)
    if known.max() >= n_modes:
        raise InputError(
            f"modes is {known.max()} in row {known.argmax()}, "
            f"but with {n_modes} mode(s) the largest is {n_modes - 1}"
        )
    allowed = _agreeing(rows.modes, n_modes)
    for start, stop in pairwise(rows.bounds):
        if not can_switch.all():
            # Ruling out dead ends here means that no particle can run into one.
            for t in range(stop - 2, start - 1, -1):
                allowed[t] &= can_switch @ allowed[t + 1]
                if not allowed[t].any():
                    raise InputError(f"modes is impossible from row {t}: it needs a zero of Pi")
        if not (allowed[start] & can_start).any():
            raise InputError(f"modes is impossible from row {start}: it needs a zero of p1")
    return allowed
