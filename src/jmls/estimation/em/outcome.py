"""The result that a fitting method returns."""

from dataclasses import dataclass, replace

import numpy as np

from jmls.estimation.em.history import History
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array


@dataclass(frozen=True, eq=False)
class Outcome:
    theta: Parameters
    history: History
    occupancy: Array  # the expected number of steps in each mode
    converged: bool | None = None  # None: the method has no test of its own
    warnings: tuple[str, ...] = ()
    # For each block of the folds that a search held out, the free run (rows, ny) of a model that
    # was fitted without it. It is in the user's units, and NaN where a row is not predicted.
    block_runs: tuple[Array, ...] = ()
    parameters: dict[str, float] | None = None  # the estimates, if the fit has a structure

    def ending_at(self, theta: Parameters) -> "Outcome":
        """Return the outcome with `theta`, the same model in another basis, as its estimate."""
        return replace(self, theta=theta, history=self.history.ending_at(theta))

    def relabelled(self, order: np.ndarray) -> "Outcome":
        """Return the outcome whose mode k is this one's mode `order[k]`."""
        theta, history = self.theta.relabelled(order), self.history.relabelled(order)
        return replace(self, theta=theta, history=history, occupancy=self.occupancy[order])
