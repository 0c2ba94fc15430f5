"""A column of times: numbers, or dates and clock times in the one format that fits all rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import product

import numpy as np

from jmls.data.names import is_calendar_name
from jmls.data.time_steps import check_times, count_uneven, several_series, spoken
from jmls.io.dates import Odds, Reading, reading_in, readings
from jmls.io.numbers import is_missing, is_number, to_numbers
from jmls.io.table import Column, ReadOptions, quoted, text_of, warn
from jmls.support.checks import Array
from jmls.support.errors import InputError

_DIGIT_DATES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_LONG_NUMBER = re.compile(r"(?=.{16})\d{9,}(\.\d+)?")  # as seconds since 1970 to the nanosecond
_LONGEST_STAMP = 100
_SPARE_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Times:
    """`values` are in the column's own unit, or in seconds if they were read in a `format`.

    `stamps` are the times as a table should repeat them.
    """

    column: Column
    values: Array
    stamps: np.ndarray
    format: str | None = None

    @property
    def in_seconds(self) -> bool:
        return self.format is not None


def read_times(column: Column, options: ReadOptions, *, settle: bool = False) -> Times:
    """The times in a column, which must have no gaps. `settle` takes any format that fits."""
    sample = column.cells[:: len(column.cells) // 20 + 1]
    are_numbers = 2 * sum(is_number(cell) or is_missing(cell) for cell in sample) > len(sample)
    if options.time_format == "number" or (are_numbers and not options.time_format):
        return _read_numbers(column, options)
    texts = [text_of(cell) for cell in column.cells]
    stamps = [" ".join(text.split()).strip("'") * (len(text) < _LONGEST_STAMP) for text in texts]
    found = [reading_in(stamps, options.time_format)] if options.time_format else readings(stamps)
    fitting = [reading for reading in found if not np.isnan(reading.seconds).any()]
    if not fitting:
        raise InputError(_describe_misfit(column, found))
    best = _choose(column, fitting, settle)
    return Times(column, best.seconds - best.seconds.min(), np.array(texts, object), best.format)


def _read_numbers(column: Column, options: ReadOptions) -> Times:
    values = to_numbers(column, options)
    if np.isnan(values).any():
        raise InputError(_describe_misfit(column, [Reading("", values)]))
    if values.min() < 1e5:
        return Times(column, values, values)
    texts = [text_of(cell) for cell in column.cells]
    exact = np.array(texts, object)
    format = _DIGIT_DATES.get(len(texts[0]))
    is_dated = all(re.fullmatch(r"(19|20)\d+", t) and len(t) == len(texts[0]) for t in texts)
    if format and is_dated and not options.time_format:
        seconds = reading_in(texts, format).seconds
        # A count can pass for 202401 or 2024020112, so these must show that they are dates.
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
    has_format = (
        nearest and nearest.format and (len(found) == 1 or not np.isnan(nearest.seconds).all())
    )
    return (
        f"{column.where(index)}: {quoted(column.cells[index])} is not a time"
        f"{f' in the format {nearest.format!r}' if nearest and has_format else ''}. "
        "Correct it, give the column's format with --time-format, or leave out --time."
    )


def _disorder(seconds: Array) -> int:
    return min(count_uneven(sign * np.diff(seconds), in_seconds=True) for sign in (1, -1))


def _usual_step(reading: Reading) -> float:
    steps = abs(np.diff(reading.seconds))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def _choose(column: Column, fitting: list[Reading], settle: bool) -> Reading:
    """The most even reading. One as even, with another step, draws a warning or a refusal."""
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
    """The step within sequences, each given by its rows. Warns of steps that differ."""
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
    """Warn if a column of times that no option names shows that `rows` are not one series."""
    samples = [rows[:_SPARE_ROWS]] * (len(rows) > 2)
    samples += [rows[:: len(rows) // _SPARE_ROWS + 1]] * (len(rows) > _SPARE_ROWS)
    for whole, sample in product(columns, samples):
        try:
            times = read_times(whole.take(sample), replace(options, time_format=None), settle=True)
        except InputError:
            continue
        where, steps = times.column.where, np.diff(times.values)
        # A month, or a day of the month, starts again by nature.
        is_part = not times.in_seconds and (len(columns) > 1 or is_calendar_name(whole.name))
        if (steps < 0).sum() >= max(2, 3 * int((steps > 0).sum())):
            row = int((steps < 0).argmax()) + 1
            warn(f"{where(row)}: time runs backwards. {_remedy_for_order(options)}")
        elif not is_part and (found := several_series(times.values, y[sample])):
            warn(f"{where(found[0])}: {found[1]}, name them with --sequence, or give each a file.")
        elif sample is not samples[-1] or not steps.any():
            continue
        return
