"""Named arrays whose free entries make up one vector of parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jmls.support.checks import Array


def numbering(free: np.ndarray, tied: Any = False) -> np.ndarray:
    """Return an index for each free entry, and -1 for the others.

    Entries that are `tied` along axis 0 share one index.
    """
    cells = np.arange(free.size).reshape(free.shape)
    numbers = np.full(free.shape, -1)
    numbers[free] = np.unique(np.where(tied, cells[:1], cells)[free], return_inverse=True)[1]
    return numbers


class Blocks:
    """The layout of the vector: one block for each array's `numbering`, in the given order.

    `places[name]` holds each entry's place in the vector, or -1. Where arrays are passed by name,
    a missing one counts as 0, and all may have a leading axis of length `n_rows`.
    """

    def __init__(self, **numberings: np.ndarray) -> None:
        self.size, self.places, self._spans, n_entries = 0, {}, {}, 0
        for name, numbers in numberings.items():
            self.places[name] = np.where(numbers >= 0, numbers + self.size, -1)
            self._spans[name] = slice(n_entries, n_entries + numbers.size)
            self.size += int(numbers.max(initial=-1)) + 1
            n_entries += numbers.size
        self._places = np.concatenate([part.ravel() for part in self.places.values()])
        # The free entries in the vector's order, and where each run of tied ones begins.
        self._free = np.argsort(self._places, kind="stable")[np.count_nonzero(self._places < 0) :]
        self._firsts = np.flatnonzero(np.diff(self._places[self._free], prepend=-1))

    def pack(self, arrays: Mapping[str, Array], *n_rows: int) -> Array:
        """Return the vector of these arrays, whose tied entries must be equal."""
        return self._entries(arrays, *n_rows)[..., self._free[self._firsts]]

    def totals(self, arrays: Mapping[str, Array], *n_rows: int) -> Array:
        """Return each parameter's sum over its tied entries, as a gradient needs."""
        free = self._entries(arrays, *n_rows)[..., self._free]
        is_tied = len(self._free) > self.size
        return np.add.reduceat(free, self._firsts, axis=-1) if is_tied else free

    def means(self, arrays: Mapping[str, Array]) -> Array:
        """Return each parameter's mean over its tied entries."""
        return self.totals(arrays) / np.diff(self._firsts, append=len(self._free))

    def unpack(self, vector: Array, held: Mapping[str, Array]) -> dict[str, Array]:
        """Return new arrays, with the free entries from `vector` and the others from `held`."""
        entries = self._entries(held)
        entries[self._free] = vector[self._places[self._free]]
        return {
            name: entries[self._spans[name]].reshape(at.shape) for name, at in self.places.items()
        }

    def _entries(self, arrays: Mapping[str, Array], *n_rows: int) -> Array:
        entries = np.zeros((*n_rows, len(self._places)))
        for name, array in arrays.items():
            if array.size:
                entries[..., self._spans[name]] = array.reshape(*n_rows, -1)
        return entries
