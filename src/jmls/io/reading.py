"""Choosing a file's reader by what the file holds, since its suffix is often wrong."""

import io
from pathlib import Path
from typing import BinaryIO

from jmls.io import packed
from jmls.io.arrays import read_npy, read_npz
from jmls.io.delimited import read_delimited
from jmls.io.hdf5 import is_hdf5, read_hdf5
from jmls.io.matlab import read_matlab
from jmls.io.parquet import read_parquet
from jmls.io.spreadsheet import read_spreadsheet
from jmls.io.table import Request, Table
from jmls.support.errors import InputError

_CLASSIC_NETCDF = "a classic netCDF file. Save it as netCDF-4 or CSV."
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as xlsx or CSV.",
    b"# Created by Octave": "in Octave's text format. Save it with  save -v7",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first.",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first.",
    b"\x0e\x03\x13\x01": "an HDF4 file. Save it as HDF5 or CSV.",
    b"CDF\x01": _CLASSIC_NETCDF,
    b"CDF\x02": _CLASSIC_NETCDF,
    b"CDF\x05": _CLASSIC_NETCDF,
    b"ARROW1": "an Arrow or Feather file. Save it as Parquet or CSV.",
    b"\x80\x04\x95": "a pickle, which could run code. Save it as Parquet or CSV.",
    b"\x80\x05\x95": "a pickle, which could run code. Save it as Parquet or CSV.",
}
_MOST_LAYERS = 2  # of compression, as for a .csv.gz in a zip


def read_table(path: Path, request: Request) -> Table:
    """Return the requested columns from a file in any supported format."""
    with path.open("rb") as file:
        table = _read(file if file.seekable() else io.BytesIO(file.read()), request, str(path))
    return table.reversed() if request.options.reverse else table


def _read(file: BinaryIO, request: Request, source: str, n_layers: int = 0) -> Table:
    """Detect the format from the first bytes and read it. `n_layers` counts unpackings so far."""
    start = file.read(512)
    file.seek(0)
    for signature, description in _UNREADABLE.items():
        if start.startswith(signature):
            raise InputError(f"{source} is {description}")
    if start[257:263] in (b"ustar\0", b"ustar "):
        raise InputError(f"{source} is a tar archive. Unpack it first.")
    if n_layers > _MOST_LAYERS:
        raise InputError(f"{source} is packed more than {_MOST_LAYERS} times. Unpack it first.")
    if opener := packed.opener_for(start):
        return _read(packed.unpack(lambda: opener(file), source), request, source, n_layers + 1)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_zip(file, request, source, n_layers)
    if start.startswith(b"PAR1") and not start[4:5].isalnum():
        return read_parquet(file, request, source)
    if start.startswith(b"\x93NUMPY"):
        return read_npy(file, request, source)
    # MATLAB's version 4 has no signature, and `save -ascii` writes text under the same suffix.
    if b"MAT-file" in start[:32] or (source.lower().endswith(".mat") and b"\0" in start[:128]):
        return read_matlab(file, request, source)
    if is_hdf5(file):
        return read_hdf5(file, request, source)
    return read_delimited(file, request, source)


def _read_zip(file: BinaryIO, request: Request, source: str, n_layers: int) -> Table:
    """Read a zip file, which may be a workbook, a NumPy archive or a zipped table."""
    archive, names = packed.open_zip(file, source)
    if "[Content_Types].xml" in names:
        return read_spreadsheet(file, request, source)
    if {"mimetype", "content.xml"} <= set(names):
        raise InputError(f"{source} is an OpenDocument file. Save it as xlsx or CSV.")
    if all(name.endswith(".npy") for name in names):
        return read_npz(archive, request, source)
    name, request = packed.choose_member(names, request, source)
    content = packed.unpack(lambda: archive.open(name), source)
    return _read(content, request, f"{source}, file {name}", n_layers + 1)
