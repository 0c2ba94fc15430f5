"""Reading CSV, TSV and other text with one row on each line."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import BinaryIO

from jmls.io.encoding import readings
from jmls.io.grid import read_columns
from jmls.io.header import HEAD_ROWS, Layout, find_header
from jmls.io.numbers import is_number, is_stamp
from jmls.io.rows import Row, mixed_records
from jmls.io.table import ColumnsNotFound, Request, Table, warn
from jmls.support import memory
from jmls.support.errors import InputError

DELIMITERS = ";\t,| "
_HEAD_CHARACTERS = 2**20
_BYTES_PER_CHARACTER = 20  # each short cell becomes a Python string


@contextmanager
def _cells_of_any_length() -> Iterator[None]:
    earlier = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(earlier)


@_cells_of_any_length()
def read_delimited(file: BinaryIO, request: Request, source: str) -> Table:
    """Return the requested columns, using the encoding and delimiter that reveal their names."""
    memory.require(_BYTES_PER_CHARACTER * file.seek(0, io.SEEK_END), f"reading {source}")
    file.seek(0)
    failures = []
    for text, code_page in readings(file.read(), request.options.encoding, source):
        if not text.strip():
            raise InputError(f"{source} is empty")
        try:
            delimiter, layout = _find_layout(text, request, source)
        except ColumnsNotFound as failure:
            failures.append(failure)
            if "".join(request.entries).isascii():
                break
            continue
        if isinstance(layout, _WithRowNames) and layout.is_doubtful:
            warn(
                f"{source}: each row has one cell more than the header. The first is taken as "
                "the row's name, as R writes it. If it is not, give every column a name."
            )
        rows = islice(_rows(text, delimiter, source, is_body=True), layout.start, None)
        table = read_columns(rows, layout.header, request, source, delimiter)
        if code_page:
            _warn_of_guessed_text(table, code_page)
        return table
    nearest = max(failures, key=lambda failure: failure.n_found)
    advice = " It is not Unicode text: if these names look wrong, give --encoding."
    raise InputError(f"{nearest}{advice if code_page else ''}")


def _find_layout(text: str, request: Request, source: str) -> tuple[str, Layout]:
    """Return the delimiter and header layout that fit best, or raise ColumnsNotFound."""
    start = text[:_HEAD_CHARACTERS]
    declared = re.match(r'"?sep=(.)"?\s', start, flags=re.IGNORECASE)  # Excel's first line
    heads = {
        delimiter: list(islice(_rows(start, delimiter, source), HEAD_ROWS))
        for delimiter in (declared[1] if declared else DELIMITERS)
        if delimiter in start or delimiter == ";"
    }
    layouts, failures = {}, {}
    for delimiter, head in heads.items():
        try:
            layouts[delimiter] = _with_row_names(
                find_header(head, request, source), head, delimiter, start
            )
        except ColumnsNotFound as failure:
            failures[delimiter] = failure

    def agreement(delimiter: str) -> tuple[bool, float]:
        """Return whether the delimiter splits the header, and the share of rows of its width."""
        layout = layouts[delimiter]
        width = len(layout.header.names)
        widths = [len(cells) for _, cells in heads[delimiter][layout.start :] if cells]
        return width > 1, widths.count(width) / max(len(widths), 1)

    # Spaces also occur inside names and titles, so they are the delimiter of last resort.
    if " " in layouts and not declared:
        names, below = layouts[" "].header.names, heads[" "][layouts[" "].start :]
        is_only_cut = "\t" not in start and all(len(cells) >= len(names) for _, cells in below)
        if re.search("[,;|]", "".join(names)) or (agreement(" ")[1] < 0.5 and not is_only_cut):
            del layouts[" "]
    if layouts:
        delimiter = max(layouts, key=agreement)
        return delimiter, layouts[delimiter]

    def likelihood(delimiter: str) -> tuple[int, float, bool]:
        n_found = 0 if delimiter == " " else failures[delimiter].n_found
        return n_found, _share_of_numbers(heads[delimiter]), delimiter in start

    delimiter = max(failures, key=likelihood)
    likeliest, refusal = failures[delimiter], mixed_records(heads[delimiter], 0, source)
    raise (
        ColumnsNotFound(f"{refusal} As it is, {likeliest}", likeliest.n_found)
        if refusal
        else likeliest
    )


@dataclass(frozen=True)
class _WithRowNames(Layout):
    is_doubtful: bool


def _with_row_names(layout: Layout, head: list[Row], delimiter: str, text: str) -> Layout:
    """Return the layout with an unnamed first column added if the rows seem to have names.

    R's `write.table` puts row names in a first column that has no cell in the header.
    """
    names, rows = layout.header.names, [cells for _, cells in head[layout.start :][:20] if cells]
    labels = [cells[0] for cells in rows]
    if (
        any(len(cells) != len(names) + 1 for cells in rows)
        or not any(cells[-1] for cells in rows)
        or len(set(labels)) < len(labels)
    ):
        return layout
    are_quoted = all(
        re.search(f'[\r\n]"{re.escape(label)}"', text)
        and not (is_stamp(label) and not is_number(label))
        for label in labels
    )
    are_counted = labels == [str(count + 1) for count in range(len(labels))]
    are_possible = len(rows) > 1 and all(re.fullmatch(r"[1-9]\d*|[^\W\d].*", x) for x in labels)
    if delimiter == ",":  # 1,5 can be a decimal, and 1,234.5 can have grouped digits
        are_possible &= any(re.match(r"-|\d{0,2}\.", cells[1]) for cells in rows)
    if not (are_quoted or are_possible):
        return layout
    is_doubtful = not (are_quoted or (are_counted and delimiter != ","))
    return _WithRowNames(layout.header.shifted(), layout.start, is_doubtful)


def _share_of_numbers(head: list[Row]) -> float:
    cells = [cell for _, row in head[-50:] for cell in row if cell]
    return sum(map(is_number, cells)) / max(len(cells), 1)


def _rows(text: str, delimiter: str, source: str, *, is_body: bool = False) -> Iterator[Row]:
    lines = (line if line.strip(" \xa0\n") else "\n" for line in io.StringIO(text, newline=None))
    if delimiter == " ":
        mark = "" if is_body else "# "  # a header can be written as a comment
        lines = (line.replace("\t", " ").strip().removeprefix(mark) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        if is_body and reader.line_num > number:
            _require_closed_quotes(cells, delimiter, f"{source}, row {number}")
        yield number, cells
        number = reader.line_num + 1


def _require_closed_quotes(cells: list[str], delimiter: str, where: str) -> None:
    """Raise InputError if a cell of several lines seems to contain rows of data.

    A stray quote turns the rows after it into one cell, which must not be mistaken for a note.
    """
    for cell in cells:
        for line in cell.split("\n")[1:]:
            pieces = line.split(delimiter)
            if len(pieces) >= len(cells) and any(map(is_number, pieces)) and delimiter in line:
                raise InputError(f"{where}: a quote is not closed, and takes in the rows below it")


def _warn_of_guessed_text(table: Table, code_page: str) -> None:
    """Warn of the first cell whose letters depend on the guessed code page."""
    for column in (column for columns in table.columns.values() for column in columns):
        for index, cell in enumerate(column.cells):
            if not cell.isascii() and any(map(str.isalpha, re.sub(r"[\0-\x7f]", "", cell))):
                warn(
                    f"{column.where(index)} is read as {cell!r}, in the code page {code_page}. "
                    "If that is wrong, give --encoding."
                )
                return
