"""Parsing cells as numbers, with decimal commas, digit groups, minus signs and missing values."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from jmls.data.names import INVISIBLE
from jmls.data.screening import HUGE
from jmls.io.table import Column, ReadOptions, quoted, text_of
from jmls.support.checks import Array
from jmls.support.errors import InputError

_MISSING = re.compile(
    r"|-+|\?+|\.+|[-+]?nan(\(\w*\))?|-?1\.#(qnan|ind)0*|#?n[./]? ?[adv]\.?|<na>|nat|\\n"
    r"|\(?(null|none|nil|missing|blank|empty)\)?|no ?data|not available|k\.? ?a\.?"
)
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2015\u2212"), "-")
_TRUTH = {"true": 1.0, "false": 0.0}
_LONGEST_SHOWN = 200
_MARK_NAMES = {".": "point", ",": "comma"}


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '’])(?:\d{{2,3}}(?P=gap))*\d{{3}}"
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?=[{mark}]?\d)(?P<whole>\d*|{grouped})"
        rf"(?:[{mark}](?P<fraction>\d*))?(?:[ed](?P<power>[-+]?\d+))?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def _plain(cell: Any) -> str:
    """Return a cell's text in lower case, with Unicode variants and spreadsheet quoting removed."""
    text = text_of(cell)
    if not text.isascii():
        # NFKC would turn a raised digit into a plain one, and so 10² into 102.
        text = re.sub("[²³¹⁰⁴-⁹]", "^", text)
        text = unicodedata.normalize("NFKC", text).translate(_DASHES | INVISIBLE).strip()
    if text.startswith('="') and text.endswith('"'):  # stops a spreadsheet from reformatting
        text = text[2:-1]
    return text.strip("'").lower()


def is_missing(cell: Any) -> bool:
    """Return whether a cell is empty or holds a common spelling of a missing value."""
    return _MISSING.fullmatch(_plain(cell)) is not None


def parse_number(cell: Any, mark: str) -> float | None:
    """Return a cell's value with `mark` as the decimal mark, or None if it is not a number."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    text = _plain(cell)
    if text.startswith("(") and text.endswith(")"):  # the accountant's minus
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    match = _NUMBER[mark].fullmatch(text)
    if match is None:
        return None
    whole = match["whole"].replace(match["gap"], "") if match["gap"] else match["whole"]
    return float(f"{match['sign']}0{whole}.{match['fraction'] or 0}e{match['power'] or 0}")


def is_stamp(cell: Any) -> bool:
    """Return whether a cell starts like a date or a clock time."""
    return re.match(r"\d+[-/.:]\d", text_of(cell)) is not None


def is_number(cell: Any) -> bool:
    """Return whether a cell is a number with either decimal mark."""
    return any(parse_number(cell, mark) is not None for mark in _NUMBER)


def marks_in_use(cells: Iterable[Any]) -> str:
    """Return each decimal mark that is the only possible one for at least one of the cells."""
    marks = set()
    for cell in cells:
        fitting = [mark for mark in _NUMBER if parse_number(cell, mark) is not None]
        if len(fitting) == 1:
            marks.update(fitting)
    return "".join(sorted(marks))


def to_numbers(column: Column, options: ReadOptions) -> Array:
    """Return a column as floats, with NaN where it is missing.

    Raise InputError for a cell that is neither a finite number nor missing.
    """
    values = _read_plain(column, options)
    if values is None:
        values = _read_any(column, options)
    for spelling in options.missing:
        values[is_marked(values, spelling)] = np.nan
    if np.isinf(values).any():
        index = int(np.isinf(values).argmax())
        raise InputError(
            f"{column.where(index)}: {quoted(column.cells[index])} is not finite. "
            f"If it marks an overload, give --missing={values[index]}."
        )
    return values


def is_marked(values: Array, spelling: str) -> np.ndarray:
    """Return a mask of the values that equal `spelling`, a value of --missing.

    A huge value such as 9.97e36 may be given rounded, and matches within 1%.
    """
    if _plain(spelling) in ("inf", "+inf", "-inf"):
        return np.isinf(values)
    mark = parse_number(spelling.replace(",", "."), ".")
    if mark is None:
        return np.zeros(values.shape, dtype=bool)
    if HUGE <= abs(mark) < np.inf:
        return abs(values / mark - 1) < 0.01
    with np.errstate(over="ignore"):
        return (values == mark) | (values == float(np.float32(mark)))  # -999.9 in single precision


def _read_plain(column: Column, options: ReadOptions) -> Array | None:
    """Parse quickly if the cells are plain numbers with a known decimal mark, or return None."""
    cells, mark = column.cells, options.decimal or column.decimal_marks
    if isinstance(cells, np.ndarray):
        return cells.astype(float)
    with suppress(TypeError, ValueError):
        text = "\0".join(cells)
        if mark in _NUMBER and not re.search("[_.]" if mark == "," else "_", text):
            pieces = text.replace(mark, ".").split("\0")
            if len(pieces) == len(cells):
                return np.array([float(piece or "nan") for piece in pieces])
    return None


def _read_any(column: Column, options: ReadOptions) -> Array:
    """Parse cell by cell, allowing missing values, true and false, and either decimal mark."""
    values = np.full(len(column.cells), np.nan)
    extra = {_plain(spelling) for spelling in options.missing}
    filled = [
        index
        for index, cell in enumerate(column.cells)
        if not (is_missing(cell) or (extra and _plain(cell) in extra))
    ]
    cells = [column.cells[index] for index in filled]
    if all(_plain(cell) in _TRUTH for cell in cells):
        values[filled] = [_TRUTH[_plain(cell)] for cell in cells]
        return values

    readings = {
        mark: [parse_number(cell, mark) for cell in cells] for mark in options.decimal or _NUMBER
    }
    complete = [mark for mark, reading in readings.items() if None not in reading]
    if not complete:
        mark = min(readings, key=lambda mark: readings[mark].count(None))
        raise InputError(_describe_non_number(column, filled[readings[mark].index(None)], mark))
    if len(complete) == 2 and readings["."] != readings[","]:
        complete = list(column.decimal_marks)
    if len(complete) == 2 and readings["."] != readings[","]:
        pairs = enumerate(zip(readings["."], readings[","], strict=True))
        first, (point, comma) = next((i, pair) for i, pair in pairs if pair[0] != pair[1])
        raise InputError(
            f"{column.where(filled[first])}: {quoted(cells[first])} is ambiguous: it is "
            f"{point:g} with a decimal point and {comma:g} with a decimal comma. "
            "Give --decimal point or --decimal comma."
        )
    values[filled] = readings[complete[0]]
    return values


def _describe_non_number(column: Column, index: int, mark: str) -> str:
    cell = column.cells[index]
    problem = f"{column.where(index)}: {quoted(cell)} is not a number"
    if len(text_of(cell)) > _LONGEST_SHOWN:
        return f"{problem}, but a text of {len(text_of(cell)):,} characters"
    if is_number(cell):
        return f"{problem} with a decimal {_MARK_NAMES[mark]}, which this column is read with"
    if text_of(cell).startswith("="):
        return f"{problem} but a formula with no stored value. Save the file from a spreadsheet."
    if re.search(r"\d", text_of(cell)):
        return problem
    advice = f"If it marks a missing value, give --missing {quoted(cell)}."
    if index == 0 and len(column.cells) > 1:
        advice += " If it is a unit, delete its row."
    return f"{problem}. {advice}"
