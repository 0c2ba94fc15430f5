"""Checks of single arguments, with messages that name them."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jmls.support.errors import InputError

Array = NDArray[np.float64]
Seed: TypeAlias = int | np.integer | Sequence[int] | np.random.SeedSequence | np.random.Generator
Values: TypeAlias = ArrayLike | Mapping[str, ArrayLike]  # one for each channel, in order or by name
Duration: TypeAlias = timedelta | np.timedelta64  # pandas' Timedelta is a timedelta

# These types count as Integral, but True is not a count, and a duration has a unit of its own.
_NOT_NUMBERS = (bool, np.timedelta64)


def real_array(name: str, value: Any) -> Array:
    """Return `value` as a new C-ordered float64 array, with NaN where it is masked."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        if np.ma.isMaskedArray(value):
            return np.array(np.ma.filled(value.astype(float), np.nan), dtype=float, order="C")
        if np.asarray(value).dtype.kind in "mM":
            raise TypeError("it holds dates or durations")
        return np.array(value, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, or raise InputError unless it is one from `least` to `most`."""
    if isinstance(value, _NOT_NUMBERS) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if int(value) > most:
        raise InputError(f"{name} is {value:,}, but the limit is {most:,}")
    return int(value)


def number_within(name: str, value: Any, low: float, high: float, *, ends: bool = True) -> float:
    """Return `value` as a float, or raise InputError unless it is between `low` and `high`.

    The two bounds are allowed if `ends` is set.
    """
    if isinstance(value, Real) and not isinstance(value, _NOT_NUMBERS):
        try:
            number = float(value)
        except OverflowError:
            raise InputError(f"{name} is too large for a floating-point number") from None
        if low < number < high or (ends and number in (low, high)):
            return number
    interval = f"[{low:g}, {high:g}]" if ends else f"({low:g}, {high:g})"
    raise InputError(f"{name} must be a number in {interval}, not {value!r}")


def time_step(name: str, value: Any) -> float:
    """Return `value` as a positive float, which is in seconds if it is a duration."""
    if not isinstance(value, Duration):
        return number_within(name, value, 0, math.inf, ends=False)
    seconds = math.nan
    if isinstance(value, timedelta):
        seconds = value / timedelta(seconds=1)  # pandas' total_seconds() drops nanoseconds
    elif np.datetime_data(value.dtype)[0] != "generic":
        with suppress(TypeError, OverflowError):  # months and years have no fixed length
            seconds = float(value / np.timedelta64(1, "s"))
    if not seconds > 0:
        raise InputError(
            f"{name} must be a positive duration in a unit of fixed length, not {value!r}: "
            "give it as a number of seconds"
        )
    return seconds


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, or raise InputError if it is not True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    """Return `value`, or raise InputError if it is not among `choices`."""
    allowed = list(choices)
    if isinstance(value, str) and value in allowed:
        return value
    close = difflib.get_close_matches(str(value), allowed, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"{name} must be one of {', '.join(allowed)}, not {value!r}.{hint}")


def generator(seed: Any) -> np.random.Generator:
    """Return the random generator for a `seed` argument."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number of at least 0 or a numpy Generator, not {seed!r}"
        ) from None
