"""Data in the layout that the kernels read."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jmls.data.sequences import UNKNOWN_MODE, Data
from jmls.model.model import Model
from jmls.support.checks import Array
from jmls.support.errors import InputError


class Series(NamedTuple):
    """All sequences end to end."""

    y: Array  # 0 where missing
    u: Array
    bounds: np.ndarray  # sequence i is rows bounds[i] to bounds[i + 1]
    pattern: np.ndarray  # (T,): the row of `observed` that applies
    observed: np.ndarray  # (patterns, ny): which outputs were measured
    allowed: np.ndarray  # (T, K): the modes that agree with the known ones
    restricted: np.ndarray  # (T,): whether any mode is ruled out
    drivers: Array  # (T, nd): the known drivers that have weights
    state_driven: bool = False
    heavy_tails: bool = False
    diagonal_noise: bool = False  # if so, the products of different outputs may be left unsummed

    @property
    def is_driven(self) -> bool:
        return self.state_driven or self.drivers.shape[1] > 0

    @classmethod
    def for_model(cls, data: Data, model: Model, offsets: bool) -> "Series":
        """The series that goes with `Parameters.of(model, offsets)`."""
        used = np.flatnonzero(model.switch_weights[..., model.n_states :].any(axis=(0, 1)))
        return cls.of(data, model.Pi, model.p1, offsets)._replace(
            drivers=np.array((data.drivers - model.driver_centres)[:, used], order="C"),
            state_driven=bool(model.state_weights.any()),
            heavy_tails=model.degrees_of_freedom < np.inf,
        )

    @classmethod
    def of(cls, data: Data, Pi: Array, p1: Array, offsets: bool) -> "Series":
        """For a plain model. Of `Pi` and `p1`, only the zeros matter."""
        present = ~np.isnan(data.y)
        pattern: np.ndarray
        if present.all():
            observed, pattern = present[:1], np.zeros(len(data), int)
        else:
            observed, pattern = np.unique(present, axis=0, return_inverse=True)
        u = np.column_stack([data.u, np.ones(len(data))]) if offsets else data.u
        allowed = _allowed_modes(data, Pi > 0, p1 > 0)
        return cls(
            np.ascontiguousarray(np.where(present, data.y, 0.0)),
            np.array(u, order="C"),
            data.bounds.astype(np.int64),
            pattern.astype(np.int32),
            observed.copy(),
            allowed,
            np.count_nonzero(~allowed, axis=1) > 0,
            np.empty((len(data), 0)),
        )


def _allowed_modes(data: Data, can_switch: np.ndarray, can_start: np.ndarray) -> np.ndarray:
    n_modes = len(can_start)
    known = data.modes[:, None]
    if known.max() == UNKNOWN_MODE:
        return np.ones((len(data), n_modes), dtype=bool)
    if known.max() >= n_modes:
        raise InputError(
            f"modes is {known.max()} in row {known.argmax()}, "
            f"but with {n_modes} mode(s) the largest is {n_modes - 1}"
        )
    allowed = (known == UNKNOWN_MODE) | (known == np.arange(n_modes))
    for start, stop in pairwise(data.bounds):
        if not can_switch.all():
            # Ruling out dead ends here means that no particle can run into one.
            for t in range(stop - 2, start - 1, -1):
                allowed[t] &= can_switch @ allowed[t + 1]
                if not allowed[t].any():
                    raise InputError(f"modes is impossible from row {t}: it needs a zero of Pi")
        if not (allowed[start] & can_start).any():
            raise InputError(f"modes is impossible from row {start}: it needs a zero of p1")
    return allowed
