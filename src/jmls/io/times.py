"""A column of times: numbers, dates or clock times, and how evenly they are spaced."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.io.numbers import is_missing, is_number, to_numbers
from jmls.io.table import Column, ReadOptions, quoted, text_of, warn
from jmls.support.checks import Array

_DAY = 86400.0
_TOLERANCE = 0.05  # of a step: rounded stamps and a logger's jitter stay below it
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?(?: ?([ap])m)?", re.I)
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)(?!\d),?(.*)")


@dataclass(frozen=True, eq=False)
class Times:
    """`values` are in the column's own unit, or in seconds if it holds dates or clock times."""

    column: Column
    values: Array
    in_seconds: bool


def read_times(column: Column, options: ReadOptions) -> Times:
    """The times in a column, which must have no gaps."""
    first = next((cell for cell in column.cells if not is_missing(cell)), 0.0)
    is_compact = all(_COMPACT_DATE.fullmatch(text_of(cell)) for cell in column.cells)
    in_seconds = is_compact or not is_number(first)
    values = _seconds(column, first) if in_seconds else to_numbers(column, options)
    if np.isnan(values).any():
        index = int(np.isnan(values).argmax())
        raise ValueError(
            f"{column.where(index)}: {quoted(column.cells[index])} is not a time. "
            "Correct it, or leave out --time."
        )
    return Times(column, values, in_seconds)


def _seconds(column: Column, first: Any) -> Array:
    texts = [text_of(cell) for cell in column.cells]
    if _CLOCK.fullmatch(text_of(first)):
        seconds = np.array([_clock_seconds(text) for text in texts])
        past_midnight = np.diff(seconds, prepend=seconds[0]) < -_DAY / 2
        return seconds + _DAY * np.cumsum(past_midnight)
    if not _DAY_AND_MONTH.fullmatch(text_of(first)):
        return _date_seconds(texts)

    day_first, month_first = (
        _date_seconds([_year_first(text, day, month) for text in texts])
        for day, month in ((1, 2), (2, 1))
    )
    better, worse = sorted((day_first, month_first), key=_disorder)
    if _disorder(better) == _disorder(worse) == (0, 0) and len(texts) > 1:
        # Dots are never used with the month first.
        if "." in text_of(first)[:3] or np.array_equal(np.diff(better), np.diff(worse)):
            return day_first
        raise ValueError(
            f"{column.where(1)}: {quoted(texts[1])} is ambiguous: the day or the month can come "
            "first. Write dates as 2024-02-01, or leave out --time."
        )
    return better


def _clock_seconds(text: str) -> float:
    match = _CLOCK.fullmatch(text)
    if match is None:
        return np.nan
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups()[:4])
    if match[5] and match[4] is None:  # 12:30.5 is minutes and seconds
        hours, minutes, seconds = 0, hours, minutes
    if match[6]:
        hours = hours % 12 + 12 * (match[6].lower() == "p")
    fraction = float("0." + match[5][1:]) if match[5] else 0.0
    return days * _DAY + 3600 * hours + 60 * minutes + seconds + fraction


def _year_first(text: str, day: int, month: int) -> str:
    match = _DAY_AND_MONTH.fullmatch(text)
    if match is None or int(match[month]) > 12:
        return ""
    year = int(match[3])
    if year < 100:
        year += 2000 if year < 69 else 1900
    return f"{year}-{match[month]:0>2}-{match[day]:0>2}{match[4]}"


def _date_seconds(texts: list[str]) -> Array:
    import pandas as pd

    cleaned = pd.Series([re.sub(r"(:\d\d),(\d)", r"\1.\2", text) for text in texts])
    dates = pd.to_datetime(cleaned, format="ISO8601", utc=True, errors="coerce")
    if dates.isna().any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the names of time zones
            dates = pd.to_datetime(cleaned, format="mixed", utc=True, errors="coerce")
    return (dates - dates.min()).dt.total_seconds().to_numpy(dtype=float)


def _disorder(seconds: Array) -> tuple[int, int]:
    """How badly a reading of dates fits: the unreadable ones, then the uneven steps."""
    steps = np.diff(seconds)
    n_unread = int(np.isnan(seconds).sum())
    if n_unread or not steps.size:
        return n_unread, 0
    return 0, int(_is_uneven(steps, float(np.median(steps)), in_seconds=True).sum())


def _is_uneven(steps: Array, usual: float, *, in_seconds: bool) -> np.ndarray:
    if in_seconds and 28 * _DAY <= usual <= 31 * _DAY:  # calendar months
        return abs(steps - 29.5 * _DAY) > 1.6 * _DAY
    return (abs(steps - usual) > _TOLERANCE * usual) | (steps <= 0)


def sampling_interval(sequences: Sequence[tuple[Times, np.ndarray]]) -> float | None:
    """The usual step within sequences, each given by its rows. Warns of steps that differ."""
    steps = [np.diff(times.values[rows]) for times, rows in sequences]
    pooled = np.concatenate(steps)
    if not pooled.size:
        return None
    for (times, rows), own in zip(sequences, steps, strict=True):
        if own.size and np.median(own) < 0:
            raise ValueError(
                f"{times.column.where(rows[1 + (own < 0).argmax()])}: time runs backwards. "
                "Sort the rows with the oldest first."
            )
    first = sequences[0][0]
    if not (pooled > 0).any():
        warn(f"{first.column.source}: the time in column {first.column.name!r} never advances")
        return None

    usual = float(np.quantile(pooled[pooled > 0], 0.5, method="lower"))
    uneven = _is_uneven(pooled, usual, in_seconds=first.in_seconds)
    unit = " s" if first.in_seconds else ""
    for (times, rows), own in zip(sequences, steps, strict=True):
        odd = np.flatnonzero(_is_uneven(own, usual, in_seconds=first.in_seconds))
        if odd.size:
            warn(
                f"uneven time steps: {uneven.sum():,} of {len(pooled):,} differ from the usual "
                f"{usual:.6g}{unit}. The first is {own[odd[0]]:.6g}{unit}, before "
                f"{times.column.where(rows[odd[0] + 1])}. The model takes each row as one step: "
                "resample the data, add rows with missing outputs, or split it into sequences."
            )
            break
    return float(f"{pooled[~uneven].mean():.9g}")
