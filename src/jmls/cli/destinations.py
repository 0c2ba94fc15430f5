"""Checking, before any work is done, that results can be written and will destroy nothing."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from jmls.support.errors import InputError


def require_free(
    targets: Sequence[Path], sources: Iterable[Path | None], overwrite: bool, option: str = "--out"
) -> None:
    """Raise InputError unless all `targets`, which share a folder, may be written."""
    read = [source for source in sources if source is not None]
    for target in targets:
        if target.is_dir():
            raise InputError(f"cannot write {target}: it is a folder")
        if target.exists() and any(target.samefile(source) for source in read):
            raise InputError(f"{target} is one of the files to read. Choose another {option}.")
    taken = [str(target) for target in targets if os.path.lexists(target)]
    if taken and not overwrite:
        raise InputError(
            f"{', '.join(taken)} already exist{'s' if len(taken) == 1 else ''}. "
            f"Choose another {option}, or give --overwrite."
        )
    folder = next(folder for folder in targets[0].absolute().parents if os.path.lexists(folder))
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None


def require_free_table(target: Path, sources: Iterable[Path | None], overwrite: bool) -> None:
    """Raise InputError unless the table may be written and its suffix names a known format."""
    from jmls.io.writing import check_destination

    check_destination(target)
    require_free([target], sources, overwrite)
