"""Thread-safe, temporary changes to settings of the whole process."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import numpy as np

Context = Callable[[], AbstractContextManager[Any]]

# OpenBLAS shares an LU factorisation among its threads from about twice this size on.
_LARGEST_SERIAL_LU = 50


def counted(change: Context) -> Callable[[], Any]:
    """Wrap the context `change` so that its settings are restored when the last thread leaves."""
    lock, changes, n_inside = threading.Lock(), ExitStack(), 0

    @contextmanager
    def context() -> Iterator[None]:
        nonlocal n_inside
        with lock:
            changes.enter_context(change())
            n_inside += 1
        try:
            yield
        finally:
            with lock:
                n_inside -= 1
                if not n_inside:
                    changes.close()

    return context


@counted
@contextmanager
def _one_blas_thread() -> Iterator[None]:
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController()
    # The thread that sets OpenBLAS's limit owns it until it leaves one of threadpoolctl's contexts.
    # This context selects no library. Leaving it only lets another thread restore the limit.
    releasing = pools.select(user_api=[]).limit
    with releasing():
        limits = pools.limit(limits=1, user_api="blas")
    try:
        yield
    finally:
        with releasing():
            limits.restore_original_limits()


@contextmanager
def numerical_search() -> Iterator[None]:
    """Silence floating-point warnings and limit BLAS to one thread within this context.

    A search expects overflows, and threads inside BLAS would compete and change the rounding.
    """
    with _one_blas_thread(), np.errstate(all="ignore"):
        yield


def lu_within_stack(size: int) -> AbstractContextManager[None]:
    """Return a context in which any thread can solve with, or invert, matrices up to this size.

    OpenBLAS's parallel LU factorisation takes 4 MB of stack, and a thread may have only 2 MB.
    """
    return _one_blas_thread() if size > _LARGEST_SERIAL_LU else nullcontext()
