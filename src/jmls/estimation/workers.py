"""Threads for independent tasks. The kernels release the GIL."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from jmls.inference.compiler.jit import cpu_seconds


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A context. Tasks call `check` now and then, so that an interrupt stops them."""

    def __init__(self, n_jobs: int | None) -> None:
        self.n_jobs = n_jobs or available_cores()
        self._pool = ThreadPoolExecutor(self.n_jobs, "jmls")
        self._stopped = threading.Event()
        self._seconds = [-cpu_seconds()]

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._pool.shutdown(cancel_futures=True)

    def map(self, task: Callable[[Any], None], items: Sequence[Any]) -> None:
        def timed(item: Any) -> None:
            started = cpu_seconds()
            task(item)
            self._seconds.append(cpu_seconds() - started)

        if self.n_jobs == 1:
            for item in items:
                task(item)
            return
        # numpy keeps its error settings in the context.
        for future in [self._pool.submit(copy_context().run, timed, item) for item in items]:
            future.result()

    def check(self) -> None:
        if self._stopped.is_set():
            raise CancelledError

    def cpu_seconds(self) -> float:
        """The CPU time since these were made, of the calling thread and of finished tasks."""
        return cpu_seconds() + sum(self._seconds)
