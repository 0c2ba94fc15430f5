"""Separating the time of day in a time stamp from its date."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jmls.data.time_steps import DAY
from jmls.support.checks import Array

HOUR = 3600.0
_CLOCK = re.compile(r"(?<!\d)(\d\d?|^\d+):(\d\d?)(?::(\d\d?))?(?:([.,:])(\d+))?(?!\d)")
_DAYS = re.compile(r"(-?\d+) ?d(?:ays?)?,? \+?")
_OFFSET = re.compile(
    r"(?:(?<=\d)|(?<=\s)|UTC|GMT)([-+])(\d\d?):?(\d\d)?(?=$| ?[(\[]| [A-Z]| \d{4}$)"
)
_HALF = re.compile(r"(?i)(?<![a-z])(?:(a\.? ?m\b\.?|上午|午前|오전)|(p\.? ?m\b\.?|下午|午後|오후))")
# Only changes of zone matter to a step, and the usual change is to summer time.
_SUMMER = re.compile(r"\b([A-Z]{1,2}DT|[CEWM]EST|[MO]ESZ|[BI]ST|Daylight|Summer)\b")
_WORD = r"[^\W\d_]{3,}+"
_WEEKDAY = rf"(?:[^\W\d_]+\W+(?={_WORD}|\d+[-/. ]+\d+[-/.]|\d+\W+{_WORD}))?+"
_DATE = rf"\d{{8}}|\d{{6}}(?=[ T_-])|{_WEEKDAY}(?:(?:\d++|{_WORD})[-/._, ]*){{2}}\d++"
# File names allow no colons, so some loggers write 2024-02-01_12-30-00 or 20240201T123000.
_WITHOUT_COLONS = re.compile(
    rf"({_DATE})[ T_,.-]*(\d\d?)(?:[-._ ]?(\d\d)(?:[-._ ]?(\d\d)(?:([-._, ]?)(\d+))?)?)?(?!\d)"
)
_PLAIN_CLOCK = re.compile(r"(^|[ T])\d\d?:\d")
_RESPELLINGS = (
    (re.compile(r"^(\d{8}|\d+[-/.]\w{1,9}[-/.]\d\d+|\d+[A-Za-z]{3}\d+):"), r"\1 "),
    (re.compile(r"(?<!\d)(\d\d?)h ?(\d\d?)m(?:in)? ?(\d[\d.]*)s"), r"\1:\2:\3"),
    (re.compile(r"(?<!\d)(\d\d?)h ?(\d\d)(?:m(?:in)?)?\b"), r"\1:\2:00"),
    (re.compile(r"(?i)(?<![^ ])(\d\d?) ?([ap]\.?m)\b"), r"\1:00 \2"),
)


class Stamp(NamedTuple):
    """A time stamp split into parts. `fields` are the two or three numbers of its clock, if any."""

    date: str
    fields: tuple[int, ...] = ()
    mark: str = ""  # before the fraction
    fraction: str = ""
    shift: float = 0.0  # the seconds that days, a zone and PM add


def split_stamp(text: str) -> Stamp:
    """Split a time stamp into its clock time and the remaining text, which is the date."""
    if not _PLAIN_CLOCK.search(text):
        for spelling, with_colons in _RESPELLINGS:
            text = spelling.sub(with_colons, text)
    shift = 0.0
    if days := _DAYS.match(text):
        text, shift = text[days.end() :], int(days[1]) * DAY
    offset = _OFFSET.search(text)
    if offset and (":" in text[: offset.start()] or offset[1] == "+"):
        shift -= int(offset[1] + "1") * (HOUR * int(offset[2]) + 60 * int(offset[3] or 0))
        text = text[: offset.start()] + text[offset.end() :]
    elif _SUMMER.search(text):
        shift -= HOUR

    if matches := list(_CLOCK.finditer(text)):
        *numbers, mark, fraction = matches[-1].groups()
        date = f"{text[: matches[-1].start()]} {text[matches[-1].end() :]}"
    elif match := _WITHOUT_COLONS.match(text):
        *numbers, mark, fraction = match.groups("0")[1:]
        date, mark = f"{match[1]} {text[match.end() :]}", "."
    else:
        return Stamp(text)
    fields = [int(number) for number in numbers if number]
    if half := _HALF.search(date):
        date = date.replace(half[0], " ")
        fields = [fields[0] % 12 + 12 * bool(half[2]), *fields[1:], 0][:3]
    return Stamp(date.strip(), tuple(fields), mark or "", fraction or "", shift)


def clock_seconds(stamps: Sequence[Stamp], *, minutes_first: bool, has_date: bool) -> Array:
    """Return each stamp's clock time in seconds, or NaN if it is invalid.

    With `minutes_first`, two numbers are minutes and seconds, and otherwise hours and minutes.
    """
    # A fraction after a colon is a count, as of milliseconds, and may lack its leading zeros.
    width = max((len(stamp.fraction) for stamp in stamps if stamp.mark == ":"), default=0)

    def seconds(stamp: Stamp) -> float:
        if not stamp.fields:
            return 0.0 if has_date else math.nan
        if max(stamp.fields[1:]) > 60 or (has_date and stamp.fields[0] > 24):
            return math.nan
        if len(stamp.fields) == 2 and stamp.fraction and not minutes_first:
            return math.nan
        fields = (0, *stamp.fields)[-3:] if minutes_first else (*stamp.fields, 0)[:3]
        digits = stamp.fraction.zfill(width) if stamp.mark == ":" else stamp.fraction
        total = HOUR * fields[0] + 60 * fields[1] + fields[2] + float(f"0.{digits}")
        return (-total if stamp.date == "-" else total) + stamp.shift

    return np.array([seconds(stamp) for stamp in stamps])


def unwrapped(seconds: Array, period: float) -> Array:
    """Return the times made continuous where they wrap at `period`, as a clock at midnight."""
    steps = np.diff(seconds, prepend=seconds[0])
    if (steps < 0).sum() > (steps > 0).sum() + 1:  # the newest row comes first
        return seconds - period * np.cumsum(steps > period / 2)
    return seconds + period * np.cumsum(steps < -period / 2)
