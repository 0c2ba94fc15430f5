"""Tables and series of pandas and polars: their values, and what their labels say."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jmls.data.names import Names
from jmls.data.time_steps import check_times, runs_backwards
from jmls.support.checks import Array, real_array
from jmls.support.errors import InputError

Labels = tuple[str, ...] | None
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def is_frame(value: Any) -> bool:
    """Whether this is a table or a series. Neither library is imported to find out."""
    is_polars = type(value).__module__.startswith("polars.") and hasattr(value, "to_numpy")
    return is_polars or hasattr(value, "iloc")


def _columns(frame: Any) -> list[Any]:
    if len(frame.shape) == 1:
        return [frame]
    return [column for _, column in frame.items()] if hasattr(frame, "iloc") else list(frame)


def names_of(value: Any) -> Labels:
    """The names of the columns, if all have one."""
    if not is_frame(value):
        return None
    names = tuple(value.columns) if len(value.shape) == 2 else (value.name,)
    return names if all(isinstance(name, str) and name for name in names) else None


def read_frame(name: str, frame: Any, wanted: Labels, notes: list[str]) -> Array:
    """The values of the columns that are `wanted`, in that order, or else of all."""
    columns, own = _columns(frame), names_of(frame)
    if wanted and own and own != wanted:
        columns = [columns[place] for place in _matched(name, own, wanted, notes)]
    values = np.empty((frame.shape[0], len(columns)))
    for place, column in enumerate(columns):
        label = f"column {column.name!r} of {name}"
        if hasattr(column, "iloc") and column.dtype.kind not in "mMc":
            is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind != "O"
            column = column if is_plain else column.astype(object).where(column.notna(), np.nan)
        values[:, place] = real_array(label, column.to_numpy())
    return values


def _matched(name: str, own: Sequence[str], wanted: Sequence[str], notes: list[str]) -> list[int]:
    """As the command line matches names. Other names are taken in order, if none is misplaced."""
    names = Names(own)
    found = [names.positions(label) for label in wanted]
    if all(len(places) == 1 for places in found) and len({p[0] for p in found}) == len(found):
        return [places[0] for places in found]
    if len(own) != len(wanted) or any(p and i not in p for i, p in enumerate(found)):
        label, places = next(
            (pair for pair in zip(wanted, found, strict=True) if len(pair[1]) != 1),
            (wanted[0], found[0]),
        )
        fault = f"has several columns like {label!r}." if places else names.describe_absence(label)
        expected = ", ".join(map(repr, wanted))
        raise InputError(f"{name} {fault} It needs {len(wanted)} column(s): {expected}.")
    pairs = [f"{a!r} for {b!r}" for a, b, p in zip(own, wanted, found, strict=True) if not p]
    if pairs:
        notes.append(
            f"{name} has other names than expected, so its columns are taken in order: "
            f"{', '.join(pairs[:8])}. Rename them, or pass a plain array"
        )
    return list(range(len(own)))


def check_alignment(y: Any, others: Mapping[str, Any], notes: list[str]) -> None:
    """Rows are paired by position, which the indexes must not contradict."""
    for name, other in others.items():
        if not (hasattr(y, "iloc") and hasattr(other, "iloc")) or len(y) != len(other):
            continue
        if y.index.equals(other.index):
            continue
        if set(y.index) == set(other.index):
            raise InputError(f"y and {name} have the same index in different orders: sort both")
        # Earlier rows of the outputs are shifted on purpose.
        is_lag = bool({c.name for c in _columns(y)} & {c.name for c in _columns(other)} - {None})
        if not (is_lag or (_only_counts(y.index) and _only_counts(other.index))):
            row = next(
                i for i, (a, b) in enumerate(zip(y.index, other.index, strict=True)) if a != b
            )
            notes.append(
                f"y and {name} have different indexes: row {row} is {y.index[row]} in y and "
                f"{other.index[row]} in {name}. Rows are paired by position: align the two, or "
                "pass plain arrays if the shift is meant"
            )


def _only_counts(index: Any) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def check_index(name: str, frame: Any, notes: list[str]) -> None:
    """An index of times or numbers must rise in even steps, as a time column must."""
    if not hasattr(frame, "iloc") or len(frame) < 2:
        return
    index = frame.index
    if getattr(index, "freq", None) and index.dtype.kind == "M" and index.is_monotonic_increasing:
        return  # even by its own calendar, such as that of business days
    times, in_seconds = _times(index)
    if times is None:
        return
    if np.isnan(times).any():
        notes.append(f"the index of {name} has no time in row {np.isnan(times).argmax()}")
        return
    remedy = "Sort the rows with the oldest first, as by sort_index()."
    if index.dtype.kind in "iu" and index.name is None and runs_backwards(np.diff(times)):
        # Such row numbers also remain when a newest-first table has been put right.
        notes.append(f"the index of {name} runs backwards. If it is the time: {remedy}")
        return
    timing = check_times(
        [times],
        lambda _, row: f"row {row} ({index[row]}) in the index of {name}",
        in_seconds=in_seconds,
        remedy=remedy,
    )
    if timing.warning:
        notes.append(timing.warning)


def _times(index: Any) -> tuple[Array | None, bool]:
    """The index as numbers, if it can be, and whether those are seconds."""
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        return np.where(index.isna(), np.nan, index.asi8 - index.asi8[0]), False
    if index.dtype.kind == "O" and _ISO_DATE.match(str(index[0])):
        index = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
    if index.dtype.kind in "mM":
        # Daily stamps are even on the wall clock, and hourly ones in absolute time.
        if getattr(index, "tz", None) and index.tz_localize(None).is_normalized:
            index = index.tz_localize(None)
        return np.asarray((index - index.min()).total_seconds(), dtype=float), True
    if index.dtype.kind in "iuf":
        return (index - index.min()).to_numpy(dtype=float, na_value=np.nan), False
    return None, False
