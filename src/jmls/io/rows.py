"""Separating the rows of data below a header from comments, units, totals and spacing."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from jmls.io.numbers import is_missing, is_number, is_stamp
from jmls.io.table import quoted, text_of, warn
from jmls.io.units import is_scale, is_unit
from jmls.support.errors import InputError

# A row's number in the file, and its cells. A blank line has no cells, and ",," has empty ones.
Row = tuple[int, Sequence[Any]]

_MOST_UNIT_ROWS, _SAMPLED_ROWS = 3, 100_000
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|median|std|stdev"
    r"|min(imum)?|max(imum)?|count"
)


def has_number(cells: Iterable[Any]) -> bool:
    """Return whether any of the cells is a number."""
    return any(map(is_number, cells))


def sort_rows(rows: Iterable[Row], names: list[str], source: str) -> tuple[list[Row], list[Row]]:
    """Return the data rows and the empty rows, dropping comments and repeats of the header."""
    data: list[Row] = []
    empty, repeats = [], []
    for row in rows:
        number, cells = row
        first = text_of(cells[0]) if cells else ""
        if not first and not any(map(text_of, cells)):
            empty.append(row)
        elif first.lstrip("\ufeff") in (names[0], "#") and _repeats(cells, names):
            repeats.append(number)
        elif first == "***End_of_Header***":  # LabVIEW repeats its settings before each segment
            while data and data[-1][1] and text_of(data[-1][1][0])[:1].isalpha():
                data.pop()
        elif not is_comment(first, cells, len(names)):
            data.append(row)
    if repeats:
        warn(
            f"{source}, row {repeats[0]}: the header stands again and is skipped. "
            "If a new experiment starts there, give each experiment a file of its own."
        )
    return data, empty


def mixed_records(rows: Sequence[Row], width: int, source: str) -> str:
    """Return an error message if the rows mix record types of different widths, or else "".

    A row's first cell gives its type. Most rows must be of a type whose width is not `width`.
    """
    shapes = Counter((text_of(cells[0]), len(cells)) for _, cells in rows[:_SAMPLED_ROWS] if cells)
    widths = {
        kind: n
        for (kind, n), count in shapes.most_common()[::-1]
        if count > 1 and kind[:1].isalpha()
    }
    n_typed = sum(shapes[shape] for shape in widths.items() if shape[1] != width)
    if len(set(widths.values())) < 2 or 2 * n_typed <= shapes.total():
        return ""
    return (
        f"{source} mixes kinds of record ({', '.join(map(quoted, sorted(widths)[:8]))}), each with "
        "columns of its own. Save the rows of one kind as a table, below their own header."
    )


def drop_units_and_footers(data: list[Row], source: str) -> list[Row]:
    """Return the rows without the units at the top and the totals or remarks at the end."""
    for _ in range(_MOST_UNIT_ROWS):
        if len(data) > 1 and _is_units(data[0][1], data[1:50]):
            number, cells = data.pop(0)
            units = ", ".join(quoted(cell) for cell in cells if text_of(cell))
            warn(f"{source}, row {number} is skipped as a row of units: {units}")
    while len(data) > 1 and _is_footer(data[-1], data[-50:-1]):
        number, cells = data.pop()
        label = next(filter(text_of, cells))
        warn(f"{source}, row {number} is skipped as a footer: it starts with {quoted(label)}")
    if not data:
        raise InputError(f"{source} has no rows of data below its header")
    return data


def _repeats(cells: Sequence[Any], names: list[str]) -> bool:
    """Return whether a row repeats the header."""
    texts = [text_of(cell).lstrip("\ufeff") for cell in cells]
    return texts in (names, ["#", *names]) and not all(is_number(name) for name in names if name)


def is_comment(first: str, cells: Sequence[Any], width: int) -> bool:
    """Return whether a row, whose first cell has the text `first`, is a comment.

    A row that starts with # is still data if it looks like data: #N/A, #DIV/0! and #12 are cells.
    """
    if not first.startswith(("#", "%", "//", "```")):
        return False
    if re.fullmatch(r"#[A-Z/0]*[!?]|#{3,}", first) or is_missing(first):
        return False
    return first[:2] in ("#", "# ") or len(cells) != width or not has_number(cells[1:])


def cells_at(place: int, rows: Sequence[Row]) -> list[Any]:
    """Return the cells of one column, skipping rows that are too short to have it."""
    return [cells[place] for _, cells in rows if place < len(cells)]


def _is_units(cells: Sequence[Any], below: Sequence[Row]) -> bool:
    """Return whether a row holds units, that is, words above columns of numbers.

    A first row of data whose outputs are missing has no such word.
    """
    texts = {place: text_of(cell) for place, cell in enumerate(cells) if text_of(cell)}
    # An oscilloscope puts its start and increment here, in columns that hold nothing else.
    texts = {
        place: text
        for place, text in texts.items()
        if not is_number(text) or any(map(text_of, cells_at(place, below)))
    }
    units = {t for at, t in texts.items() if is_unit(t) and _is_above_values(t, at, below)}
    values = [text for text in texts.values() if _is_value(text)]
    if len(units) > 1 or (units and all(map(is_scale, values))):  # 1 is the unit of a ratio
        return True
    if not texts or values:
        return False
    if any(text in cells_at(place, below) for place, text in texts.items()):
        return False
    if all(re.fullmatch(r"[-=_+:|]+|[\[(].*[\])]", text) for text in texts.values()):
        return True
    return len(cells) > 1 and any(
        not is_missing(text) and has_number(cells_at(place, below[:3]))
        for place, text in texts.items()
    )


def _is_value(cell: Any) -> bool:
    return is_number(cell) or is_stamp(cell)


def _is_above_values(text: str, place: int, below: Sequence[Row]) -> bool:
    """Return whether a word is above numbers or times, and does not recur in its column."""
    if _is_value(text) or is_missing(text):
        return False
    cells = cells_at(place, below)
    return text not in cells and any(map(_is_value, cells[:3]))


def _is_footer(row: Row, above: Sequence[Row]) -> bool:
    """Return whether a row holds totals, or a remark that is set apart or alone in its row."""
    number, cells = row
    (place, label), *others = ((at, text_of(c)) for at, c in enumerate(cells) if text_of(c))
    if is_number(label) or is_missing(label) or is_stamp(label):
        return False
    if _without_digits(label) in map(_without_digits, cells_at(place, above)):  # such as 2024 Q3
        return False
    if _SUMMARY.fullmatch(label.lower().rstrip(":")):
        return True
    last_number, last_cells = above[-1]
    apart = number > last_number + 1 or len(cells) < len(last_cells)
    alone = not others and len(cells) > 1 and " " in label
    return (apart or alone) and not has_number(cells)


def _without_digits(cell: Any) -> str:
    return re.sub(r"[\d.,]+", "0", text_of(cell))


def missing_steps(
    data: list[Row], empty: list[Row], source: str, *, blank_is_ambiguous: bool
) -> list[Row]:
    """Return the empty rows that are unmeasured time steps, in a table of outputs only.

    Programs write such a step as "," or as "". A spreadsheet leaves a blank row, as it does for
    spacing.
    """
    first, last = data[0][0], data[-1][0]
    blank = [number for number, cells in empty if not cells and first < number < last]
    double_spaced = len(data) > 2 and all(b[0] - a[0] > 1 for a, b in pairwise(data))
    if blank and blank_is_ambiguous and not double_spaced:
        raise InputError(
            f"{source}, row {blank[0]} is empty, which is ambiguous in a table of outputs alone. "
            "Give --empty-rows missing if such a row is a time step with no measurement, "
            "or --empty-rows skip if it is only spacing."
        )
    padded = [row for row in empty if len(row[1]) > 1 and first < row[0] < last]
    if padded:
        warn(
            f"{source}: {len(padded):,} empty row(s), from row {padded[0][0]}, are taken as time "
            "steps with no measurement. Give --empty-rows skip if they are only spacing."
        )
    return padded + [row for row in empty if len(row[1]) == 1]
