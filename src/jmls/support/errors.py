"""The exception and the warning that a fit can give."""

from typing import Any


class FitWarning(UserWarning):
    """The fit is finite and usable, but something about it deserves a look."""


class DivergenceError(ArithmeticError):
    """An iterate could not be kept finite. `history` holds the iterates recorded before it."""

    def __init__(self, message: str, iteration: int = 0, history: Any = None) -> None:
        super().__init__(message)
        self.iteration = iteration
        self.history = history
