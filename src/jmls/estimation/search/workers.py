"""Threads for independent tasks. The passes over the data release the GIL."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import copy_context
from typing import Any, TypeVar

from jmls.compiler.jit import cpu_seconds
from jmls.support import spare_cores
from jmls.support.cores import default_cores

Result = TypeVar("Result")


class Workers:
    """A thread pool as a context. Leaving it, as on an interrupt, cancels the waiting tasks."""

    def __init__(self, n_jobs: int | None) -> None:
        self.n_jobs = n_jobs or default_cores()
        self._pool = ThreadPoolExecutor(self.n_jobs, "jmls")
        self._seconds, self._lock = -cpu_seconds(), threading.Lock()

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        is_interrupt = error is not None and not isinstance(error, Exception)
        if is_interrupt and (cores := spare_cores.current()):
            cores.interrupt()  # or running tasks would first compile all the kernels that they need
        self._pool.shutdown(cancel_futures=True)

    def map(self, task: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        """Return the result of `task` for each item, in order.

        At most `n_jobs` tasks run at a time, whichever threads ask for them.
        While worker processes are busy, they take the place of some threads.
        """
        cores = spare_cores.current()

        def timed(item: Any) -> Result:
            started = cpu_seconds()
            with cores.one_core() if cores and cores.has_workers else nullcontext():
                result = task(item)
            with self._lock:
                self._seconds += cpu_seconds() - started
            return result

        if self.n_jobs == 1:
            return list(map(task, items))
        # numpy keeps its error settings in the context.
        futures = [self._pool.submit(copy_context().run, timed, item) for item in items]
        return [future.result() for future in futures]

    def side_by_side(self, director: Callable[[Any], None], items: Sequence[Any]) -> None:
        """Call `director` on all items concurrently. It must pass its heavy work to `map`.

        The tasks of several directors then keep all threads busy.
        """
        if self.n_jobs == 1:
            self.map(director, items)
            return
        directors = ThreadPoolExecutor(2 * self.n_jobs, "jmls-director")
        try:
            for future in [directors.submit(copy_context().run, director, item) for item in items]:
                future.result()
        finally:
            directors.shutdown(wait=False, cancel_futures=True)

    def cpu_seconds(self) -> float:
        """Return the CPU time of the calling thread and finished tasks since the pool was made."""
        return cpu_seconds() + self._seconds
