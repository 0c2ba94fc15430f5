"""A job's log."""

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout


@contextmanager
def logged(path: str | os.PathLike[str]) -> Iterator[None]:
    """Send what is printed to a file, with any traceback and the CPU time of the process."""
    with open(path, "w", buffering=1, encoding="utf-8") as log:
        try:
            with redirect_stdout(log), redirect_stderr(log):
                yield
        except Exception as error:
            traceback.print_exc(file=log)
            sys.exit(f"{type(error).__name__}: {error} (see {os.fspath(path)})")
        log.write(f"done after {time.process_time():.2f} s of CPU time\n")
