"""The exceptions and the warning of the package."""

import inspect
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


class InputError(ValueError):
    """An argument, a file or a request that jmls refuses. Any other `ValueError` is a bug.

    Examples
    --------
    >>> import jmls
    >>> try:
    ...     jmls.fit([1.0, 2.0, 4.0], n_states=0)
    ... except jmls.InputError as error:
    ...     print(error)
    n_modes is required when there is no init model
    """


class FitWarning(UserWarning):
    """The result is finite and usable, but something about it or its data deserves a look.

    Examples
    --------
    To make a script stop at the first such warning:

    >>> import jmls, warnings
    >>> warnings.simplefilter("error", jmls.FitWarning)
    """


class DivergenceError(ArithmeticError):
    """An iterate could not be kept finite.

    Parameters
    ----------
    message : str
    iteration : int
        The iteration that failed. It is kept as an attribute.
    history : History, optional
        The iterates that were recorded before the failure. They are kept as an attribute.

    Examples
    --------
    >>> import jmls
    >>> wild = jmls.Model(A=[[[1e200]]], C=[[[1]]], Q=[[[1]]], R=[[[1]]])
    >>> try:
    ...     jmls.fit([0.0, 1.0, 3.0, 2.0] * 9, init=wild, method="em")
    ... except jmls.DivergenceError as error:
    ...     print(error.iteration)
    1
    """

    def __init__(self, message: str, iteration: int = 0, history: Any = None) -> None:
        super().__init__(message)
        self.iteration = iteration
        self.history = history


def warn_of(notes: Iterable[str]) -> None:
    """Issue each note as a `FitWarning` that points to the user's own line.

    Only functions that users call should do this. Inside the package, notes are passed as values.
    """
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=level)
