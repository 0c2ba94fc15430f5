"""What a fitting method hands back."""

from dataclasses import dataclass

from jmls.checks import Array
from jmls.estimation.history import History
from jmls.inference.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Outcome:
    theta: Parameters
    history: History
    occupancy: Array  # the expected number of steps in each mode
    converged: bool | None = None  # None: the method has no test of its own
    warnings: tuple[str, ...] = ()
