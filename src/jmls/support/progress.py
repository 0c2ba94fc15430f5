"""A progress bar that appears on a terminal once a task has proved long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_QUIET_SECONDS = 1.0


@contextmanager
def progress_bar(label: str, show: bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a thread-safe function that takes the fraction done and updates the bar."""
    if not (sys.stderr is not None and sys.stderr.isatty() if show is None else show):
        yield lambda share: None
        return
    due, lock = time.monotonic() + _QUIET_SECONDS, threading.Lock()
    bar: Any = None

    def report(share: float) -> None:
        nonlocal bar
        if time.monotonic() < due:
            return
        with lock:
            if bar is None:
                from rich.console import Console
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                bar.add_task(label, total=1.0)
            bar.update(bar.task_ids[0], completed=share)

    with ExitStack() as stack:
        yield report
