"""Compressed files and zip archives, unpacked in memory up to a limit."""

import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import IO, Any, BinaryIO

from jmls.data.names import Names
from jmls.io.table import Request, reporting_damage
from jmls.support.errors import InputError

MOST_UNPACKED_BYTES = 500 * 10**6
_CHUNK_BYTES = 2**22
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ": "lzma"}
_TABLE_NAME = re.compile(
    r"(?i)(?!(.*/)?(readme|licen[cs]e)).*\.(csv|tsv|txt|dat|lvm|xlsx|mat|h5|hdf5|nc|parquet|np[yz]|gz)"
)


def require_unpacked_size(n_bytes: int, source: str) -> None:
    """Raise InputError if a file unpacks to more than the limit."""
    if n_bytes > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{source} unpacks to more than {MOST_UNPACKED_BYTES / 1e6:g} MB, which is the limit. "
            "Save the data without compression, or in several files."
        )


def opener_for(start: bytes) -> Callable[[BinaryIO], Any] | None:
    """Return the `open` function for a compressed file that begins with `start`, or None."""
    modules = (name for signature, name in _COMPRESSIONS.items() if re.match(signature, start))
    return next((import_module(name).open for name in modules), None)


def unpack(open_stream: Callable[[], IO[bytes]], source: str) -> io.BytesIO:
    """Read a stream into memory, up to the limit. The size that a file declares is not trusted."""
    content = io.BytesIO()
    with reporting_damage(source, "cannot be unpacked"), open_stream() as stream:
        while content.tell() <= MOST_UNPACKED_BYTES and (chunk := stream.read(_CHUNK_BYTES)):
            content.write(chunk)
    require_unpacked_size(content.tell(), source)
    content.seek(0)
    return content


def open_zip(file: BinaryIO, source: str) -> tuple[zipfile.ZipFile, list[str]]:
    """Return the archive and its file names, without the hidden files that desktops add."""
    with reporting_damage(source, "is not a whole zip archive or xlsx workbook"):
        archive = zipfile.ZipFile(file)
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise InputError(f"{source} has a password. Unpack it first.")
    names = [
        name for name in archive.namelist() if not re.search(r"/$|(^|/)\.[^/]|^__MACOSX", name)
    ]
    if not names:
        raise InputError(f"{source} is an empty zip archive")
    return archive, names


def choose_member(names: list[str], request: Request, source: str) -> tuple[str, Request]:
    """Return the name of the archive's only table, or of the one that --sheet selects.

    Also return the request for that file, without --sheet if the option was used up here.
    """
    tables = [name for name in names if _TABLE_NAME.fullmatch(name)] or names
    chosen = request.options.sheet
    if chosen is not None:
        places = Names(names).positions(chosen)
        places = places or Names([name.rpartition("/")[2] for name in names]).positions(chosen)
        if len(places) == 1:
            return names[places[0]], replace(request, options=replace(request.options, sheet=None))
    if len(tables) > 1:
        raise InputError(
            f"{source} holds {len(tables):,} files: {', '.join(map(repr, tables[:20]))}. "
            "Choose one with --sheet, or unpack them."
        )
    return tables[0], request
