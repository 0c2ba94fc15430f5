"""The process that imports the large libraries once, and forks itself for each local job.

A job would otherwise spend a second on imports, which is more than many jobs need for their work.
Each job still has a process of its own. No code of a user's is ever loaded here.
"""

import json
import os
import runpy
import signal
import socket
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

from jmls.support.garbage import collect_seldom

# `used_files` takes the time of its import as the job's start, so none of these may import it.
_IMPORTED = (
    "jmls.fitting.fit",
    "scipy.linalg",
    "pandas",
    "matplotlib.figure",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "snakemake.iocontainers",
    "snakemake.logging",
)


def serve(descriptor: int) -> None:
    """Start a job for each connection that arrives on this socket, until the socket is closed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interrupt is for the jobs and for Snakemake
    collect_seldom()
    for module in _IMPORTED:
        import_module(module)
    with socket.socket(fileno=descriptor) as requests:
        job = _fork_jobs(requests)
    if job is not None:
        _run(**job)


def _fork_jobs(requests: socket.socket) -> dict[str, Any] | None:
    """Return the job's description in a job's process, and None in the server once all are done."""
    while descriptors := socket.recv_fds(requests, 1, 1)[1]:
        with socket.socket(fileno=descriptors[0]) as connection:
            if os.fork() == 0:
                requests.close()
                return _fork_and_report(connection)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:  # collect those that have ended
                pass
    with suppress(ChildProcessError):
        while True:
            os.wait()
    return None


def _fork_and_report(connection: socket.socket) -> dict[str, Any]:
    """Return the job's description in a new process, while this one sends back how that ends."""
    with connection.makefile() as lines:
        job: dict[str, Any] = json.loads(lines.readline())
    if (process := os.fork()) == 0:
        return job
    status = os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
    with suppress(OSError):  # Snakemake may have been killed
        connection.sendall(f"{status}\n".encode())
    os._exit(0)


def _run(script: str, environment: dict[str, str]) -> None:
    """Run a script as `python script` would."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = [script]
    sys.path.insert(0, os.path.dirname(script))
    runpy.run_path(script, run_name="__main__")
