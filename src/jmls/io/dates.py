"""Reading a column of dates or clock times in each format that it can have."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from jmls.data.time_steps import DAY
from jmls.io.clocks import HOUR, Stamp, clock_seconds, split_stamp, unwrapped
from jmls.support.checks import Array
from jmls.support.errors import InputError

_YEAR = 365 * DAY
# The fields of a date in their order, whatever stands between them. %Y also stands for %y.
_ORDERS = (
    *("%d %m %Y", "%m %d %Y", "%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%Y%m%d"),
    *("%m %Y", "%Y %m", "%b %Y", "%Y %b", "%Y %j", "%G W %V %u"),
    *("%d %m", "%m %d", "%d %b", "%b %d", "%b"),
)
_MONTHS = {
    "Jan": "jan|jän|ene|gen|янв",
    "Feb": "feb|fév|fev|фев",
    "Mar": "mar|mär|mrz|mrt|maa|мар",
    "Apr": "apr|abr|avr|апр",
    "May": "ma[yijg]|mei|ма[йя]",
    "Jun": "jun|juin|giu|июн",
    "Jul": "jul|juil|lug|июл",
    "Aug": "aug|ago|ao[uû]|авг",
    "Sep": "sep|set|сен",
    "Oct": "o[ckut]t|окт",
    "Nov": "nov|ноя",
    "Dec": "de[cz]|déc|dic|дек",
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")
_COLON_DATE = re.compile(r"(19|20)\d\d:\d\d?:\d\d?")  # and not a count of hours
_REGION = re.compile(r"[A-Z][a-z]+(/[A-Z][A-Za-z_]+)+")
_FILLER = re.compile(
    r"[A-Z]{1,5}|st|nd|rd|th|of|at|de|m|[年月日년월일]|(Mon|Tue|Wed|Thu|Fri|Sat|Sun)\w*"
)


class Odds(IntEnum):
    """The plausibility of a format, which breaks ties between equally even readings."""

    USUAL = 0
    UNUSUAL = 1
    FAR_FETCHED = 2


class Reading(NamedTuple):
    """A column read in one format. `seconds` has any origin, and NaN where a cell does not fit."""

    format: str
    seconds: Array
    odds: Odds = Odds.USUAL

    @property
    def fits(self) -> bool:
        """Whether every cell is in the format."""
        return not np.isnan(self.seconds).any()


def readings(texts: Sequence[str]) -> list[Reading]:
    """Return the column read in each format that fits some of its cells."""
    if _ISO.fullmatch(texts[0]):
        reading = Reading("ISO 8601", _seconds(_parse(texts, "ISO8601")))
        if reading.fits:
            return [reading]
    if _COLON_DATE.fullmatch(texts[0]):
        reading = Reading("%Y:%m:%d", _seconds(_parse(texts, "%Y:%m:%d")))
        if reading.fits:
            return [reading]
    stamps = [split_stamp(text) for text in texts]
    found = [*_as_dates(stamps), *_as_clocks(stamps)]
    if not any(reading.fits for reading in found):  # 12.30.00 and 12-30-00
        clocks = (re.sub(r"^(\d\d?)([-._])(\d\d)\2(?=\d\d(?!\d))", r"\1:\3:", t) for t in texts)
        found += _as_clocks([split_stamp(text) for text in clocks])
    return found


def reading_in(texts: Sequence[str], format: str) -> Reading:
    """Return the column read in a `strptime` format. Only the order of date fields must match."""
    try:
        seconds = _seconds(_parse(texts, format))
    except (ValueError, re.error) as error:
        raise InputError(f"--time-format {format!r} is not a format: {error}") from None
    if not re.search("%[yYGcx]", format):
        has_date, has_hours = (re.search(kind, format) for kind in ("%[mbBjd]", "%[HIX]"))
        seconds = unwrapped(seconds, _YEAR if has_date else DAY if has_hours else HOUR)
    options = [Reading(format, seconds)]
    if np.isnan(seconds).any():
        options += [r for r in readings(texts) if _order_of(r.format) == _order_of(format)]
    return min(options, key=lambda reading: np.isnan(reading.seconds).sum())


def _order_of(format: str) -> list[str]:
    date = re.findall("%[dmYybBj]", format)
    return [field.lower() for field in date] or re.findall("%[HM]", format)


def _parse(texts: Sequence[str], format: str) -> Any:
    import pandas as pd

    return pd.to_datetime(pd.Series(texts, dtype=object), format=format, utc=True, errors="coerce")


def _seconds(dates: Any) -> Array:
    """Return the seconds since midnight of the earliest date."""
    days = dates.dt.floor("D")  # split off, since nanoseconds cannot span three centuries
    whole = days.dt.as_unit("s") - days.dt.as_unit("s").min()
    return (whole.dt.total_seconds() + (dates - days).dt.total_seconds()).to_numpy(dtype=float)


def _as_clocks(stamps: Sequence[Stamp]) -> Iterator[Reading]:
    """Yield the readings of the stamps as times of day or elapsed times, with no date."""
    has_date = np.array([any(map(str.isdigit, stamp.date)) for stamp in stamps])
    if has_date.all():
        return
    hours, minutes = (
        np.where(has_date, np.nan, clock_seconds(stamps, minutes_first=first, has_date=False))
        for first in (False, True)
    )
    if all(len(stamp.fields) != 2 for stamp in stamps):
        yield Reading("%H:%M:%S", unwrapped(hours, DAY))
        return
    is_time_of_day = (hours <= DAY).all()
    yield Reading("%H:%M", unwrapped(hours, DAY))
    yield Reading("%M:%S", unwrapped(minutes, HOUR), Odds.UNUSUAL if is_time_of_day else Odds.USUAL)


def _as_dates(stamps: Sequence[Stamp]) -> Iterator[Reading]:
    """Yield a reading for each order of day, month and year that fits some of the stamps."""
    places = {date: place for place, date in enumerate(dict.fromkeys(s.date for s in stamps))}
    rows = np.array([places[stamp.date] for stamp in stamps])
    fields = [_fields(date) for date in places]
    clock = clock_seconds(stamps, minutes_first=False, has_date=True)
    first = stamps[0].date
    separator = (re.findall(r"(?<=\w)[-/.](?=\w)", first) or [" "])[0]
    has_short_year = not re.search(r"\d{4}", first)
    shapes = {(text.count(" "), any(map(str.islower, text))) for text in (fields[0], fields[-1])}
    for order in _ORDERS:
        if (order.count(" "), "%b" in order) not in shapes:
            continue
        dates = _dates(fields, order)
        if dates.isna().all():
            continue
        days = _seconds(dates)
        seconds = days[rows] + clock - _summer_time(dates, rows, clock, stamps[0])
        odds = Odds.UNUSUAL if has_short_year and order.startswith("%Y") else Odds.USUAL
        is_yearly = len(days) > 1 and (abs(np.diff(days)) >= _YEAR).all()
        if (
            has_short_year
            and is_yearly
            and not (dates.dt.is_year_start | dates.dt.is_year_end).all()
        ):
            odds = Odds.FAR_FETCHED
        if order.startswith("%m %d") and separator == ".":
            odds = Odds.FAR_FETCHED
        if not re.search("%[YG]", order):
            seconds = unwrapped(seconds, _YEAR + DAY * dates.dt.is_leap_year.any())
        shown = order.replace(" ", separator).replace("%Y", "%y" if has_short_year else "%Y")
        of_day = " %H:%M:%S" if any(stamp.fields for stamp in stamps) else ""
        yield Reading(shown + of_day, seconds, odds)


def _fields(date: str) -> str:
    """Return a date's numbers and English month, with spaces between."""
    if week := re.fullmatch(r"(\d{4})[- ]?W ?(\d\d?)(?:-(\d))?", date):
        return f"{week[1]} W {week[2]} {week[3] or 1}"
    fields: list[str] = []
    has_other_words = False
    for word in re.findall(r"\d+|[^\W\d_]+", _REGION.sub("", date)):
        months = [name for name, start in _MONTHS.items() if re.match(start, word.lower())]
        fields += [word] if word.isdigit() else months
        has_other_words |= not (word.isdigit() or months or _FILLER.fullmatch(word))
    # Beside a whole date, a word is a weekday or a zone. Elsewhere it can be an unknown month.
    return "?" if has_other_words and len(fields) < 3 else " ".join(fields) or "?"


def _dates(fields: Sequence[str], order: str) -> Any:
    if re.search("%[YG]", order):
        dates = _parse(fields, order)
        if order == "%Y %j":  # 2024-032, and not a month
            return dates.where([len(text) == 8 for text in fields])
        if order == "%Y%m%d":  # strptime would also take 2024111
            dates = dates.where([len(text) == 8 for text in fields])
            return dates.fillna(_parse([t if len(t) == 6 else "" for t in fields], "%y%m%d"))
        return dates.fillna(_parse(fields, order.replace("%Y", "%y"))) if dates.hasnans else dates
    common, leap = (_parse([f"{t} {year}" for t in fields], order + " %Y") for year in (2001, 2000))
    return leap if leap.count() > common.count() else common


def _summer_time(dates: Any, rows: np.ndarray, clock: Array, first: Stamp) -> Array | float:
    """Return each row's UTC offset in seconds if the zone is a place such as Europe/Berlin.

    The offset is 0 for any other stamps.
    """
    import pandas as pd

    region = _REGION.search(first.date)
    if region and not first.shift:
        with suppress(ValueError, KeyError):  # an unknown place leaves an uneven step at worst
            local = pd.DatetimeIndex(dates).tz_localize(None)[rows] + pd.to_timedelta(clock, "s")
            universal = local.tz_localize(region[0], ambiguous="infer").tz_convert(None)
            return (local - universal).total_seconds().to_numpy()
    return 0.0
