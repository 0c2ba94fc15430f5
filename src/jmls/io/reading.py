"""Choosing a file's reader by what the file holds, since its suffix is often wrong."""

from pathlib import Path

from jmls.io.delimited import read_delimited
from jmls.io.matlab import read_matlab
from jmls.io.spreadsheet import read_spreadsheet
from jmls.io.table import Request, Table

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as xlsx or CSV.",
    b"\x1f\x8b": "compressed with gzip. Unpack it first.",
    b"PAR1": "a Parquet file. Save it as CSV.",
    b"# Created by Octave": "in Octave's text format. Save it with  save -v7",
}


def read_table(path: Path, request: Request) -> Table:
    """The columns asked for, from a CSV, TSV, xlsx or MATLAB file."""
    if not path.is_file():  # a pipe can be read only once
        return read_delimited(path, request)
    with path.open("rb") as file:
        start = file.read(128)
    for signature, description in _UNREADABLE.items():
        if start.startswith(signature):
            raise ValueError(f"{path} is {description}")
    if start.startswith(b"PK\x03\x04"):
        return read_spreadsheet(path, request)
    # Version 4 has no signature, and `save -ascii` writes text under the same suffix.
    if b"MAT-file" in start[:32] or (path.suffix.lower() == ".mat" and b"\0" in start):
        return read_matlab(path, request)
    return read_delimited(path, request)
