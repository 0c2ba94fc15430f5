"""Writing tables in which a name or a label stays text, also when a spreadsheet opens them."""

import csv
import math
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from jmls.support.errors import InputError
from jmls.support.files import write_atomically

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_WORKSHEET_ROWS = 2**20 - 1
_CHUNK_ROWS = 2**14

Columns = Mapping[str, np.ndarray]


def check_destination(path: Path, n_rows: int = 0) -> None:
    """Raise InputError if a table of `n_rows` cannot be written in the format of `path`."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot write the table {path}: its name must end in .csv, .tsv or .xlsx")
    if path.suffix.lower() == ".xlsx" and n_rows > _WORKSHEET_ROWS:
        raise InputError(
            f"cannot write {n_rows:,} rows to {path}: a sheet holds {_WORKSHEET_ROWS:,}. Use .csv."
        )


def write_table(path: Path, columns: Columns) -> None:
    """Write equally long columns as CSV, TSV or xlsx. Numbers are exact, and NaN is empty."""
    check_destination(path, len(next(iter(columns.values()))))
    with write_atomically(path) as temporary:
        if path.suffix.lower() == ".xlsx":
            _write_workbook(temporary, columns)
            return
        # Excel takes a file without the byte-order mark to be in the local code page.
        encoding = "ascii" if _text_in(columns).isascii() else "utf-8-sig"
        with temporary.open("w", encoding=encoding, errors="replace", newline="") as file:
            append_table(file, columns, delimiter_of(path))


def columns_of(frame: Any) -> Columns:
    """Return the columns of a pandas DataFrame as arrays, by name."""
    return {name: frame[name].to_numpy() for name in frame}


def _rows(columns: Columns, as_text: Any) -> Iterator[list[Any] | tuple[Any, ...]]:
    """Yield the header and then each row, with None for NaN and `as_text` applied to text."""

    def cells(values: np.ndarray) -> list[Any]:
        if values.dtype.kind in "OU":
            kept = np.where(values == values, values, np.array(None)).tolist()
            return [as_text(value) if isinstance(value, str) else value for value in kept]
        return np.where(np.isnan(values), np.array(None), values).tolist()

    yield [as_text(name) for name in columns]
    for start in range(0, len(next(iter(columns.values()))), _CHUNK_ROWS):
        chunk = (cells(values[start : start + _CHUNK_ROWS]) for values in columns.values())
        yield from zip(*chunk, strict=True)


def guarded(text: str) -> str:
    """Return the text, with an apostrophe in front if a spreadsheet would run it as a formula."""
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text


def delimiter_of(path: Path | None) -> str:
    """Return a comma for a .csv file or for standard output (None), and otherwise a tab."""
    return "," if path is None or path.suffix.lower() == ".csv" else "\t"


def row_writer(file: TextIO, delimiter: str, text: str) -> Any:
    """Return a `csv.writer` whose quoting suits `text`, which is all the text cells joined."""
    # Where a spreadsheet splits at semicolons, an unquoted "a;=b" would start a formula.
    quoting: Any = csv.QUOTE_NONNUMERIC if ";" in text or "\t" in text else csv.QUOTE_MINIMAL
    return csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator="\n")


def append_table(file: TextIO, columns: Columns, delimiter: str, *, header: bool = True) -> None:
    """Write the columns as rows of an open text file."""
    rows = islice(_rows(columns, guarded), 0 if header else 1, None)
    row_writer(file, delimiter, _text_in(columns)).writerows(rows)


def _text_in(columns: Columns) -> str:
    """Return the column names and the distinct text cells, joined into one string."""
    labels = (str(x) for values in columns.values() if values.dtype.kind in "OU" for x in values)
    return "".join([*columns, *set(labels)])


def _write_workbook(path: Path, columns: Columns) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("jmls")

    def text_cell(text: str) -> Any:
        cell = openpyxl.cell.WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", text))
        cell.data_type = "s"
        return cell

    def exact(value: Any) -> Any:
        """Return a value or cell that stores `value` without loss.

        openpyxl alone would write 16 digits, and nothing for an infinity.
        """
        if not isinstance(value, float):
            return value
        if math.isinf(value):
            return str(value)
        if float(f"{value:.16g}") == value:
            return value
        cell = openpyxl.cell.WriteOnlyCell(sheet, repr(value))
        cell.data_type = "n"
        return cell

    for row in _rows(columns, text_cell):
        sheet.append([exact(value) for value in row])
    book.save(path)
