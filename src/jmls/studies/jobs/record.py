"""The record of one fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from jmls.model.model import Model


@dataclass
class FitRecord:
    """The iterates and outcome of one fit. Unless it diverged, the last is the estimate.

    A user's method that raises an exception counts as diverged, and has a `traceback`. `reported`
    has the numbers that such a method gave with each iterate.
    """

    iterations: list[int] = field(default_factory=list)
    cpu_seconds: list[float] = field(default_factory=list)
    models: list[Model] = field(default_factory=list)
    reported: list[dict[str, float]] = field(default_factory=list)
    diverged: bool = False
    message: str = ""
    traceback: str = ""
    log_likelihood: float = math.nan
    true_log_likelihood: float = math.nan
    coverage: list[dict[str, Any]] = field(default_factory=list)

    def add(
        self,
        iteration: int,
        cpu_seconds: float,
        model: Model,
        reported: dict[str, float] | None = None,
    ) -> None:
        self.iterations.append(iteration)
        self.cpu_seconds.append(cpu_seconds)
        self.models.append(model)
        self.reported.append(reported or {})

    def drop_last(self) -> None:
        del self.iterations[-1], self.cpu_seconds[-1], self.models[-1], self.reported[-1]

    def add_history(self, history: Any, parameters: Sequence[Any] = ()) -> None:
        """Add the iterates. The parameters of a structure count as reported numbers."""
        reported = parameters or [None] * len(history)
        iterates = history.iterations, history.cpu_seconds, history.models, reported
        for iterate in zip(*iterates, strict=True):
            self.add(*iterate)

    def add_failure(self, iteration: int, cpu_seconds: float, start: Model, message: str) -> None:
        """Mark the fit as diverged, and add a last iterate whose model is never scored."""
        self.add(
            max(iteration, max(self.iterations, default=0) + 1),
            max([cpu_seconds, *self.cpu_seconds]),
            self.models[-1] if self.models else start,
        )
        self.diverged, self.message = True, message
