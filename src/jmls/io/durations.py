"""Times written as numbers with units, such as 0.05 sec, 1h 30min or PT0.5S."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jmls.data.time_steps import DAY
from jmls.io.clocks import HOUR, unwrapped
from jmls.io.dates import Reading
from jmls.io.numbers import is_number, to_numbers
from jmls.io.table import Column, ReadOptions, text_of

_MINUTE, _MONTH, _YEAR = 60.0, 365.25 * DAY / 12, 365.25 * DAY
_SECOND = r"(s|se[ck]s?|seg|se[ckg][ou]nd(s|en?|es|er|[io]|os)?)"
_SECONDS_IN = {
    rf"(p|pico){_SECOND}": 1e-12,
    rf"(n|nano){_SECOND}": 1e-9,
    rf"([uµμ]|mi[ck]ro){_SECOND}": 1e-6,
    rf"(m|milli){_SECOND}|мс": 1e-3,
    rf"{_SECOND}|с|сек|秒": 1.0,
    r"mins?|mn|minut(es?|en|er|[io]|os)|мин|分": _MINUTE,
    r"h|hrs?|hours?|std|stunden?|heures?|horas?|ч": HOUR,
    r"d|days?|tage?|jours?|d[ií]as?": DAY,
    r"w|wks?|weeks?|wochen?|semaines?|semanas?": 7 * DAY,
    r"mos?|mths?|months?|monate?|mois|mes(es)?": _MONTH,
    r"y|yrs?|years?|jahre?|ans?|años?": _YEAR,
}
_NUMBER = r"[.,]?\d(?:[\d.,'’]|(?<=\d) (?=\d{3}(?!\d)))*+(?:[eE][-+]?\d+)?"
_WORD = r"[^\W\d_]++"
_TERM = re.compile(rf"({_NUMBER}) ?({_WORD})\.?,? ?")
_TERMS = re.compile(rf"([-+−]?)((?:{_TERM.pattern})++)(?:\(~.*\))?")  # R adds (~2 minutes)
_UNIT_FIRST = re.compile(r"([^\W\d_]{3,}) ?(-?\d+(?:[.,]\d\d?)?)")  # Day 3, but not S3
_ISO = re.compile(r"(-?)P([\d.,YMWD]*)(?:T([\d.,HMS]+))?")
_ANY_UNIT = re.compile(rf"(?P<before>{_WORD}[ =]*)?(?P<number>.*\d)(?P<after> ?{_WORD}\.?)?")


class _Term(NamedTuple):
    """One number of a duration as it is written, with its unit and the sign of the whole."""

    number: str
    unit: str
    sign: int


def duration_reading(column: Column, texts: Sequence[str], options: ReadOptions) -> Reading | None:
    """Return the column read as durations, or None if most of its cells are something else."""
    sample = texts[:: len(texts) // 20 + 1]
    if 2 * sum(bool(_split_terms(text)) for text in sample) <= len(sample):
        return None
    cells = [_split_terms(text) for text in texts]
    terms = [term for cell in cells for term in cell]
    rows = np.repeat(np.arange(len(cells)), [len(cell) for cell in cells])
    numbers = replace(column, cells=[term.number for term in terms], rows=column.rows[rows])
    lengths = _unit_lengths({term.unit for term in terms})
    factors = np.array([term.sign * lengths[term.unit] for term in terms])
    amounts = factors * to_numbers(numbers, replace(options, missing=()))
    seconds = np.bincount(rows, amounts, minlength=len(cells)).astype(float)
    seconds[[not cell for cell in cells]] = np.nan
    if all(cell and lengths[cell[0].unit] == HOUR for cell in cells) and seconds.max() < DAY:
        seconds = unwrapped(seconds, DAY)  # 23h59m is also a time of day
    return Reading("durations", seconds)


def _unit_lengths(units: set[str]) -> dict[str, float]:
    """Return the seconds in each unit.

    `m` can be minutes or months, so it is NaN unless the other units show which.
    """
    lengths = {unit: length for unit in units if (length := seconds_in(unit))}
    if any(length <= HOUR for length in lengths.values()):
        m = _MINUTE
    elif _YEAR in lengths.values():
        m = _MONTH
    else:
        m = np.nan
    return lengths | {"m": m, "": 0.0}


def without_unit(column: Column) -> Column | None:
    """Return the column's bare numbers if all have one unit, as in `5 cycles`, or else None."""
    numbers, units = [], set()
    for cell in column.cells:
        match = _ANY_UNIT.fullmatch(text_of(cell))
        if not (match and is_number(match["number"])):
            return None
        numbers.append(match["number"])
        unit = f"{match['before'] or ''}{match['after'] or ''}".strip()
        units.add(re.sub(r"(?<=\w\w)s$", "", unit))  # without the plural's s
    return replace(column, cells=numbers) if len(units) == 1 and all(units) else None


@lru_cache(maxsize=256)
def seconds_in(unit: str) -> float | None:
    """Return the seconds in a unit of time, or None for any other word."""
    lengths = (size for names, size in _SECONDS_IN.items() if re.fullmatch(names, unit.lower()))
    return next(lengths, None)


def _split_terms(text: str) -> list[_Term]:
    """Return the terms of a duration, or none if the text is no duration."""
    if text == "0":
        return [_Term(text, "", 1)]
    if iso := _ISO.fullmatch(text):
        text = f"{iso[1]}{iso[2].replace('M', 'mo')}{(iso[3] or '').replace('M', 'min')}"
    elif counted := _UNIT_FIRST.fullmatch(text):
        text = f"{counted[2]} {counted[1]}"
    match = _TERMS.fullmatch(text)
    if match is None:
        return []
    sign = 1 if match[1] in ("", "+") else -1
    terms = [_Term(number, unit.lower(), sign) for number, unit in _TERM.findall(match[2])]
    return terms if all(term.unit == "m" or seconds_in(term.unit) for term in terms) else []
