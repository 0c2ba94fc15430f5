"""Reading a column of times, as numbers or as text in the one format that fits all rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import product

import numpy as np

from jmls.data.names import is_calendar_name
from jmls.data.time_steps import DAY, check_times, count_uneven, several_series, spoken
from jmls.io.dates import Odds, Reading, reading_in, readings
from jmls.io.durations import duration_reading, without_unit
from jmls.io.numbers import is_missing, is_number, to_numbers
from jmls.io.periods import PER_YEAR, period_readings, reading_as, with_periods
from jmls.io.table import Column, ReadOptions, quoted, text_of, warn
from jmls.support.checks import Array
from jmls.support.errors import InputError

_DIGIT_DATES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_LONG_NUMBER = re.compile(r"(?=.{16})\d{9,}(\.\d+)?")  # as seconds since 1970 to the nanosecond
_YEAR_AND_NUMBER = re.compile(r"[12]\d{3}([.,]\d\d?|\d{1,3})|\d\d?\.[12]\d{3}")
_LONGEST_STAMP = 100
_SPARE_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Times:
    """The times that were read from a column.

    `values` are in the column's own unit, or in seconds if they were read in a `format`. `stamps`
    are the times as they should appear in an output table.
    """

    column: Column
    values: Array
    stamps: np.ndarray
    format: str | None = None

    @property
    def in_seconds(self) -> bool:
        return self.format is not None


def read_times(column: Column, options: ReadOptions, *, settle: bool = False) -> Times:
    """Return the times in a column, which must have no gaps.

    With `settle`, an ambiguous format draws no warning or error, and the best fit is taken.
    """
    sample = column.cells[:: len(column.cells) // 20 + 1]
    are_numbers = 2 * sum(is_number(cell) or is_missing(cell) for cell in sample) > len(sample)
    if options.time_format == "number":
        return _read_numbers(without_unit(column) or column, options)
    if are_numbers and not options.time_format:
        return _read_numbers(column, options)
    texts = [text_of(cell) for cell in column.cells]
    stamps = [
        " ".join(text.split()).strip("'") if len(text) < _LONGEST_STAMP else "" for text in texts
    ]
    found = _readings(column, stamps, options)
    fitting = [reading for reading in found if reading.fits]
    if not fitting:
        raise InputError(_describe_misfit(column, found))
    best = _choose(column, fitting, settle)
    return Times(column, best.seconds - best.seconds.min(), np.array(texts, object), best.format)


def _readings(column: Column, stamps: list[str], options: ReadOptions) -> list[Reading]:
    """Return the column read in the given format, or else in each format that it may have."""
    if options.time_format in PER_YEAR:
        return [reading_as(_with_trailing_zeros(stamps), options.time_format)]
    if options.time_format:
        return [reading_in(stamps, options.time_format)]
    if durations := duration_reading(column, stamps, options):
        return [durations]
    return with_periods(stamps, readings(stamps))


def _with_trailing_zeros(texts: list[str]) -> list[str]:
    """Return the texts with 1990.1 padded to 1990.10, if they include months such as 1990.09."""
    if any(re.fullmatch(r"\d{4}[.,]0\d", text) for text in texts):
        return [text.ljust(len("1990.10"), "0") for text in texts]
    return texts


def _numbers_as_periods(column: Column, values: Array) -> Times | None:
    """Return numbers such as 1990.4 or 202452 as periods, if that makes their steps more even."""
    if not all(_YEAR_AND_NUMBER.fullmatch(text_of(cell)) for cell in column.cells):
        return None
    texts = [text_of(cell) for cell in column.cells]
    fitting = [
        reading
        for reading in period_readings(_with_trailing_zeros(texts))
        if reading.fits
        and _is_consecutive(reading)
        and _disorder(reading.seconds) < _disorder(values)
    ]
    if not fitting:
        return None
    best = _choose(column, fitting, settle=True)
    return Times(column, best.seconds - best.seconds.min(), np.array(texts, object), best.format)


def _is_consecutive(periods: Reading) -> bool:
    """Return whether the usual step is one period. Other numbers can look even by chance."""
    return round(_usual_step(periods) * PER_YEAR[periods.format] / (365 * DAY)) == 1


def _read_numbers(column: Column, options: ReadOptions) -> Times:
    values = to_numbers(column, options)
    if np.isnan(values).any():
        raise InputError(_describe_misfit(column, [Reading("", values)]))
    if not options.time_format and (periods := _numbers_as_periods(column, values)):
        return periods
    if values.min() < 1e5:
        return Times(column, values, values)
    texts = [text_of(cell) for cell in column.cells]
    exact = np.array(texts, object)
    format = _DIGIT_DATES.get(len(texts[0]))
    is_dated = all(re.fullmatch(r"(19|20)\d+", t) and len(t) == len(texts[0]) for t in texts)
    if format and is_dated and not options.time_format:
        seconds = reading_in(texts, format).seconds
        # A counter can look like 202401 or 2024020112, so these must step more evenly as dates.
        is_clear = len(texts[0]) not in (6, 10) or _disorder(seconds) < _disorder(values)
        if is_clear and not np.isnan(seconds).any():
            return Times(column, seconds - seconds.min(), exact, format)
    if any(map(_LONG_NUMBER.fullmatch, texts)) and all(
        re.fullmatch(r"\d+\.?\d*", t) for t in texts
    ):
        return Times(
            column, np.array([float(Decimal(t) - Decimal(texts[0])) for t in texts]), exact
        )
    return Times(column, values, values)


def _describe_misfit(column: Column, found: list[Reading]) -> str:
    nearest = min(found, key=lambda reading: np.isnan(reading.seconds).sum(), default=None)
    index = int(np.isnan(nearest.seconds).argmax()) if nearest else 0
    problem = f"{column.where(index)}: {quoted(column.cells[index])} is not a time"
    if without_unit(column):
        return (
            f"{problem} in a unit that is certain. Give --time-format number to count in the "
            "column's own unit, or leave out --time."
        )
    option = "--time-format"
    if nearest and nearest.format and (len(found) == 1 or not np.isnan(nearest.seconds).all()):
        problem += f" in the format {nearest.format!r}"
        if nearest.format in PER_YEAR:
            option += f" ({', '.join(PER_YEAR)})"
    return f"{problem}. Correct it, give the column's format with {option}, or leave out --time."


def _disorder(seconds: Array) -> int:
    """Count the uneven steps, with time running in whichever direction gives fewer."""
    return min(count_uneven(sign * np.diff(seconds), in_seconds=True) for sign in (1, -1))


def _usual_step(reading: Reading) -> float:
    steps = abs(np.diff(reading.seconds))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def _choose(column: Column, fitting: list[Reading], settle: bool) -> Reading:
    """Return the reading with the most even steps.

    If another is as even but has a different step, warn or raise InputError, unless `settle`.
    """
    fitting.sort(key=lambda r: (_disorder(r.seconds), r.odds, np.ptp(r.seconds)))
    best, *others = fitting
    rivals = [
        other
        for other in others
        if _disorder(other.seconds) == _disorder(best.seconds)
        and other.odds <= max(best.odds, Odds.UNUSUAL)
        and not np.isclose(_usual_step(other), _usual_step(best), rtol=0.15, atol=0)
    ]
    if not rivals or settle:
        return best
    rival = rivals[0]
    if {best.format, rival.format} == {"%H:%M", "%M:%S"}:
        doubt = "it can be hours and minutes, or minutes and seconds"
    elif best.format in PER_YEAR or rival.format in PER_YEAR:
        doubt = "the column does not show how many periods a year has"
    else:
        is_year = any(reading.format.startswith("%y") for reading in (best, rival))
        doubt = f"the day or the {'year' if is_year else 'month'} can come first"
    ours, theirs = (f"{r.format!r} (steps of {spoken(_usual_step(r))})" for r in (best, rival))
    problem = f"{column.where(1)}: {quoted(column.cells[1])} is ambiguous: {doubt}."
    if rival.odds == best.odds and (_disorder(best.seconds) == 0 or best.format == "%M:%S"):
        raise InputError(f"{problem} Give --time-format {ours} or {theirs}.")
    warn(f"{problem} It is read as with --time-format {ours}. The other is {theirs}.")
    return best


def sampling_interval(
    sequences: Sequence[tuple[Times, np.ndarray]], options: ReadOptions
) -> float | None:
    """Return the time step within the sequences, and warn if the steps differ.

    Each sequence is given as a column of times and the indexes of its rows.
    """
    step, warning = check_times(
        [times.values[rows] for times, rows in sequences],
        lambda sequence, row: sequences[sequence][0].column.where(sequences[sequence][1][row]),
        in_seconds=sequences[0][0].in_seconds,
        remedy=_remedy_for_order(options),
    )
    if warning:
        warn(warning)
    return step


def _remedy_for_order(options: ReadOptions) -> str:
    if options.reverse:
        return "Leave out --reverse, or sort the rows."
    return "Give --reverse if the newest row comes first, or sort the rows."


def check_spare_times(
    columns: Sequence[Column], y: Array, rows: np.ndarray, options: ReadOptions
) -> None:
    """Warn if an unrequested column of times shows that `rows` are not one series in order."""
    samples = [rows[:_SPARE_ROWS]] if len(rows) > 2 else []
    if len(rows) > _SPARE_ROWS:
        samples.append(rows[:: len(rows) // _SPARE_ROWS + 1])
    for whole, sample in product(columns, samples):
        try:
            times = read_times(whole.take(sample), replace(options, time_format=None), settle=True)
        except InputError:
            continue
        where, steps = times.column.where, np.diff(times.values)
        # Part of a date, such as the month, wraps around without starting a new series.
        is_part = not times.in_seconds and (len(columns) > 1 or is_calendar_name(whole.name))
        if (steps < 0).sum() >= max(2, 3 * int((steps > 0).sum())):
            row = int((steps < 0).argmax()) + 1
            warn(f"{where(row)}: time runs backwards. {_remedy_for_order(options)}")
        elif not is_part and (found := several_series(times.values, y[sample])):
            warn(f"{where(found[0])}: {found[1]}, name them with --sequence, or give each a file.")
        elif sample is not samples[-1] or not steps.any():
            continue
        return
