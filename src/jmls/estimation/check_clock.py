"""The CPU time that fits spend on checking their arguments, their data and their results.

A study charges a method of jmls for its iterations alone. It takes this time off the clock of a
user's method, so that the same algorithm costs the same in both.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from jmls.compiler.jit import cpu_seconds

_lock, _total = threading.Lock(), 0.0


def checking_seconds() -> float:
    """Return the time that all threads have spent in `checking` so far, without compilation."""
    return _total


def checking() -> AbstractContextManager[None]:
    """Return a context whose time in this thread counts as checks, apart from `estimating`."""
    return _counted(1.0)


def estimating() -> AbstractContextManager[None]:
    """Return a context, for use inside `checking`, whose time does not count as checks."""
    return _counted(-1.0)


@contextmanager
def _counted(sign: float) -> Iterator[None]:
    global _total
    began = cpu_seconds()
    try:
        yield
    finally:
        with _lock:
            _total += sign * (cpu_seconds() - began)
