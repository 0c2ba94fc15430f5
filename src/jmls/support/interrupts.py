"""Delivering Ctrl-C to work that it would not reach: other threads, and callbacks from C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from jmls.support import spare_cores

_is_postponed = False


def raise_if_interrupted() -> None:
    """Raise KeyboardInterrupt if one was postponed, or if the shared cores were interrupted."""
    cores = spare_cores.current()
    if _is_postponed or (cores is not None and cores.is_interrupted):
        raise KeyboardInterrupt


@contextmanager
def postponing_interrupts() -> Iterator[None]:
    """Put off Ctrl-C until `raise_if_interrupted`, or else until this context ends.

    Python discards an exception that is raised in a callback from C or in a finaliser.
    """
    global _is_postponed
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    try:
        signal.signal(signal.SIGINT, _postpone)
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if _is_postponed:
            _is_postponed = False
            raise KeyboardInterrupt from None


def _postpone(*_: object) -> None:
    global _is_postponed
    _is_postponed = True
