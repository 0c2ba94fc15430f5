"""Times written as a year and the number of a period in it, such as 1990:2 or 1980-S2."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jmls.data.time_steps import DAY
from jmls.io.clocks import unwrapped
from jmls.io.dates import Odds, Reading
from jmls.support.checks import Array

# Each kind of period by its name in --time-format, and the most such periods in a year.
PER_YEAR = {
    "years": 1,
    "halves": 2,
    "thirds": 3,
    "quarters": 4,
    "bimesters": 6,
    "months": 12,
    "four-weeks": 13,
    "weeks": 53,
    "days": 366,
}
# A word can name several kinds: S is a semester or a semaine, KW a kwartaal or a Kalenderwoche.
_WORDS = {
    "years": r"a|y|yr|year|[fc]y|jj|年|년",
    "halves": r"[bhs]|h[jy]|half|halb\w+|halvår|sem|semest\w+",
    "thirds": r"t|tertial|cuatrimestre",
    "quarters": r"[qkt]|k[vw]|qtr|quart\w+|k[vw]arta\w+|vj|trim\w*|кв|квартал|季度?|四半期|분기",
    "bimesters": r"b|bim\w*",
    "months": r"mm?|mo|mth|month|monat|mois|mes|月|월",
    "weeks": r"[wsuv]|wk|kw|week|woche|uge|uke|vecka|sem|semaine|semana|周|週|주",
    "days": r"d|day|doy",
}
_UNMARKED_KINDS = ("halves", "quarters", "months", "weeks", "days")
_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_YEAR = r"[12]\d{3}"
_TWO_YEARS = re.compile(rf"(?<!\d)({_YEAR})[-/–]({_YEAR}|\d\d)(?!\d)")
_UNKNOWN_LETTER = re.compile(r"\d{4}[\W_]*[A-Za-z]{1,2} ?\d+|[A-Za-z]{1,2}\d\d?[\W_]+\d{4}")
_CALENDAR_MONTH = re.compile(r"\d{4}[^:.,]?0\d|0\d[^:]\d{4}")
_YEAR_COLON_NUMBER = re.compile(rf"{_YEAR}:(0?[1-9]|[1-4]\d|5[0-3])")


class _Period(NamedTuple):
    """A cell's year and period number. `kinds` are the kinds of period that its spelling allows."""

    year: float = np.nan
    number: float = np.nan
    kinds: tuple[str, ...] = ()


def with_periods(texts: Sequence[str], others: Sequence[Reading]) -> list[Reading]:
    """Return the column's readings as periods, and those of `others` that stay possible."""
    periods = period_readings(texts)
    if not periods:
        return list(others)
    if any("%V" in other.format and other.fits for other in others):
        return list(others)  # ISO's calendar knows which years have 53 weeks
    if all(map(_YEAR_COLON_NUMBER.fullmatch, texts)):
        return periods
    if _has_letters(texts[0]):  # 1980-S2 is not February, but 1h30 can be a clock time
        others = [other for other in others if "%m" not in other.format]
    return [*periods, *others]


def period_readings(texts: Sequence[str]) -> list[Reading]:
    """Return the column read as each kind of period that its first cell can be."""
    if not _split_period(texts[0]).kinds:
        return []
    periods = _split_column(texts)
    kinds = periods[0].kinds
    if len(kinds) > 1 and len({p.number for p in periods if p.number > 13}) < 2:
        # One stray 13 must not turn months into weeks.
        kinds = tuple(kind for kind in kinds if PER_YEAR[kind] <= 13)
    # 1990-2 is a month and 10:2 a clock time, unless another reading gives more even steps.
    is_clear = _has_letters(texts[0]) or re.match(rf"{_YEAR}:|\d+\W*$", texts[0])
    odds = Odds.USUAL if is_clear or kinds == ("years",) else Odds.FAR_FETCHED
    readings = []
    for kind in kinds:
        allowed = np.array([kind in period.kinds for period in periods])
        readings.append(Reading(kind, np.where(allowed, _seconds(periods, kind), np.nan), odds))
    return readings


def reading_as(texts: Sequence[str], kind: str) -> Reading:
    """Return the column read as one kind of period, whatever its letters suggest."""
    return Reading(kind, _seconds(_split_column(texts), kind))


def _has_letters(text: str) -> bool:
    return any(map(str.isalpha, text))


def _split_column(texts: Sequence[str]) -> list[_Period]:
    """Parse each cell as a period. 2011-12 is a fiscal year only if all the cells are."""
    shortened = [_without_second_year(text) for text in texts]
    if all(short != text for short, text in zip(shortened, texts, strict=True)):
        texts = shortened
    return [_split_period(text) for text in texts]


def _without_second_year(text: str) -> str:
    """Return the text with a fiscal year such as 1980/81 shortened to 1980."""
    match = _TWO_YEARS.search(text)
    if match and str(int(match[1]) + 1).endswith(match[2]):
        return text.replace(match[0], match[1])
    return text


def _split_period(text: str) -> _Period:
    """Return a cell's year and number, which are NaN if it is no period."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) > 2 or re.fullmatch(rf"\D*{_YEAR}\D{_YEAR}\D*", text):
        text = _without_second_year(text)
        numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]+", text)
    if len(numbers) == 1 and (roman := next((word for word in words if word in _ROMAN), None)):
        words.remove(roman)
        numbers.append(str(_ROMAN.index(roman) + 1))
    elif joined := re.fullmatch(rf"({_YEAR})(\d{{1,3}})", text):
        numbers = list(joined.groups())

    is_year = len(numbers) == 1 and re.fullmatch(_YEAR, numbers[0])
    if is_year and all(_kinds_named(word) == ("years",) for word in words):
        return _Period(int(numbers[0]), 1, ("years",))
    if len(numbers) != 2:
        return _Period()
    year, number = sorted(numbers, key=len, reverse=True)
    if re.fullmatch(_YEAR, year) and len(number) <= 3:
        return _Period(int(year), int(number), _kinds_beside_full_year(text, words, number))
    if len(year) == 2:
        return _Period(int(year), int(number), _kinds_beside_short_year(text, words, number))
    return _Period()


@lru_cache(maxsize=256)
def _kinds_named(*words: str) -> tuple[str, ...]:
    """Return the kinds that the words name. In FY1980 Q1, the word for the year does not count."""
    kinds = [
        kind
        for kind, pattern in _WORDS.items()
        if any(re.fullmatch(pattern, word.lower()) for word in words)
    ]
    return tuple(kind for kind in kinds if kind != "years") or tuple(kinds)


def _kinds_beside_full_year(text: str, words: Sequence[str], number: str) -> tuple[str, ...]:
    if named := _kinds_named(*words):
        return named
    if _UNKNOWN_LETTER.fullmatch(text):
        return tuple(kind for kind in PER_YEAR if kind != "years")
    if words:
        return ()
    if len(number) == 3:
        return ("days",)
    if _CALENDAR_MONTH.fullmatch(text):  # 1990-01 to 1990-04 of each year is a season
        return ("months", "weeks", "days")
    return _UNMARKED_KINDS


def _kinds_beside_short_year(text: str, words: Sequence[str], number: str) -> tuple[str, ...]:
    """Return the kinds of period that a cell with a two-digit year can be.

    Few are allowed, since two short numbers can be many other things.
    """
    if re.fullmatch(r"\d\d:\d\d?", text):
        return ("halves", "quarters", "months")
    if len(number) == 1:
        return tuple(kind for kind in _kinds_named(*words) if 1 < PER_YEAR[kind] <= 4)
    return ()


def _seconds(periods: Sequence[_Period], kind: str) -> Array:
    """Return the start of each period, or NaN where a cell is no period of this kind."""
    years, numbers = np.array([(period.year, period.number) for period in periods]).T
    lowest = 0 if kind in ("years", "weeks") else 1  # as in 1980JJ00, and in strftime's weeks
    is_valid = (numbers >= lowest) & (numbers <= PER_YEAR[kind])
    seconds = np.full(len(periods), np.nan)
    if is_valid.any():
        years, numbers = _with_century(years[is_valid]).astype(int), numbers[is_valid].astype(int)
        seconds[is_valid] = DAY * _first_days(years, numbers, kind)
    return seconds


def _with_century(years: Array) -> Array:
    """Return two-digit years in full. They start in the century that `strptime` would take."""
    if years.min() >= 100:
        return years
    return unwrapped(years % 100, 100) + (1900 if years[0] % 100 >= 69 else 2000)


def _first_days(years: np.ndarray, numbers: np.ndarray, kind: str) -> np.ndarray:
    """Return the day on which each period starts, counted from any origin."""
    if kind == "weeks":
        return 7 * _weeks_elapsed(years, numbers)
    if kind == "four-weeks":
        return 28 * (13 * years + numbers)
    januaries = (12 * (years - 1970)).astype("datetime64[M]")
    if kind == "days":
        return januaries.astype("datetime64[D]").astype(int) + numbers
    months_before = np.maximum(numbers - 1, 0) * (12 // PER_YEAR[kind])
    return (januaries + months_before).astype("datetime64[D]").astype(int)


def _weeks_elapsed(years: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """Count weeks. Conventions differ, so a year has a week 0 or 53 if the column shows one."""
    span = np.arange(years.min(), years.max() + 1)
    has_week_0, has_week_53 = (np.isin(span, years[weeks == week]) for week in (0, 53))
    last_weeks = 52 + has_week_53
    year_ends = np.cumsum(last_weeks + has_week_0)
    return (year_ends - last_weeks)[years - span[0]] + weeks
