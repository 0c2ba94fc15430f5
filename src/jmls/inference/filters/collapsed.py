"""A smooth, deterministic approximation of the log-likelihood, with its exact gradient.

The filter keeps one Gaussian for each mode: it runs each through every next mode, and merges the
results that end in the same mode by their moments (the GPB2 filter). That is exact for one mode,
for known modes and for no state. The backward pass is the smoother of `rts`, with the derivative
of the merge between its steps, so its sums give the gradient by Fisher's identity.
"""

import math

import numpy as np

from jmls.inference.filters.collapsed_backward import backward
from jmls.inference.filters.collapsed_forward import Lattice, forward
from jmls.inference.steps.engine import Breakdown, Engine
from jmls.inference.steps.messages import empty_messages
from jmls.inference.steps.moments import Sums, empty_sums
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.support.checks import Array


class CollapsedFilter(Engine):
    """The GPB2 filter, with a backward pass for its gradient.

    Call `log_likelihood(theta)`, then `differentiate()` for the sums that give the gradient.
    """

    def __init__(self, series: Series, n_states: int, many_passes: bool = True) -> None:
        (n_steps, n_modes), nz = series.allowed.shape, n_states
        n_bytes = 8 * n_steps * n_modes * (2 + nz + nz**2 + n_modes)
        super().__init__(series, nz, many_passes=many_passes, extra_bytes=n_bytes)
        per_step = [(n_steps, n_modes, *shape) for shape in ((), (nz,), (nz, nz), (n_modes,))]
        per_branch = [(n_modes, n_modes, *shape) for shape in ((nz,), (nz, nz), ())]
        self.lattice = Lattice(*map(np.zeros, per_step + per_branch + [(n_steps,)] * 2))
        self.messages = empty_messages(n_modes, nz)
        # Close to the smoothed mode probabilities, but a derivative: it may leave [0, 1].
        self.mode_masses = np.zeros((n_steps, n_modes))

    def log_likelihood(self, theta: Parameters) -> float:
        self.load(theta)
        return float(forward(*self.kernel_inputs, self.lattice))

    def log_densities(self) -> Array:
        """Return each step's term of the log-likelihood that was last computed."""
        return self.lattice.peaks + np.log(self.lattice.totals)

    def differentiate(self, n_blocks: int = 1) -> Sums:
        """Return the sums for the gradient of the last log-likelihood, in `n_blocks` blocks."""
        if n_blocks == 1:
            self.flat_sums.fill(0.0)
            sums = self.sums
        else:
            _, sums = empty_sums(self.series, self.sizes[0], n_blocks)
        with self.collecting(sums) as collected:
            backward(*self.kernel_inputs, self.lattice, self.messages, collected, self.mode_masses)
        if self.series.state_driven:
            sums.gate_states[:] = self.lattice.means
        return sums

    def row_weights(self, theta: Parameters) -> Array:
        """Return each row's E[λ] given all data; it is small for a Student-t outlier."""
        if not self.series.heavy_tails:
            return np.ones(self.n_steps)
        if not math.isfinite(self.log_likelihood(theta)):
            raise Breakdown("the filter overflows")
        return self.differentiate().rows[..., -1].sum(axis=1).clip(0)
