"""The lock that keeps two runs of the workflow out of one folder."""

import atexit
import json
import socket
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from jmls.support.errors import InputError

_ACTIVE = "Another run of the workflow is active in this folder"


class RunLock:
    """A lock on a folder: the operating system's, or else a file that names its owner."""

    def __init__(self, folder: Path) -> None:
        self._lock = FileLock(folder / "jmls.lock", thread_local=False, fallback_to_soft=False)
        self._owner_file = (folder / "jmls.owner").absolute()

    def acquire(self) -> None:
        """Take the lock until this process ends, or raise an InputError if another run has it."""
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"{_ACTIVE}.") from None
        except (OSError, NotImplementedError):
            self._claim_by_name()

    def remove(self) -> None:
        """Remove the owner file, as for `--unlock`. The system's own lock needs no removal."""
        self._owner_file.unlink(missing_ok=True)

    def _claim_by_name(self) -> None:
        if self._owner_file.exists() and _has_ended(self._owner()):
            self.remove()
        process = psutil.Process()
        mine = {"host": socket.gethostname(), "pid": process.pid, "began": process.create_time()}
        try:
            with self._owner_file.open("x", encoding="utf-8") as file:
                json.dump(mine, file)
        except FileExistsError:
            owner = self._owner()
            who = f", as process {owner['pid']} on {owner['host']}" if owner else ""
            raise InputError(
                f"{_ACTIVE}{who}, says {self._owner_file}. If that run has ended, "
                "`jmls reproduce --unlock` removes the file."
            ) from None
        atexit.register(self.remove)

    def _owner(self) -> dict[str, Any]:
        """Return the owner's host, pid and start time.

        The result is empty if the file cannot be read, as while it is being written.
        """
        try:
            stored = json.loads(self._owner_file.read_bytes())
            return {key: stored[key] for key in ("host", "pid", "began")}
        except (OSError, ValueError, LookupError, TypeError):
            return {}


def _has_ended(owner: dict[str, Any]) -> bool:
    """Return whether the owner is known to have ended, which needs it to be on this host."""
    if owner.get("host") != socket.gethostname():
        return False
    try:
        process = psutil.Process(owner["pid"])
        is_another = abs(process.create_time() - owner["began"]) > 2
        return is_another or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
