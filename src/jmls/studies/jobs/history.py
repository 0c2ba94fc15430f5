"""The stored iterates of one fit of a study, as `StoredStudy.history` returns them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jmls.data.sequences import read_data
from jmls.model.model import Model
from jmls.support.checks import Array


@dataclass(frozen=True, eq=False, repr=False)
class StoredHistory:
    """The stored iterates of a fit, with the attributes of a `History`.

    `reported` has an array for each name under which the method gave numbers, with NaN where it
    gave none, as for the start.
    """

    iterations: np.ndarray
    cpu_seconds: Array
    models: tuple[Model, ...]
    reported: dict[str, Array]
    _read_fitted_rows: Callable[[], dict[str, Any]]

    def __len__(self) -> int:
        return len(self.iterations)

    def __repr__(self) -> str:
        return f"History({len(self)} of the iterates from 0 to {max(self.iterations, default=0)})"

    @cached_property
    def log_likelihoods(self) -> Array:
        """The collapsed filter's log-likelihood of the fitted rows under each model."""
        from jmls.studies.jobs.likelihoods import (
            collapsed_log_likelihood,  # numba is slow to import
        )

        rows = read_data(**self._read_fitted_rows())
        return np.array([collapsed_log_likelihood(model, rows) for model in self.models])
