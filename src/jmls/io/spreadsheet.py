"""Reading Excel workbooks."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, BinaryIO

from jmls.io.grid import read_columns
from jmls.io.header import HEAD_ROWS, find_header
from jmls.io.lookup import Header
from jmls.io.rows import Row
from jmls.io.table import ColumnsNotFound, Request, Table, reporting_damage, text_of
from jmls.support import memory
from jmls.support.errors import InputError

_BYTES_PER_XML_BYTE = 5
_FIRST_DATE, _LAST_DAY = 61, 2_900_000  # fewer days are a duration, and more pass the year 9999


def read_spreadsheet(file: BinaryIO, request: Request, source: str) -> Table:
    """Return the requested columns from the one sheet that has them."""
    with _reading(source), zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
    memory.require(_BYTES_PER_XML_BYTE * size, f"reading {source}")
    with _workbook(file, source, values=True) as book:
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
    titles = _chosen_titles(list(visible), request.options.sheet, source)
    sources = {
        title: f"{source}, sheet {title!r}" if len(visible) > 1 else source for title in titles
    }

    layouts, failures = {}, []
    for title, head in _read_sheets(file, source, titles, HEAD_ROWS).items():
        try:
            layouts[title] = find_header(head, request, sources[title])
        except ColumnsNotFound as failure:
            failures.append(failure)
    if not layouts:
        others = " No other sheet has all the columns either." if len(failures) > 1 else ""
        raise InputError(f"{max(failures, key=lambda failure: failure.n_found)}{others}")
    title, *rivals = [title for title in layouts if visible[title]] or layouts
    if rivals:
        raise InputError(
            f"{source} has these columns on several sheets: "
            f"{', '.join(map(repr, [title, *rivals]))}. Choose one with --sheet."
        )
    rows = _read_sheets(file, source, [title], None)[title][layouts[title].start :]
    return read_columns(rows, layouts[title].header, request, sources[title], None)


def _chosen_titles(titles: list[str], sheet: str | None, source: str) -> list[str]:
    if not titles:
        raise InputError(f"{source} has no worksheet")
    if sheet is None:
        return titles
    header = Header(titles)
    if not header.positions(sheet):
        raise InputError(f"{source} {header.describe_absence(sheet, 'sheet')}")
    return [titles[header.positions(sheet)[0]]]


def _read_sheets(
    file: BinaryIO, source: str, titles: list[str], n_rows: int | None
) -> dict[str, list[Row]]:
    """Return each sheet's rows. A formula that was never computed stays as text, not as a gap."""
    with _workbook(file, source, values=False) as book:
        sheets = {
            title: [
                [_value(cell, book.epoch) for cell in row] for row in _rows(book[title], n_rows)
            ]
            for title in titles
        }
    for title, rows in sheets.items():
        if any(_is_formula(cell) for row in rows for cell in row):
            with _workbook(file, source, values=True) as book:
                for row, stored in zip(rows, _rows(book[title], n_rows), strict=True):
                    for place, cell in enumerate(stored):
                        if cell.value is not None or cell.data_type != "n":
                            row[place] = _value(cell, book.epoch)
    return {
        title: [(number, _trimmed(row)) for number, row in enumerate(rows, start=1)]
        for title, rows in sheets.items()
    }


def _is_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")


def _trimmed(row: list[Any]) -> tuple[Any, ...]:
    while row and not text_of(row[-1]):
        row.pop()
    return tuple(row)


def _rows(sheet: Any, n_rows: int | None) -> Iterator[Any]:
    sheet.reset_dimensions()  # some writers declare a wrong size
    return sheet.iter_rows(max_row=n_rows)


def _value(cell: Any, epoch: datetime) -> Any:
    """Return a cell's value, converting a workbook's day counts to dates and times."""
    days = cell.value
    if cell.data_type != "n" or days is None or cell.number_format == "General" or not cell.is_date:
        return days
    if not abs(days) < _LAST_DAY:
        return "#VALUE!"
    if days < _FIRST_DATE or "[h" in cell.number_format.lower():
        return timedelta(days=days) if not 0 <= days < 1 else (epoch + timedelta(days=days)).time()
    # Fifteen digits, which is all that some programs store, give a date to 10 microseconds.
    return epoch + timedelta(days=days // 1, seconds=round(days % 1 * 86400, 5))


@contextmanager
def _workbook(file: BinaryIO, source: str, *, values: bool) -> Iterator[Any]:
    import openpyxl

    # The warnings are about styles and extensions that are not read.
    with _reading(source), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=values)
        book._date_formats = set()  # or openpyxl would round times to milliseconds
        yield book


def _reading(source: str) -> Any:
    return reporting_damage(source, "is not an xlsx workbook")
