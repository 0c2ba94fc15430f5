"""Finding the time step of data, and checking that the rows are in order and evenly spaced."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jmls.support.checks import Array
from jmls.support.errors import InputError

DAY = 86400.0
_UNITS = {"year": 365.25 * DAY, "month": 30.44 * DAY, "day": DAY, "hour": 3600, "minute": 60}
_TOLERANCE = 0.05  # of a step: rounded stamps and a logger's jitter stay below it
_RECURRING = 0.2  # odd steps this frequent can come from the clock, and not from lost rows


class Timing(NamedTuple):
    """The time step, or None if the times do not determine it, and any warning about them."""

    step: float | None
    warning: str | None = None


def check_times(
    sequences: Sequence[Array],
    where: Callable[[int, int], str],
    *,
    in_seconds: bool = False,
    remedy: str = "Sort the rows with the oldest first.",
) -> Timing:
    """Return the time step of sequences of finite times. `where(sequence, row)` names a row.

    The step is the span over the number of steps, with gaps left out of both. Times that run
    backwards are an InputError that ends in `remedy`. `in_seconds` allows for calendar months.
    """
    steps = [np.diff(times) for times in sequences]
    for sequence, own in enumerate(steps):
        if runs_backwards(own):
            row = 1 + int((own < 0).argmax())
            raise InputError(f"{where(sequence, row)}: time runs backwards. {remedy}")
    pooled = np.concatenate(steps)
    if not pooled.size:
        return Timing(None)
    if not (pooled > 0).any():
        sequence = next(place for place, own in enumerate(steps) if own.size)
        return Timing(None, f"{where(sequence, 1)}: the time never advances")

    usual = _usual(pooled)
    counted = pooled[_are_counted(sequences, pooled, usual, in_seconds)]
    largest = max(float(abs(times).max()) for times in sequences if len(times))
    step = MeasuredStep(_rounded(counted.mean(), error=float(np.spacing(largest)) / len(counted)))
    uneven = _are_uneven(pooled, usual, in_seconds)
    if not uneven.any():
        return Timing(step)

    first, ends = int(uneven.argmax()), np.cumsum([len(own) for own in steps])
    sequence = int(np.searchsorted(ends, first, side="right"))
    row = first - int(ends[sequence]) + len(steps[sequence]) + 1
    unit = " s" if in_seconds else ""
    return Timing(
        step,
        f"uneven time steps: {uneven.sum():,} of {len(pooled):,} differ from the usual "
        f"{usual:.6g}{unit}. The first is {pooled[first]:.6g}{unit}, before "
        f"{where(sequence, row)}. The model takes each row as one step of {step:.6g}{unit}: "
        "resample the data, add rows with missing outputs, or split it into sequences.",
    )


def runs_backwards(steps: Array) -> bool:
    """Return whether more of the steps are negative than positive."""
    return bool((steps < 0).sum() > (steps > 0).sum())


def count_uneven(steps: Array, *, in_seconds: bool) -> int:
    """Count the steps that differ from the usual one or do not go forward."""
    if not (steps > 0).any():
        return len(steps)
    return int(_are_uneven(steps, _usual(steps), in_seconds).sum())


def _usual(steps: Array) -> float:
    """Return the lower median of the positive steps."""
    return float(np.quantile(steps[steps > 0], 0.5, method="lower"))


def _is_month(usual: float, in_seconds: bool) -> bool:
    return in_seconds and 27.9 * DAY <= usual <= 31.1 * DAY


def _are_uneven(steps: Array, usual: float, in_seconds: bool) -> np.ndarray:
    if _is_month(usual, in_seconds):
        return abs(steps - 29.5 * DAY) > 1.6 * DAY
    return abs(steps - usual) > _TOLERANCE * usual


def _are_counted(
    sequences: Sequence[Array], steps: Array, usual: float, in_seconds: bool
) -> np.ndarray:
    """Return a mask of the steps between consecutive samples: not gaps, resets or stray repeats."""

    def recur(marked: np.ndarray) -> bool:
        return marked.sum() >= max(3, _RECURRING * len(steps))

    multiples = steps / usual
    long = np.quantile(steps[steps > 0], 0.9, method="lower")
    if (abs(multiples - multiples.round()) > 0.25).mean() > 0.1:  # jitter, on no grid
        return (steps >= 0) & (steps <= 2 * long)
    single = multiples.round() == 1
    if recur(steps == 0):  # several rows for each tick of a coarse clock
        return single | (steps == 0)
    is_calendar = in_seconds and usual > 0.9 * DAY
    if recur(~single) and not is_calendar and max(map(_drift, sequences)) < long:
        return steps >= 0  # even times, stamped in bursts or rounded to the clock's tick
    return single


def _drift(times: Array) -> float:
    """Return the peak-to-peak deviation of the times from evenly spaced ones."""
    if len(times) < 2:
        return 0.0
    return float(np.ptp(times - np.linspace(times[0], times[-1], len(times))))


def _rounded(step: float, error: float) -> float:
    """Round the step to drop the digits that come from the rounding of large time stamps."""
    digits = np.clip(np.log10(step) - np.log10(max(error, 5e-324)), 3, 9)
    return float(f"{step:.{int(digits)}g}")


class MeasuredStep(float):
    """A time step that was read from data. A plain `dt` of 1 is only the default."""


def other_step(model_dt: float, step: float | None) -> list[str]:
    """Return a note if the data's time step differs from the model's, and otherwise no note."""
    is_known = model_dt != 1 or isinstance(model_dt, MeasuredStep)
    if not (step and is_known and abs(step / model_dt - 1) > _TOLERANCE):
        return []
    return [
        f"the time step is {step:.6g} in these data, but {model_dt:.6g} in the model, which holds "
        "for its own step alone: resample the data, or fit a model to them"
    ]


def common_step(steps: Sequence[float], notes: list[str]) -> MeasuredStep | None:
    """Return the median of the sequences' time steps, and add a note if they differ."""
    if not steps:
        return None
    usual = _usual(np.array(steps))
    if _are_uneven(np.array(steps), usual, in_seconds=True).any():
        notes.append(
            f"the sequences have time steps from {min(steps):.6g} to {max(steps):.6g}, but a "
            f"model takes each row as one step of {usual:.6g}: resample them alike"
        )
    return MeasuredStep(usual)


def several_series(times: Array, y: Array) -> tuple[int, str] | None:
    """Detect rows that seem to come from several units or sensors.

    Return the index of a row that shows it and the start of a message, or else None.
    """
    steps = np.diff(times)
    falls = np.flatnonzero(steps < -np.ptp(times) / 2)
    if 0 < 3 * len(falls) < np.count_nonzero(steps > 0):
        return int(falls[0]) + 1, "time starts again. If other experiments or sensors follow"
    # Interleaved units repeat each time stamp, and so does a coarse clock. But with units, each
    # output is far closer to the one a whole turn earlier than to the one in the row before.
    turn = round(len(times) / (1 + np.count_nonzero(steps)))
    if 1 < turn < len(times) / 3:
        moves = [np.ma.masked_invalid(abs(y[n:] - y[:-n])).mean() for n in (turn, 1)]
        if moves[0] < moves[1] / 2:
            return 1, f"each time stands in {turn} rows. If they are of several units"
    return None


def spoken(seconds: float) -> str:
    """Return a duration as text in the largest unit that fits, such as "2 hours"."""
    for unit, size in _UNITS.items():
        is_calendar = size > DAY
        count = round(seconds / size, 0 if is_calendar else 2)
        if count >= 1 and (not is_calendar or abs(seconds / size - count) < 0.09):
            return f"1 {unit}" if count == 1 else f"{count:g} {unit}s"
    return f"{seconds:.6g} s"
