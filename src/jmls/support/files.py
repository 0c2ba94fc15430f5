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
    """Yield a folder in which to write new versions of `targets`, and then replace them together.

    The targets must share one folder. Existing ones stay until all the new files are written, and
    then each is replaced, or deleted if it has no new version. After a failure, any new files are
    moved to a temporary folder, whose path is passed to `rescue`. If no target exists yet, their
    own folder is yielded and nothing is moved.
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
