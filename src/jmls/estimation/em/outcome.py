"""What a fitting method hands back."""

from dataclasses import dataclass, replace

import numpy as np

from jmls.analysis.free_runs import FreeRuns, Validation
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
    # What a fit for the free run has found out on its way.
    validation: Validation | None = None
    free_runs: FreeRuns | None = None
    is_linear: bool = False  # all modes were made the one-mode model
    is_outranked: bool = False  # the search ended early, far from its `rival_bic`

    def ending_at(self, theta: Parameters) -> "Outcome":
        """Return the outcome with `theta`, the same model in another basis, as its estimate."""
        return replace(self, theta=theta, history=self.history.ending_at(theta))

    def relabelled(self, order: np.ndarray) -> "Outcome":
        """The outcome whose mode k is this one's mode `order[k]`."""
        theta, history = self.theta.relabelled(order), self.history.relabelled(order)
        return replace(self, theta=theta, history=history, occupancy=self.occupancy[order])
