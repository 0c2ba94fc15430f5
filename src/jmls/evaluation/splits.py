"""Which rows are fitted, and which are held out to judge the fit."""

from typing import TYPE_CHECKING

import numpy as np

from jmls.data.sequences import Data
from jmls.support.errors import InputError

if TYPE_CHECKING:
    from jmls.io.measurements import Measurements


class Split:
    """The data, of whose sequences only the first `n_fitted` rows are fitted."""

    def __init__(self, data: Data, n_fitted: np.ndarray, description: str) -> None:
        self.data, self.n_fitted, self.description = data, n_fitted, description
        self.is_held = data.places >= np.repeat(n_fitted, np.diff(data.bounds))

    @classmethod
    def last_share(cls, data: Data, share: float) -> "Split":
        """The end of the sequences, taken end to end."""
        n_kept = len(data) - round(share * len(data))
        n_fitted = np.clip(n_kept - data.bounds[:-1], 0, np.diff(data.bounds))
        return cls(data, n_fitted, f"the last {100 * share:g}% of the rows")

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
        if np.isnan(self.data.y[self.is_held]).all():
            raise InputError("the held-out rows hold no measurement")
        if self.is_held.all():
            raise InputError("no row is left to fit")

    @property
    def fitted(self) -> Data:
        firsts = self.data.bounds[:-1]
        return self._rows(firsts, firsts + self.n_fitted)

    @property
    def held_out(self) -> Data:
        return self._rows(self.data.bounds[:-1] + self.n_fitted, self.data.bounds[1:])

    def _rows(self, starts: np.ndarray, stops: np.ndarray) -> Data:
        spans = zip(starts, stops, strict=True)
        return self.data.windows((start, stop) for start, stop in spans if stop > start)
