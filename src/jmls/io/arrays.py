"""Reading NumPy's .npy and .npz files. Nothing in them is unpickled."""

import math
import zipfile
from collections.abc import Callable
from functools import cache, partial
from typing import IO, Any, BinaryIO

import numpy as np

from jmls.io.lookup import numbered
from jmls.io.packed import require_unpacked_size
from jmls.io.table import Request, Table, reporting_damage
from jmls.io.variables import Unreadable, read_variables
from jmls.support import memory
from jmls.support.errors import InputError

_OBJECTS = Unreadable(
    "holds Python objects, which only a pickle can store, and a pickle could run code. "
    "Save it as numbers or as text."
)


def read_npy(file: BinaryIO, request: Request, source: str) -> Table:
    """Return the requested columns: a record array's fields, or `column1`, `column2`, ..."""
    n_bytes, dtype = _peek(file, source)
    if dtype.hasobject:
        raise InputError(f"{source} {_OBJECTS.reason}")
    memory.require(3 * n_bytes, f"reading {source}")
    array = _load(file, source)
    if dtype.names:
        fields = {name: partial(as_cells, array[name]) for name in dtype.names}
        return read_variables(fields, request, source, "column")
    array = np.squeeze(array)
    if array.ndim > 2 or array.size == 0:
        raise InputError(f"{source} has size {array.shape}, but must be a vector or a matrix")
    array = np.atleast_2d(array)
    parts = array.T if len(array) >= array.shape[1] else array
    columns = {
        n: partial(as_cells, part) for n, part in zip(numbered(len(parts)), parts, strict=True)
    }
    return read_variables(columns, request, source, "column", "The file gives them no names.")


def read_npz(archive: zipfile.ZipFile, request: Request, source: str) -> Table:
    """Return the requested arrays, which are named and split as MATLAB variables are."""
    unpacked: list[int] = []

    def open_member(member: str) -> IO[bytes]:
        with reporting_damage(source, "is not a NumPy file"):
            return archive.open(member)

    @cache
    def whole(member: str, n_bytes: int) -> np.ndarray:
        memory.require(3 * n_bytes, f"reading {source}")
        if archive.getinfo(member).compress_type != zipfile.ZIP_STORED:
            unpacked.append(n_bytes)
            require_unpacked_size(sum(unpacked), source)
        with open_member(member) as file:
            return _load(file, source)

    def load(member: str, n_bytes: int, dtype: np.dtype, field: str | None) -> Any:
        if dtype.hasobject:
            return _OBJECTS
        return as_cells(whole(member, n_bytes)[field] if field else whole(member, n_bytes))

    variables: dict[str, Callable[[], Any]] = {}
    for member in (name for name in archive.namelist() if name.endswith(".npy")):
        with open_member(member) as file:
            n_bytes, dtype = _peek(file, source)
        for field in dtype.names or [None]:
            name = member.removesuffix(".npy") + (f".{field}" if field else "")
            variables[name] = partial(load, member, n_bytes, dtype, field)
    return read_variables(variables, request, source, "array")


def _peek(file: IO[bytes], source: str) -> tuple[int, np.dtype]:
    """Return an array's size in bytes and its dtype, reading only its header."""
    npy = np.lib.format
    with reporting_damage(source, "is not a NumPy file"):
        is_first_version = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read(file)
    return math.prod(shape) * max(dtype.itemsize, 1), dtype


def _load(file: IO[bytes], source: str) -> np.ndarray:
    with reporting_damage(source, "is not a NumPy file"):
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def as_cells(array: np.ndarray) -> Any:
    """Return numbers as they are, and dates and durations as the texts that a table would hold."""
    array = np.squeeze(array)
    if array.dtype.kind == "V":
        return Unreadable("holds records within records, or raw bytes")
    if array.dtype.kind == "S":
        return np.char.decode(array, "utf-8", "replace")
    if array.dtype.kind == "m":
        return array.astype("timedelta64[us]").astype(object)
    return array.astype(str) if array.dtype.kind == "M" else array
