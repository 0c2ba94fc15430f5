"""Writing a job's log, and the recipe of its outputs."""

import os
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from jmls.support.errors import InputError
from jmls.support.garbage import collect_seldom

# `jmls reproduce` sets the variable WATCHED when it reports failures itself. It finds their causes
# in the logs, after the line FAILURE.
WATCHED = "JMLS_WATCHED"
FAILURE = "This job failed:"


class MethodError(Exception):
    """A user's method raised an exception on every seed."""

    def __init__(self, method: str, first_traceback: str) -> None:
        super().__init__(f"{method} failed on every seed. On the first:\n{first_traceback.strip()}")


@contextmanager
def logged(job: Any) -> Iterator[None]:
    """Send what a Snakemake job prints to its log, with any traceback and its CPU time."""
    collect_seldom()
    with open(job.log[0], "w", buffering=1, encoding="utf-8") as log:
        try:
            with redirect_stdout(log), redirect_stderr(log):
                yield
        except KeyboardInterrupt:
            sys.exit(128 + signal.SIGINT)
        except Exception as error:
            # The messages of jmls's own errors are clear without a traceback.
            plain = type(error) in (InputError, MethodError)
            if plain:
                traceback.print_exc(file=log)
            cause = str(error) if plain else traceback.format_exc().strip()
            log.write(f"{FAILURE}\n{cause}\n")
            sys.exit(1 if os.environ.get(WATCHED) else f"{cause}\nSee {job.log[0]}")
        if record := job.output.get("recipe"):
            Path(record).write_text(job.params.recipe + "\n", encoding="utf-8")
        log.write(f"done after {time.process_time():.2f} s of CPU time\n")
