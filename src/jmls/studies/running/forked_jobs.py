"""Having Snakemake run its local jobs through the fork server, where that is safe."""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from snakemake.script import PythonScript

SWITCH = "JMLS_FORK_JOBS"  # the environment variable that turns this off, with 0
# Libraries read these on import. Snakemake sets all but the last for a job with one thread.
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in (
        "OMP_NUM",
        "GOTO_NUM",
        "OPENBLAS_NUM",
        "MKL_NUM",
        "VECLIB_MAXIMUM",
        "NUMEXPR_NUM",
        "NUMBA_NUM",
    )
}
_TEMPORARY_FOLDER = ("TMPDIR", "TMP", "TEMPDIR", "TEMP")
_SERVE = "from jmls.studies.running.fork_server import serve; serve({})"


@contextmanager
def forked_jobs() -> Iterator[None]:
    """Within this context, Snakemake forks the scripts of plain local jobs from one server.

    That is only on Linux, since other systems' libraries do not survive a fork.
    """
    if sys.platform != "linux" or os.environ.get(SWITCH) == "0":
        yield
        return
    server, usual = _Server(), PythonScript.execute_script

    def execute_script(script: Any, fname: str, edit: bool = False) -> None:
        if not (server.can_run(script) and server.run(fname, script.resources.get("tmpdir"))):
            usual(script, fname, edit)

    PythonScript.execute_script = execute_script
    try:
        yield
    finally:
        PythonScript.execute_script = usual
        server.close()


class _Server:
    """A running fork server, as Snakemake's process sees it."""

    def __init__(self) -> None:
        self.folder, self.has_run_a_job = os.getcwd(), False
        self.requests, other_end = socket.socketpair()
        with other_end:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _SERVE.format(other_end.fileno())],
                env=os.environ | _ONE_THREAD,
                pass_fds=[other_end.fileno()],
            )

    def can_run(self, script: Any) -> bool:
        """Return whether the job would get the same interpreter, threads and folder anyway."""
        surroundings = script.conda_env, script.container_img, script.env_modules
        is_plain = not any(surroundings) and script.bench_record is None
        return is_plain and script.threads == 1 and os.getcwd() == self.folder

    def run(self, script: str, temporary_folder: str | None) -> bool:
        """Run a script, and raise if it fails. Return False if the server is gone."""
        environment = os.environ | _ONE_THREAD
        if temporary_folder:
            environment |= dict.fromkeys(_TEMPORARY_FOLDER, temporary_folder)
        job = json.dumps({"script": os.path.abspath(script), "environment": environment})
        self.has_run_a_job = True
        connection, other_end = socket.socketpair()
        with connection, connection.makefile() as replies:
            try:
                with other_end:
                    socket.send_fds(self.requests, [b"."], [other_end.fileno()])
                connection.sendall(f"{job}\n".encode())
                reply = replies.readline()
            except ConnectionError:  # it ended before it had read the job
                return False
        if reply != "0\n":
            raise subprocess.CalledProcessError(int(reply or 1), f"{sys.executable} {script}")
        return True

    def close(self) -> None:
        self.requests.close()
        if not self.has_run_a_job:
            self.process.kill()  # it may still be importing
        self.process.wait()
