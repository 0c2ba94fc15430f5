"""The files of a user's code that a job has loaded, and whether they still are what they were.

Imports cannot all be read from the source, so each job records the modules that it did load. A
stored result is outdated once one of those files has changed.
"""

import hashlib
import json
import site
import sysconfig
import time
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from jmls.studies.plan.own_code import loaded_files
from jmls.studies.plan.places import PACKAGE

USED = "used"  # the name of the record among a block's arrays
_BEGAN = time.time()  # before any code of a user's was loaded
_CHANGED = "changed while the job ran"


def record_of_use(earlier: Iterable[str] = ()) -> str:
    """Return, as JSON, a hash of each file that was loaded from outside the installed packages.

    `earlier` are the records of the results that this one is made from, and they are included.
    """
    folders = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(PACKAGE)]
    installed = [Path(folder).resolve() for folder in folders]
    record = {}
    for path in loaded_files():
        if not any(map(path.resolve().is_relative_to, installed)):
            is_as_loaded = path.is_file() and not _BEGAN < path.stat().st_mtime < time.time()
            record[_name(path)] = content_hash(path) if is_as_loaded else _CHANGED
    for text in earlier:
        record |= json.loads(text)
    return json.dumps(record, sort_keys=True)


def is_unchanged(record: str) -> bool:
    """Whether each file of a `record_of_use` has the content that it had then."""
    return all(content_hash(Path(name)) == known for name, known in json.loads(record).items())


def content_hash(path: Path) -> str:
    """Return a hash of a file, whatever its line ends; empty if it cannot be read."""
    try:
        status = path.stat()
        return _hash(path.absolute(), status.st_mtime_ns, status.st_size)
    except OSError:
        return ""


@cache
def _hash(path: Path, modified: int, size: int) -> str:
    """Hash a file once, although a study's many blocks all name it."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]


def _name(path: Path) -> str:
    """Return the path from the working folder if it lies within, so that the folder can move."""
    folder = Path.cwd()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
