"""Finding a table's header row and the names of its columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from jmls.io.lookup import Header, numbered
from jmls.io.numbers import is_number
from jmls.io.rows import Row, cells_at, has_number
from jmls.io.table import ColumnsNotFound, Request, text_of

HEAD_ROWS = 500  # the header is looked for this far down
_PREAMBLE_NUMBERS = 5  # more rows of numbers than this are data, and not settings above a header
_MOST_LEVELS = 5


@dataclass(frozen=True)
class Layout:
    """The column names, and the index of the first row below them."""

    header: Header
    start: int


def find_header(head: Sequence[Row], request: Request, source: str) -> Layout:
    """Return the layout whose header, among a file's first rows, has all the requested names.

    If no single row has them, a name can join several header rows, or give a position such as
    `column3`.
    """
    nearest, most_found = _search_rows(head, request)
    if nearest and _is_clear(nearest.header, request):
        return nearest
    guessed = _guess_layout(head)
    layouts = [guessed]
    if nearest:
        names = nearest.header.names
        own = Layout(Header(names, [numbered(len(names))]), nearest.start)
        is_one_of_its_rows = not guessed.header.search(nearest.header.search(request.entries)[0])[1]
        layouts = [guessed, own] if is_one_of_its_rows else [own]
    for layout in layouts:
        if not layout.header.search(request.entries)[1]:
            return layout

    header = layouts[0].header
    absence = header.describe_absence(header.search(request.entries)[1][0])
    if header.names[:1] == ["column1"]:
        absence += " They are numbered because the file has no header row."
        rows = head[guessed.start :]
        full = [name for at, name in enumerate(header.names) if _holds_numbers(at, rows)]
        if 0 < len(full) < len(header.names):
            absence += f" The columns of numbers are {', '.join(full[:20])}."
    raise ColumnsNotFound(f"{source} {absence}", most_found)


def _is_clear(header: Header, request: Request) -> bool:
    """Return whether each requested name matches exactly one column."""
    found, absent = header.search(request.entries)
    return not absent and all(len(header.positions(name)) == 1 for name in found)


def _search_rows(head: Sequence[Row], request: Request) -> tuple[Layout | None, int]:
    """Return the layout of the row with the most requested names, and how many it has."""
    best: Layout | None = None
    nearest, most_found, n_numeric, widest = None, 0, 0, 0
    for index, (_, cells) in enumerate(head):
        header = Header([text_of(cell) for cell in cells])
        found, absent = header.search(request.entries)
        width = sum(map(bool, header.names))
        are_values = width <= widest and all(map(is_number, found))  # data matching a name like 0
        if found and (are_values or _is_setting(index, head, header, found)):
            found, absent = [], found + absent
        widest = max(widest, width)
        if not absent and (best is None or _supersedes(header, best.header)):
            best, n_numeric, most_found = Layout(header, index + 1), 0, len(found)
        elif best is not None:
            n_numeric += has_number(cells)
            if n_numeric > _PREAMBLE_NUMBERS or header.names == best.header.names:
                break
        elif len(found) > most_found:
            nearest, most_found = Layout(header, index + 1), len(found)
    return best or nearest, most_found


def _supersedes(later: Header, earlier: Header) -> bool:
    """Return whether the later of two rows with the requested names is the likelier header.

    A setting above the header can hold a column's name, but so can a row of data below it.
    """
    new, old = (sum(map(is_number, header.names)) for header in (later, earlier))
    return later.names != earlier.names and (new == 0 or new < old)


def _holds_numbers(place: int, rows: Sequence[Row]) -> bool:
    return sum(map(is_number, cells_at(place, rows))) > 0.8 * len(rows)


def _is_setting(index: int, head: Sequence[Row], header: Header, found: list[str]) -> bool:
    """Return whether the names are in a row of data, as where an oscilloscope lists settings."""
    places = [place for place, name in enumerate(header.names) if is_number(name)]
    around = head[max(index - 1, 0) : index + 2]
    return (
        index > 0
        and any(_holds_numbers(place, around) for place in places)
        and not any(_holds_numbers(header.positions(name)[0], head[index + 1 :]) for name in found)
    )


def _guess_layout(head: Sequence[Row]) -> Layout:
    """Take the widest text row as the header, or number the columns if the data are wider."""
    filled = [sum(bool(text_of(cell)) for cell in cells) for _, cells in head]
    numeric = [index for index, (_, cells) in enumerate(head) if has_number(cells)]
    width = int(np.median([filled[index] for index in numeric])) if numeric else 0
    start = next((index for index in numeric if filled[index] >= width), len(head))
    above = max(range(start), key=filled.__getitem__, default=None)
    if above is None or not (filled[above] >= width - 1 > 0 or filled[above] >= width):
        count = max((len(cells) for _, cells in head[start:]), default=0)
        return Layout(Header(numbered(count)), start)

    names = [text_of(cell) for cell in head[above][1]]
    places = numbered(len(names))
    levels = [[text_of(cell) for cell in cells] for _, cells in head[:start][-_MOST_LEVELS:]]
    joined = _joined_names(levels, len(names)) if numeric and above >= start - len(levels) else []
    if _are_distinct(names) or not joined:
        return Layout(Header(names, [places, *joined]), above + 1)
    shown = next(filter(_are_distinct, joined), names)
    return Layout(Header(shown, [places, *joined, *(row[: len(names)] for row in levels)]), start)


def _are_distinct(names: list[str]) -> bool:
    given = [name for name in names if name]
    return len(set(given)) == len(given) > 0


def _own_or_left(left: str, cell: str) -> str:
    return cell or left


def _joined_names(levels: list[list[str]], width: int) -> list[list[str]]:
    """Return rows of names such as nose_x, joined from adjacent header rows, shortest first.

    An empty cell in an upper row takes the text to its left, as in a merged cell.
    """
    rows = [[*level, *[""] * width][:width] for level in levels if any(level[1:])]
    spanned = [list(accumulate(row, _own_or_left)) for row in rows]

    def join(top: int, low: int, place: int) -> str:
        above = (spanned if rows[low][place] else rows)[top:low]
        return "_".join(filter(None, (row[place] for row in [*above, rows[low]])))

    return [
        [join(top, top + depth, place) for place in range(width)]
        for depth in range(1, len(rows))
        for top in range(len(rows) - depth)
    ]
