"""CSV, TSV and other text with one row on each line."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from jmls.io.encoding import readings
from jmls.io.grid import HEAD_ROWS, Layout, find_header, read_columns
from jmls.io.names import Header
from jmls.io.numbers import is_number
from jmls.io.rows import Row
from jmls.io.table import ColumnsNotFound, Request, Table, warn
from jmls.support import memory

_DELIMITERS = ";\t,| "
_HEAD_CHARACTERS = 2**20
_BYTES_PER_CHARACTER = 20  # each short cell becomes a Python string


def read_delimited(path: Path, request: Request) -> Table:
    """The columns asked for. The encoding and delimiter are those in which their names appear."""
    source = str(path)
    memory.require(_BYTES_PER_CHARACTER * path.stat().st_size, f"reading {source}")
    failures = []
    for text, code_page in readings(path.read_bytes(), request.options.encoding, source):
        if not text.strip():
            raise ValueError(f"{source} is empty")
        try:
            delimiter, layout = _find_layout(text, request, source)
        except ColumnsNotFound as failure:
            failures.append(failure)
            if "".join(request.entries).isascii():
                break
            continue
        rows = islice(_rows(text, delimiter, source, check_quotes=True), layout.start, None)
        table = read_columns(rows, layout.header, request, source, delimiter)
        if code_page:
            _warn_of_guessed_text(table, code_page)
        return table
    nearest = max(failures, key=lambda failure: failure.n_found)
    advice = " It is not Unicode text: if these names look wrong, give --encoding."
    raise ValueError(f"{nearest}{advice if code_page else ''}")


def _find_layout(text: str, request: Request, source: str) -> tuple[str, Layout]:
    start = text[:_HEAD_CHARACTERS]
    declared = re.match(r'"?sep=(.)"?\s', start, flags=re.IGNORECASE)  # Excel's first line
    heads = {
        delimiter: list(islice(_rows(start, delimiter, source), HEAD_ROWS))
        for delimiter in (declared[1] if declared else _DELIMITERS)
        if delimiter in start or delimiter == ";"
    }
    layouts, failures = {}, {}
    for delimiter, head in heads.items():
        try:
            layouts[delimiter] = _with_row_names(
                find_header(head, request, source), head, delimiter
            )
        except ColumnsNotFound as failure:
            failures[delimiter] = failure

    def agreement(delimiter: str) -> tuple[bool, float]:
        """Whether the header is cut at all, and the share of rows that are as wide."""
        layout = layouts[delimiter]
        width = len(layout.header.names)
        widths = [len(cells) for _, cells in heads[delimiter][layout.start :] if cells]
        return width > 1, widths.count(width) / max(len(widths), 1)

    # Spaces also stand inside names and titles, so they split a table only if nothing else does.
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

    raise failures[max(failures, key=likelihood)]


def _with_row_names(layout: Layout, head: list[Row], delimiter: str) -> Layout:
    """R's `write.table` numbers the rows, in a first column that has no cell in the header."""
    names, rows = layout.header.names, [cells for _, cells in head[layout.start :][:20] if cells]
    numbered = all(
        len(cells) == len(names) + 1 and cells[0] == str(count) and cells[-1]
        for count, cells in enumerate(rows, start=1)
    )
    if numbered and len(rows) > 1 and delimiter != ",":  # 1,5 and 2,5 can be decimals
        return Layout(Header(["", *names]), layout.start)
    return layout


def _share_of_numbers(head: list[Row]) -> float:
    cells = [cell for _, row in head[-50:] for cell in row if cell]
    return sum(map(is_number, cells)) / max(len(cells), 1)


def _rows(text: str, delimiter: str, source: str, *, check_quotes: bool = False) -> Iterator[Row]:
    lines = (line if line.strip(" \xa0\n") else "\n" for line in io.StringIO(text, newline=None))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if check_quotes and reader.line_num > number:
                _require_closed_quotes(cells, delimiter, f"{source}, row {number}")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        if check_quotes:
            raise ValueError(f"{source}, row {number}: a quote is never closed") from None


def _require_closed_quotes(cells: list[str], delimiter: str, where: str) -> None:
    """A stray quote makes one cell of the rows that follow it, which must not pass for a note."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            pieces = line.split(delimiter)
            if len(pieces) >= len(cells) and any(map(is_number, pieces)) and delimiter in line:
                raise ValueError(f"{where}: a quote is not closed, and takes in the rows below it")


def _warn_of_guessed_text(table: Table, code_page: str) -> None:
    for column in (column for columns in table.values() for column in columns):
        for index, cell in enumerate(column.cells):
            if not cell.isascii() and any(map(str.isalpha, re.sub(r"[\0-\x7f]", "", cell))):
                warn(
                    f"{column.where(index)} is read as {cell!r}, in the code page {code_page}. "
                    "If that is wrong, give --encoding."
                )
                return
