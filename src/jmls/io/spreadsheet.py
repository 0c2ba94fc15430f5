"""Excel workbooks."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jmls.io.grid import HEAD_ROWS, find_header, read_columns
from jmls.io.names import Header
from jmls.io.rows import Row
from jmls.io.table import ColumnsNotFound, Request, Table, text_of
from jmls.support import memory

_BYTES_PER_XML_BYTE = 5


def read_spreadsheet(path: Path, request: Request) -> Table:
    """The columns asked for, from the one sheet that has them."""
    with _reading(path), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    memory.require(_BYTES_PER_XML_BYTE * size, f"reading {path}")
    with _workbook(path, values=True) as book:
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
    titles = _chosen_titles(list(visible), request.options.sheet, path)
    sources = {
        title: f"{path}, sheet {title!r}" if len(visible) > 1 else str(path) for title in titles
    }

    layouts, failures = {}, []
    for title, head in _read_sheets(path, titles, HEAD_ROWS).items():
        try:
            layouts[title] = find_header(head, request, sources[title])
        except ColumnsNotFound as failure:
            failures.append(failure)
    if not layouts:
        others = " No other sheet has all the columns either." if len(failures) > 1 else ""
        raise ValueError(f"{max(failures, key=lambda failure: failure.n_found)}{others}")
    title, *rivals = [title for title in layouts if visible[title]] or layouts
    if rivals:
        raise ValueError(
            f"{path} has these columns on several sheets: "
            f"{', '.join(map(repr, [title, *rivals]))}. Choose one with --sheet."
        )
    rows = _read_sheets(path, [title], None)[title][layouts[title].start :]
    return read_columns(rows, layouts[title].header, request, sources[title], None)


def _chosen_titles(titles: list[str], sheet: str | None, path: Path) -> list[str]:
    if not titles:
        raise ValueError(f"{path} has no worksheet")
    if sheet is None:
        return titles
    header = Header(titles)
    if not header.positions(sheet):
        raise ValueError(f"{path} {header.describe_absence(sheet, 'sheet')}")
    return [titles[header.positions(sheet)[0]]]


def _read_sheets(path: Path, titles: list[str], n_rows: int | None) -> dict[str, list[Row]]:
    """Each sheet's values. A formula that was never computed stays as its text, not as a gap."""
    with _workbook(path, values=False) as book:
        sheets = {
            title: [[cell.value for cell in row] for row in _rows(book[title], n_rows)]
            for title in titles
        }
    for title, rows in sheets.items():
        if any(_is_formula(cell) for row in rows for cell in row):
            with _workbook(path, values=True) as book:
                for row, stored in zip(rows, _rows(book[title], n_rows), strict=True):
                    for place, cell in enumerate(stored):
                        if cell.value is not None or cell.data_type != "n":
                            row[place] = cell.value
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


@contextmanager
def _workbook(path: Path, *, values: bool) -> Iterator[Any]:
    import openpyxl

    # Given a name, openpyxl would judge the file by its suffix.
    with path.open("rb") as file, _reading(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that are not read
        yield openpyxl.load_workbook(file, read_only=True, data_only=values)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # the zip and XML parsers raise many kinds
        raise ValueError(
            f"{path} is damaged or is not an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
