"""The base class of the filters and smoothers, which holds one data set, one θ and the sums."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cached_property

import numpy as np

from jmls.compiler.jit import Shape
from jmls.inference.steps.moments import Marginals, Sums, empty_marginals, empty_sums
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.projection import Projection, projected_sizes
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, empty_tables, fill_tables
from jmls.inference.steps.tails import tail_table
from jmls.support import memory
from jmls.support.errors import InputError

# From this many rows on, repeated passes repay compiling kernels for their shape in advance.
HEAVY_ROWS = 2000
# The kernels are written for small matrices, and are tested up to these sizes.
MOST_STATES = 100
MOST_COLUMNS = 400


_is_timed = ContextVar("is_timed", default=False)


def repays_shaping(n_rows: int) -> bool:
    """Return whether repeated passes over `n_rows` rows get shape-specific kernels up front."""
    return n_rows >= HEAVY_ROWS or _is_timed.get()


@contextmanager
def timed_passes() -> Iterator[None]:
    """Use shape-specific kernels at any data length, so that timings do not depend on the cache."""
    token = _is_timed.set(True)
    try:
        yield
    finally:
        _is_timed.reset(token)


class Breakdown(ArithmeticError):
    """Raised when a pass over the data fails numerically, as by a result that is not finite."""


class Engine:
    """The buffers for passes over `series`. An engine must not be shared between threads."""

    def __init__(
        self, series: Series, n_states: int, *, many_passes: bool = True, extra_bytes: float = 0
    ) -> None:
        self.series = series
        self.n_steps, self.n_modes = series.allowed.shape
        self.n_patterns = len(series.observed)
        self.sizes = n_states, series.y.shape[1], series.u.shape[1]
        self.shape = Shape(self.sizes, (many_passes and repays_shaping(self.n_steps)) or None)
        width = sum(self.sizes) + n_states
        per_step = self.n_modes * series.is_driven + 3 * (n_states + 1) * series.heavy_tails
        extra_bytes += 16 * self.n_steps * self.n_modes * per_step
        memory.require(
            extra_bytes + 32 * self.n_modes * (self.n_patterns * width**2 + self.n_modes),
            f"{self.n_steps:,} steps with {self.n_modes} mode(s) and {n_states} state(s)",
        )
        require_supported_sizes(*self.sizes)
        self.tables = empty_tables(series, n_states)
        self.flat_sums, self.sums = empty_sums(series, n_states)
        self.no_marginals = empty_marginals(self.n_modes, n_states, 0, 0)
        self.kernel_sizes = projected_sizes(series, n_states)
        self._is_projected = False

    @property
    def block_size(self) -> int:
        """The number of floats that each additional block of sums needs."""
        per_step = self.sums.pairs, self.sums.gate_states, self.sums.rows
        return self.flat_sums.size - sum(array.size for array in per_step)

    def load(self, theta: Parameters) -> None:
        """Fill the tables for `theta`. Raise `Breakdown` if an R is not positive definite."""
        tables, self._is_projected = self.tables, False
        is_plain = type(tables) is Tables
        if not fill_tables(theta, self.series.observed, tables if is_plain else Tables(*tables)):
            raise Breakdown("R is not positive definite")
        if not (is_plain and theta.is_plain):
            self._load_extensions(theta)

    def _load_extensions(self, theta: Parameters) -> None:
        tables, dof = self.tables, float(theta.degrees_of_freedom[0])
        pairs = (
            (tables.state_weights, theta.state_weights),
            (tables.driver_weights, theta.driver_weights),
        )
        if any(table.size != weights.size for table, weights in pairs) or (
            self.series.heavy_tails != (dof != np.inf)
        ):
            raise TypeError("θ and the series differ in their drivers or their kind of noise")
        for table, weights in pairs:
            table[...] = weights.reshape(table.shape)
        tables.log_Pi[:] = tables.log_switch[: len(tables.log_Pi)]
        if self.series.heavy_tails:
            tables.tails[:] = tail_table(dof, self.series.observed)

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self.series, self.tables)

    @property
    def kernel_inputs(self) -> tuple[Shape, Tables, Series]:
        """The shape, tables and series that a Kalman kernel takes first, valid after `load`.

        A series with many outputs is replaced by its `Projection`. So the kernel's buffers must
        have `kernel_sizes`, and its sums must come from `collecting`.
        """
        if self.kernel_sizes == self.sizes:
            return self.shape, self.tables, self.series
        if not self._is_projected:
            self._projection.update()
            self._is_projected = True
        shape = self.shape._replace(sizes=self.kernel_sizes)
        return shape, self._projection.tables, self._projection.narrowed(self.series)

    def collecting(self, sums: Sums) -> AbstractContextManager[Sums]:
        """Return a context that yields the sums for a kernel called with `kernel_inputs`.

        The results end up in `sums`, which the caller must have zeroed.
        """
        if self.kernel_sizes == self.sizes:
            return nullcontext(sums)
        return self._projection.collecting(sums)

    def new_marginals(self, *, states: bool) -> Marginals:
        return empty_marginals(self.n_modes, self.sizes[0], self.n_steps, self.n_steps * states)

    def require_finite_sums(self) -> None:
        if not np.isfinite(self.flat_sums).all():
            raise Breakdown("the smoothed states overflow")


def require_supported_sizes(n_states: int, n_outputs: int, n_inputs: int) -> None:
    if n_states > MOST_STATES or n_states + n_outputs + n_inputs > MOST_COLUMNS:
        raise InputError(
            f"n_states is {n_states}, with {n_outputs} output(s) and {n_inputs} input(s), but the "
            f"limits are {MOST_STATES} states and {MOST_COLUMNS} of all three together "
            "(time must be the first axis of y and u)"
        )
