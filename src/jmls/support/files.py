"""Writing files so that they are either whole or absent."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to `path` on success."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def replace_together(targets: Sequence[Path], rescue: Callable[[Path], None]) -> Iterator[Path]:
    """Yield the folder in which to write files with the names of `targets`, which share theirs.

    Earlier files of those names stay until all the new ones are there, and then all go. After a
    failure, any new ones are moved to a temporary folder, and `rescue` is told of it.
    """
    folder = targets[0].parent
    if not any(map(os.path.lexists, targets)):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix=".new-", dir=folder) as name:
        try:
            yield Path(name)
        except BaseException:
            if os.listdir(name):
                with suppress(OSError):
                    kept = tempfile.mkdtemp(prefix="jmls-")
                    rescue(Path(shutil.copytree(name, kept, dirs_exist_ok=True)))
            raise
        for target in targets:
            if (new := Path(name, target.name)).exists():
                new.replace(target)
            else:
                target.unlink(missing_ok=True)
