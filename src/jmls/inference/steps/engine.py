"""The Python side that all kernels share: one data set, one θ at a time, and the sums."""

import numpy as np

from jmls.inference.compiler.jit import Shape
from jmls.inference.steps.moments import Marginals, empty_marginals, empty_sums
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import empty_tables, fill_tables
from jmls.support import memory

# From this length on, many passes over the data repay compiling for their shape at once.
HEAVY_ROWS = 2000
# The kernels keep their matrices on the stack.
MOST_STATES = 100
MOST_COLUMNS = 400


class Breakdown(ArithmeticError):
    """A pass over the data gave something that is not finite."""


class Engine:
    """Buffers for passes over `series`. Not to be shared between threads."""

    def __init__(
        self, series: Series, n_states: int, *, many_passes: bool = True, extra_bytes: float = 0
    ) -> None:
        self.series = series
        self.n_steps, self.n_modes = series.allowed.shape
        self.n_patterns = len(series.observed)
        self.sizes = n_states, series.y.shape[1], series.u.shape[1]
        self.shape = Shape(self.sizes, (many_passes and self.n_steps >= HEAVY_ROWS) or None)
        width = sum(self.sizes) + n_states
        memory.require(
            extra_bytes + 32 * self.n_modes * (self.n_patterns * width**2 + self.n_modes),
            f"{self.n_steps:,} steps with {self.n_modes} mode(s) and {n_states} state(s)",
        )
        require_supported_sizes(*self.sizes)
        self.tables = empty_tables(self.n_modes, self.n_patterns, *self.sizes)
        self.flat_sums, self.sums = empty_sums(1, self.n_modes, self.n_patterns, *self.sizes)
        self.no_marginals = empty_marginals(self.n_modes, n_states, 0, 0)

    def load(self, theta: Parameters) -> None:
        if not fill_tables(theta, self.series.observed, self.tables):
            raise Breakdown("R is not positive definite")

    def new_marginals(self, *, states: bool) -> Marginals:
        return empty_marginals(self.n_modes, self.sizes[0], self.n_steps, self.n_steps * states)

    def require_finite_sums(self) -> None:
        if not np.isfinite(self.flat_sums).all():
            raise Breakdown("the smoothed states overflow")


def require_supported_sizes(n_states: int, n_outputs: int, n_inputs: int) -> None:
    if n_states > MOST_STATES or n_states + n_outputs + n_inputs > MOST_COLUMNS:
        raise ValueError(
            f"n_states is {n_states}, with {n_outputs} output(s) and {n_inputs} input(s), but the "
            f"limits are {MOST_STATES} states and {MOST_COLUMNS} of all three together "
            "(time must be the first axis of y and u)"
        )
