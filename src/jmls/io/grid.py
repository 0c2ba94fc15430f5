"""Extracting the requested columns from the rows of a text file or a worksheet."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jmls.data.names import is_time_name
from jmls.io.lookup import Header
from jmls.io.numbers import is_number, is_stamp, marks_in_use
from jmls.io.rows import Row, drop_units_and_footers, missing_steps, mixed_records, sort_rows
from jmls.io.stepped_runs import run_labels, split_runs
from jmls.io.table import Column, Request, Table, text_of, warn
from jmls.support.errors import InputError

# Some programs end a row early when trailing columns with these names are empty.
_OPTIONAL = re.compile(
    r"(?i)(comment|note|remark|annotation|event|marker)s?|start|increment|.*=.*|"
)
_MOST_SPARE_TIMES = 3


def read_columns(
    rows: Iterable[Row], header: Header, request: Request, source: str, delimiter: str | None
) -> Table:
    """Return the requested columns of the rows below `header`. A worksheet has no `delimiter`."""
    names = {entry: header.split(entry) for entry in request.entries}
    places = {name: header.position(name, source) for group in names.values() for name in group}
    for name in (name for entry in request.outputs for name in names[entry]):
        twins = [other for other in places if other != name and places[other] == places[name]]
        if twins:
            raise InputError(f"{source}: {name!r} and {twins[0]!r} are the same column")
    data, empty = sort_rows(rows, header.names, source)
    if delimiter and (refusal := mixed_records(data, len(header.names), source)):
        raise InputError(refusal)
    data, titles = split_runs(data, len(header.names), source)
    data = drop_units_and_footers(data, source)
    if delimiter is not None:
        check_widths(data, header, max(places.values()), source, delimiter)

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

    def column(name: str, place: int) -> Column:
        cells = [cells[place] if place < len(cells) else "" for _, cells in data]
        return Column(
            name, cells, numbers, source, in_used or decimal_marks(cells, delimiter, in_all)
        )

    spare = _time_places(header, sample) if request.wants_spare_times else []
    return Table(
        {entry: [column(name, places[name]) for name in group] for entry, group in names.items()},
        [column(header.names[at], at) for at in spare if at not in places.values()],
        Column("run", run_labels(titles, numbers.tolist()), numbers, source) if titles else None,
    )


def _time_places(header: Header, sample: list[Sequence[Any]]) -> list[int]:
    """Return the positions of non-constant columns whose name or first cell suggests times."""
    places = [
        place
        for place, (name, cell) in enumerate(zip(header.names, sample[0], strict=False))
        if is_time_name(name)
        or (not is_number(cell) and (is_stamp(cell) or re.search(r"\b(19|20)\d\d", text_of(cell))))
    ]
    varying = [at for at in places if len({row[at] for row in sample if at < len(row)}) > 1]
    return varying[:_MOST_SPARE_TIMES]


def _warn_of_empty_cells(data: list[Row], empty: list[Row], source: str) -> None:
    inner = [number for number, cells in empty if cells and data[0][0] < number < data[-1][0]]
    if inner:
        warn(
            f"{source}: {len(inner):,} row(s) of empty cells, from row {inner[0]}, are skipped. "
            "Give --empty-rows missing if they are time steps with no measurement."
        )


def check_widths(
    data: list[Row], header: Header, last_used: int, source: str, delimiter: str
) -> None:
    """Raise InputError for a row with extra cells, and warn of rows with too few.

    Such a row may have its values under the wrong names. With spaces as the delimiter, too few
    cells are an error too.
    """
    width = len(header.names)
    needed = (at for at, name in enumerate(header.names) if not _OPTIONAL.fullmatch(name))
    named = max([last_used, *needed]) + 1
    short = []
    for number, cells in data:
        if len(cells) == width:
            continue
        if any(map(text_of, cells[width:])) or (delimiter == " " and len(cells) < named):
            advice = {
                ",": "A decimal comma, or a comma in a text, needs quotes around its cell.",
                " ": "Between spaces, a missing value must be written out, as NaN, "
                "and a text with a space needs quotes.",
            }.get(delimiter, f"A text that holds {delimiter!r} needs quotes around it.")
            raise InputError(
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


def decimal_marks(cells: Sequence[Any], delimiter: str | None, elsewhere: str) -> str:
    """Return the decimal marks that a column may have, given the marks used `elsewhere`.

    Unused columns can settle an ambiguity. They may hold codes, though, so if they contradict the
    usual mark for this delimiter, both marks stay possible.
    """
    usual = _usual_marks(cells, delimiter)
    if not elsewhere:
        return usual
    return elsewhere if elsewhere in usual else ",."


def _usual_marks(cells: Sequence[Any], delimiter: str | None) -> str:
    """Return the decimal marks that are plausible from the delimiter and the cells alone.

    1,234 is unambiguous only between semicolons, and 1.234 only with other delimiters.
    """
    has_comma = any(isinstance(cell, str) and "," in cell for cell in cells)
    if delimiter == ";":
        return "," if has_comma else ",."
    return ",." if has_comma else "."
