"""Worker processes, for work that threads cannot share: compiling, drawing and other Python.

A worker is a fresh interpreter that imports only what its tasks name, so it is safe in a notebook
and in a script with no main guard. Workers are optional: this process makes any call that they
do not complete.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from jmls.support.answers import open_answers, skip_to_answers
from jmls.support.cores import default_cores
from jmls.support.garbage import collect_seldom

Result = TypeVar("Result")

# Each worker takes a second and 200 MB to start, and there are seldom more tasks at a time.
MOST_PROCESSES = 3
# These are set for each worker, on top of this process's variables.
worker_variables = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_current: ContextVar["SpareCores | None"] = ContextVar("spare_cores", default=None)


@dataclass(eq=False)
class Task(Generic[Result]):
    """A call that a worker may make. Its `function` must be picklable."""

    function: Callable[[], Result]
    n_cores: int
    future: Future[Result]

    def result(self) -> Result:
        """Return the worker's result, or make the call here if no worker began it or it failed."""
        if not self.future.cancel() and self.future.exception() is None:
            return self.future.result()
        return self.function()


class SpareCores:
    """A pool of `n_jobs` cores, shared by this process's threads and by on-demand workers."""

    def __init__(self, n_jobs: int) -> None:
        self.n_jobs, self._n_free = n_jobs, n_jobs
        is_python = sys.executable and not getattr(sys, "frozen", False)
        self._most_processes = min(n_jobs - 1, MOST_PROCESSES) if is_python else 0
        self._tasks: deque[Task[Any]] = deque()
        self._workers: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._changed, self._is_closed = threading.Condition(), False
        self.is_interrupted = False
        self._n_lent, self._n_alive = 0, 0
        self.afterwards = ExitStack()  # what to do once the workers have ended

    @property
    def has_workers(self) -> bool:
        return bool(self._workers)

    @property
    def can_have_workers(self) -> bool:
        return self._most_processes > 0

    def start_worker(self) -> None:
        """Start one more worker, if there is a core for it."""
        with self._changed, suppress(OSError):
            if len(self._workers) < self._most_processes and not self._is_closed:
                process = subprocess.Popen(
                    [sys.executable, "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | worker_variables,
                )
                feeder = threading.Thread(None, self._feed, "jmls-feeder", (process,), daemon=True)
                self._workers.append((process, feeder))
                self._n_alive += 1
                feeder.start()

    def submit(self, function: Callable[[], Result], n_cores: int = 1) -> Task[Result]:
        """Queue a call for the workers, which take calls in order.

        If there is no worker, the task's future is cancelled.
        """
        task: Task[Result] = Task(function, n_cores, Future())
        with self._changed:
            if self._tasks or not self._n_alive:
                self.start_worker()
            self._tasks.append(task)
            self._cancel_if_no_worker()
            self._changed.notify_all()
        return task

    def map(self, functions: Sequence[Callable[[], Result]]) -> list[Result]:
        """Return the results of brief calls, in order.

        Running workers take calls from the front, while this thread takes them from the back.
        """
        if not self.has_workers:
            return [function() for function in functions]
        tasks: list[Task[Result]] = [Task(function, 1, Future()) for function in functions]
        with self._changed:
            self._tasks += tasks
            self._changed.notify_all()
        return [task.result() for task in reversed(tasks)][::-1]

    @contextmanager
    def one_core(self) -> Iterator[None]:
        """Wait for a free core and hold it. Workers have priority, but leave at least one."""
        with self._changed:
            self._changed.wait_for(lambda: self._n_free > 0)
            self._n_free -= 1
        try:
            yield
        finally:
            with self._changed:
                self._n_free += 1
                self._changed.notify_all()

    def interrupt(self) -> None:
        """Kill the workers, and tell the threads that share these cores to compile no further."""
        self.is_interrupted = True
        self._kill_workers()

    def _kill_workers(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for process, _ in self._workers:
            process.kill()

    def close(self) -> None:
        self._kill_workers()
        for process, feeder in self._workers:
            feeder.join()
            with suppress(OSError), process:  # closes the pipes, and waits
                pass
        self.afterwards.close()

    def _feed(self, process: Any) -> None:
        """Send tasks to one worker and collect its results, until it exits or the pool closes."""
        skip_to_answers(process.stdout)
        while process.poll() is None and (task := self._next_task()):
            try:
                pickle.dump(pickle.dumps(task.function), process.stdin)
                process.stdin.flush()
                (answer,) = pickle.loads(pickle.load(process.stdout))
                task.future.set_result(answer)
            except Exception as error:  # `result` repeats the call, raising a task's own error
                task.future.set_exception(error)
            with self._changed:
                self._lend(-task.n_cores)
        with self._changed:
            self._n_alive -= 1
            self._cancel_if_no_worker()

    def _cancel_if_no_worker(self) -> None:
        while self._tasks and not self._n_alive:
            self._tasks.popleft().future.cancel()

    def _next_task(self) -> Task[Any] | None:
        def is_due() -> bool:
            return bool(self._tasks) and self._n_lent + self._tasks[0].n_cores < self.n_jobs

        with self._changed:
            while self._changed.wait_for(lambda: self._is_closed or is_due()):
                if self._is_closed:
                    break
                if (task := self._tasks.popleft()).future.set_running_or_notify_cancel():
                    self._lend(task.n_cores)
                    return task
        return None

    def _lend(self, n_cores: int) -> None:
        self._n_lent += n_cores
        self._n_free -= n_cores
        self._changed.notify_all()


def current() -> SpareCores | None:
    """Return the cores of the enclosing `spare_cores` context, or None outside one."""
    return _current.get()


@contextmanager
def spare_cores(n_jobs: int | None) -> Iterator[SpareCores]:
    """Yield the enclosing context's cores, or else new ones whose workers end with this one."""
    if cores := current():
        yield cores
        return
    token = _current.set(cores := SpareCores(n_jobs or default_cores()))
    try:
        yield cores
    finally:
        _current.reset(token)
        cores.close()


def serve() -> None:
    """Run a worker: answer calls until standard input ends, as when the parent is killed."""
    global MOST_PROCESSES
    MOST_PROCESSES = 0
    collect_seldom()
    calls, answers = queue.SimpleQueue[bytes](), open_answers()

    def listen() -> None:
        with suppress(Exception):
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        call = calls.get()
        try:
            answer = pickle.dumps([pickle.loads(call)()])
        except Exception:
            answer = pickle.dumps([])
        pickle.dump(answer, answers)
        answers.flush()
