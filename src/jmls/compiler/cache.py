"""The disk cache of compiled kernels. A fault in it may cost time, but never changes a result.

An entry is one file, named by the kernel's fingerprint and checked before it is loaded. It is
written atomically and there is no index, so locks only keep two processes from doing the same work.
"""

import hashlib
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from filelock import FileLock
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from jmls.compiler.fingerprint import fingerprint
from jmls.support import spare_cores
from jmls.support.errors import InputError
from jmls.support.files import write_atomically

_FOLDER = "jmls-kernels"
_FORMAT = 1
_CHECKSUM_BYTES = 32
_LONGEST_WAIT_SECONDS = 120.0
_KEPT_SECONDS = 30 * 24 * 3600
# Matches an entry, its lock, or the temporary file of a writer that was killed.
_OWN_FILE = re.compile(r"\.?[\w.]+-[0-9a-f]{32}(\.[0-9a-f]{8})?\.(kernel|lock)")
# Version 0.1.0 kept a folder of numba's own cache files for each state of the code.
_EARLIER_FOLDER = re.compile(r"kernels-[0-9a-f]{16}")
_EARLIER_FILE = re.compile(r"jmls\..+\.(lock|ready)|.+\.nb[ic](\.tmp\.\w+)?")


class KernelCache(NullCache):
    """A replacement for a numba dispatcher's cache, which misses edits to a callee."""

    def __init__(self, dispatcher: Any) -> None:
        self._function = dispatcher.py_func
        processor = dispatcher.targetctx.codegen().magic_tuple()
        config: Any = numba.config
        settings = config.BOUNDSCHECK, config.OPT, config.LOOP_VECTORIZE, config.SLP_VECTORIZE
        self._circumstances = _FORMAT, processor, settings, dict(dispatcher.targetoptions)
        self._names: dict[Any, str] = {}

    def holds(self, signature: Any) -> bool:
        return any(os.path.exists(folder / self._name(signature)) for folder in folders())

    def turn_to_compile(self, signature: Any) -> AbstractContextManager[None]:
        """Return a context that waits a limited time for another process compiling the same."""
        path = (folders()[-1] / self._name(signature)).with_suffix(".lock")
        return nullcontext() if self.holds(signature) else _holding(path, _LONGEST_WAIT_SECONDS)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Machine code needs only the runtime. `refresh` would import all that compiling needs.
        rtsys.initialize(context)
        for folder in folders():
            # Whatever is wrong with an entry, compiling replaces it.
            with suppress(Exception):
                parts = pickle.loads(_read(folder / self._name(signature)))
                return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        folder = folders()[-1]
        _remove_unused(folder)
        try:
            _write(folder / self._name(signature), serialize.dumps(result._reduce()))
        except OSError as error:
            _report_unsaved(folder, error.strerror)

    def _name(self, signature: Any) -> str:
        if signature not in self._names:
            function = self._function
            key = fingerprint(function, signature, self._circumstances)
            self._names[signature] = f"{function.__module__}.{function.__name__}-{key}.kernel"
        return self._names[signature]


@cache
def folders() -> list[Path]:
    """Return the folders to search for entries. New entries go to the last of them.

    The list ends at the first folder that is writable.
    """
    roots = os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir("jmls")
    found = []
    for root in filter(None, roots):
        found.append(folder := Path(root, _FOLDER).absolute())
        if _takes_files(folder):
            break
    # A relative path would mean another folder to a worker that starts after a `chdir`.
    spare_cores.worker_variables["NUMBA_CACHE_DIR"] = str(found[0].parent)
    return found


def is_writable() -> bool:
    return _takes_files(folders()[-1])


def remove_idle_locks() -> None:
    """Remove the lock files that no process holds, as a worker that was stopped leaves one."""
    for path in _listing(folders()[-1]):
        if path.suffix == ".lock" and _OWN_FILE.fullmatch(path.name):
            with _holding(path, seconds=0):
                pass


def _takes_files(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@contextmanager
def _holding(path: Path, seconds: float) -> Iterator[None]:
    """Hold a lock, if it can be had in time, and then remove its file."""
    with ExitStack() as stack:
        with suppress(Exception):  # a timeout, or any way of having no locks
            lock = FileLock(path, timeout=seconds, fallback_to_soft=False)
            lock.acquire()
            stack.callback(_release, lock, path)
        yield


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _read(path: Path) -> bytes:
    content = path.read_bytes()
    checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    if checksum != _checksum(path, payload):
        raise InputError(f"{path} is damaged")
    with suppress(OSError):
        os.utime(path)  # marks it as in use
    return payload


def _write(path: Path, payload: bytes) -> None:
    with write_atomically(path) as temporary:
        temporary.write_bytes(_checksum(path, payload) + payload)


def _release(lock: Any, path: Path) -> None:
    with suppress(OSError):
        lock.release()
        path.unlink()


@cache
def _report_unsaved(folder: Path, reason: str | None) -> None:
    print(
        f"jmls: cannot keep kernels in {folder} ({reason}), so the next run compiles them again; "
        "set NUMBA_CACHE_DIR to another folder",
        file=sys.stderr,
    )


@cache
def _remove_unused(folder: Path) -> None:
    """Remove the files that jmls wrote and has not used for 30 days.

    A running process is not affected, as it holds its kernels in memory.
    """
    oldest = time.time() - _KEPT_SECONDS
    for path in _listing(folder):
        with suppress(OSError):
            if _OWN_FILE.fullmatch(path.name) and path.lstat().st_mtime < oldest:
                path.unlink()
    for path in _listing(folder.parent):
        with suppress(OSError):
            if _is_unused_earlier_folder(path, oldest):
                shutil.rmtree(path)  # rmtree refuses a symbolic link


def _listing(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except OSError:
        return []


def _is_unused_earlier_folder(folder: Path, oldest: float) -> bool:
    if not _EARLIER_FOLDER.fullmatch(folder.name):
        return False
    files = [path for path in folder.rglob("*") if not path.is_dir()]
    uses = [max(status.st_atime, status.st_mtime) for status in map(Path.lstat, files)]
    return (
        any(path.name.startswith("jmls.") for path in files)
        and all(_EARLIER_FILE.fullmatch(path.name) for path in files)
        and max(folder.lstat().st_mtime, *uses) < oldest
    )
