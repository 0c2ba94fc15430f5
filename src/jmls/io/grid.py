"""From the rows of a text file or a worksheet to the columns that were asked for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.io.names import Header
from jmls.io.numbers import is_number, marks_in_use
from jmls.io.rows import Row, has_number, missing_steps, sort_rows
from jmls.io.table import Column, ColumnsNotFound, Request, Table, text_of, warn

HEAD_ROWS = 500  # the header is looked for this far down
_PREAMBLE_NUMBERS = 5  # more rows of numbers than this are data, and not settings above a header


@dataclass(frozen=True)
class Layout:
    """The column names, and the index of the first row below them."""

    header: Header
    start: int


def find_header(head: Sequence[Row], request: Request, source: str) -> Layout:
    """The row among a file's first rows that holds all the names asked for."""
    best: Layout | None = None
    nearest, most_found, n_numeric, widest = None, 0, 0, 0
    for index, (_, cells) in enumerate(head):
        header = Header([text_of(cell) for cell in cells])
        found, absent = header.search(request.entries)
        width = sum(map(bool, header.names))
        if width <= widest and all(map(is_number, found)):
            found, absent = [], found + absent  # values that equal names such as 0 and 1
        widest = max(widest, width)
        if not absent and (best is None or _supersedes(header, best.header)):
            best, n_numeric = Layout(header, index + 1), 0
        elif best is not None:
            n_numeric += has_number(cells)
            if n_numeric > _PREAMBLE_NUMBERS or header.names == best.header.names:
                break
        elif len(found) > most_found:
            nearest, most_found = header, len(found)
    if best is not None:
        return best

    if nearest is None:
        nearest, start = _guess_header(head)
        if not nearest.search(request.entries)[1]:
            return Layout(nearest, start)
    absence = nearest.describe_absence(nearest.search(request.entries)[1][0])
    if nearest.names[:1] == ["column1"]:
        absence += " They are numbered because the file has no header row."
    raise ColumnsNotFound(f"{source} {absence}", most_found)


def _supersedes(later: Header, earlier: Header) -> bool:
    """A setting above the header can hold a column's name, but so can a row of data below it."""
    new, old = (sum(map(is_number, header.names)) for header in (later, earlier))
    return later.names != earlier.names and (new == 0 or new < old)


def _guess_header(head: Sequence[Row]) -> tuple[Header, int]:
    """The widest row of text, or numbered columns if the rows of numbers are wider."""
    filled = [sum(bool(text_of(cell)) for cell in cells) for _, cells in head]
    numeric = [index for index, (_, cells) in enumerate(head) if has_number(cells)]
    width = int(np.median([filled[index] for index in numeric])) if numeric else 0
    start = next((index for index in numeric if filled[index] >= width), len(head))
    above = max(range(start), key=filled.__getitem__, default=None)
    if above is not None and (filled[above] >= width - 1 > 0 or filled[above] >= width):
        return Header([text_of(cell) for cell in head[above][1]]), above + 1
    count = max((len(cells) for _, cells in head[start:]), default=0)
    return Header([f"column{place + 1}" for place in range(count)]), start


def read_columns(
    rows: Iterable[Row], header: Header, request: Request, source: str, delimiter: str | None
) -> Table:
    """The columns asked for, from the rows below `header`. A worksheet has no `delimiter`."""
    names = {entry: header.split(entry) for entry in request.entries}
    places = {name: header.position(name, source) for group in names.values() for name in group}
    data, empty = sort_rows(rows, header.names, source)
    if delimiter is not None:
        _check_widths(data, header, source, delimiter)

    named = {place for place, name in enumerate(header.names) if name}
    outputs = {places[name] for entry in request.outputs for name in names[entry]}
    if request.options.empty_rows == "missing":
        data += [row for row in empty if data[0][0] < row[0] < data[-1][0]]
    elif request.options.empty_rows is None and outputs >= named:
        ambiguous = delimiter is None or len(named) == 1
        data += missing_steps(data, empty, source, blank_is_ambiguous=ambiguous)
    elif request.options.empty_rows is None:
        _warn_of_empty_cells(data, empty, source)
    data.sort(key=lambda row: row[0])

    numbers = np.array([number for number, _ in data])
    sample = [cells for _, cells in data[:: len(data) // 200 + 1]]
    in_all = marks_in_use(cell for cells in sample for cell in cells)
    in_used = marks_in_use(c[at] for c in sample for at in places.values() if at < len(c))

    def column(name: str) -> Column:
        place = places[name]
        cells = [cells[place] if place < len(cells) else "" for _, cells in data]
        return Column(name, cells, numbers, source, in_used or _marks(cells, delimiter, in_all))

    return {entry: [column(name) for name in group] for entry, group in names.items()}


def _warn_of_empty_cells(data: list[Row], empty: list[Row], source: str) -> None:
    inner = [number for number, cells in empty if cells and data[0][0] < number < data[-1][0]]
    if inner:
        warn(
            f"{source}: {len(inner):,} row(s) of empty cells, from row {inner[0]}, are skipped. "
            "Give --empty-rows missing if they are time steps with no measurement."
        )


def _check_widths(data: list[Row], header: Header, source: str, delimiter: str) -> None:
    """A row with a cell too many or too few may have its values under the wrong names."""
    width = len(header.names)
    named = max(place for place, name in enumerate(header.names) if name) + 1
    short = []
    for number, cells in data:
        if len(cells) == width:
            continue
        if any(map(text_of, cells[width:])) or (delimiter == " " and len(cells) < width):
            advice = {
                ",": "A decimal comma, or a comma in a text, needs quotes around its cell.",
                " ": "Between spaces, a missing value must be written out, as NaN, "
                "and a text with a space needs quotes.",
            }.get(delimiter, f"A text that holds {delimiter!r} needs quotes around it.")
            raise ValueError(
                f"{source}, row {number} has {len(cells)} cells, but the header has {width}. "
                + advice
            )
        if len(cells) < named:
            short.append(number)
    if short:
        warn(
            f"{source}: {len(short):,} row(s), from row {short[0]}, have fewer cells than the "
            "header. Their last cells are taken as missing."
        )


def _marks(cells: Sequence[Any], delimiter: str | None, elsewhere: str) -> str:
    """Unused columns can settle a doubt. They may hold codes, so against custom they raise one."""
    usual = _usual_marks(cells, delimiter)
    if not elsewhere:
        return usual
    return elsewhere if elsewhere in usual else ",."


def _usual_marks(cells: Sequence[Any], delimiter: str | None) -> str:
    """With no other evidence, 1,234 is clear only between semicolons, and 1.234 only elsewhere."""
    has_comma = any(isinstance(cell, str) and "," in cell for cell in cells)
    if delimiter == ";":
        return "," if has_comma else ",."
    return ",." if has_comma else "."
