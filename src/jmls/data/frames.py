"""Reading the values, column names and indexes of pandas and polars tables and series."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jmls.data.names import Names, is_calendar_name, is_time_name
from jmls.data.time_steps import check_times, runs_backwards
from jmls.support.checks import Array, real_array
from jmls.support.errors import InputError

Labels = tuple[str, ...] | None
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def is_frame(value: Any) -> bool:
    """Return whether `value` is a pandas or polars table or series, without importing either."""
    is_polars = type(value).__module__.startswith("polars.") and hasattr(value, "to_numpy")
    return is_polars or hasattr(value, "iloc")


def _columns(frame: Any) -> list[Any]:
    if len(frame.shape) == 1:
        return [frame]
    return [column for _, column in frame.items()] if hasattr(frame, "iloc") else list(frame)


def names_of(value: Any) -> Labels:
    """Return the column names of a table or series, or None unless every column has one."""
    if not is_frame(value):
        return None
    names = tuple(value.columns) if len(value.shape) == 2 else (value.name,)
    return names if all(isinstance(name, str) and name for name in names) else None


def read_frame(name: str, frame: Any, wanted: Labels, notes: list[str]) -> Array:
    """Return the values of the `wanted` columns in that order, or of all if either lacks names."""
    columns, own = _columns(frame), names_of(frame)
    if wanted and own and own != wanted:
        columns = [columns[place] for place in match_columns(name, own, wanted, notes)]
    values = np.empty((frame.shape[0], len(columns)))
    for place, column in enumerate(columns):
        label = f"column {column.name!r} of {name}"
        if hasattr(column, "iloc") and column.dtype.kind not in "mMc":
            is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind != "O"
            column = column if is_plain else column.astype(object).where(column.notna(), np.nan)
        values[:, place] = real_array(label, column.to_numpy())
    return values


def match_columns(
    name: str, own: Sequence[str], wanted: Sequence[str], notes: list[str]
) -> list[int]:
    """Return the positions of the `wanted` names among `own`.

    If some are absent, take the columns in order and add a note. Raise InputError if the counts
    then differ, or if a name that does match is in another position.
    """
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


def named_columns(value: Any) -> tuple[Labels, list[Any]]:
    """Return the names and the columns of a table, a mapping or a record, or else None and []."""
    pairs: list[tuple[Any, Any]] = []
    if is_frame(value) and len(value.shape) == 2:
        pairs = [(column.name, column.to_numpy()) for column in _columns(value)]
    elif hasattr(value, "items"):  # a dict, or a row of pandas
        pairs = list(value.items())
    elif hasattr(value, "_fields"):
        pairs = list(zip(value._fields, value, strict=True))
    elif fields := getattr(getattr(value, "dtype", None), "names", None):
        pairs = [(field, value[field]) for field in fields]
    if not (isinstance(value, Mapping) or any(isinstance(name, str) for name, _ in pairs)):
        return None, []
    return tuple(str(name) for name, _ in pairs), [column for _, column in pairs]


def named_values(sample: Any) -> tuple[Labels, Any]:
    """Return the names of one sample's values, or None if it has no names, and the values."""
    names: Any = None
    if is_frame(sample) and len(sample.shape) == 2 and len(sample) == 1:
        names, sample = sample.columns, [column.to_numpy()[0] for column in _columns(sample)]
    elif hasattr(sample, "keys"):  # a dict, or a row of pandas
        names, sample = list(sample.keys()), [value for _, value in dict(sample).items()]
    elif hasattr(sample, "_fields"):
        names = sample._fields
    elif getattr(getattr(sample, "dtype", None), "names", None) and sample.size == 1:
        names, sample = sample.dtype.names, sample.item()
    has_names = names is not None and all(isinstance(name, str) for name in names)
    return tuple(names) if has_names else None, sample


def check_alignment(y: Any, others: Mapping[str, Any], notes: list[str]) -> None:
    """Check that the pandas indexes of `y` and `others` agree, since rows pair by position.

    The same index in another order is an InputError. Other differences can add a note.
    """
    for name, other in others.items():
        if not (hasattr(y, "iloc") and hasattr(other, "iloc")) or len(y) != len(other):
            continue
        if y.index.equals(other.index):
            continue
        if set(y.index) == set(other.index):
            raise InputError(f"y and {name} have the same index in different orders: sort both")
        # A column named like an output is a lagged copy, whose index is shifted on purpose.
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


def read_index(name: str, frame: Any, notes: list[str]) -> float | None:
    """Return the time step of a pandas index, or None if the index does not give one.

    The times must rise in even steps, as those of a time column must.
    """
    if not hasattr(frame, "iloc") or len(frame) < 2:
        return None
    index = _time_level(name, frame.index, notes)
    times, in_seconds = _times(index)
    if times is None:
        return None
    if np.isnan(times).any():
        notes.append(f"the index of {name} has no time in row {np.isnan(times).argmax()}")
        return None
    remedy = "Sort the rows with the oldest first, as by sort_index()."
    numbers_rows = index.dtype.kind in "iu" and not is_time_name(str(index.name))
    if numbers_rows and index.name is None and runs_backwards(np.diff(times)):
        # Only a note, since reversing a newest-first table also leaves falling row numbers.
        notes.append(f"the index of {name} runs backwards. If it is the time: {remedy}")
        return None
    timing = check_times(
        [times],
        lambda _, row: f"row {row} ({index[row]}) in the index of {name}",
        in_seconds=in_seconds,
        remedy=remedy,
    )
    # An index with a frequency is even by its own calendar, such as that of business days.
    if timing.warning and not (index.dtype.kind == "M" and index.freq):
        notes.append(timing.warning)
    return None if numbers_rows else timing.step


def _time_level(name: str, index: Any, notes: list[str]) -> Any:
    """Return the only level of an index that varies, or else the index itself.

    Several varying levels suggest panel data and add a note, unless they are the parts of a date.
    """
    if index.nlevels == 1:
        return index
    varying = [level for level in range(index.nlevels) if len(index.unique(level)) > 1]
    if len(varying) == 1:
        return index.get_level_values(varying[0])
    units = [
        level
        for level in varying
        if not is_calendar_name(label := str(index.names[level]))
        and not (is_time_name(label) or _times(index.unique(level))[1])
    ]
    if units:
        level = min(units, key=lambda level: len(index.unique(level)))
        notes.append(
            f"the index of {name} has several levels, as a panel of units has, but all rows are "
            "taken as one series. Pass a list with a sequence for each unit, such as "
            f"[rows for _, rows in {name}.groupby(level={index.names[level] or level!r})]"
        )
    return index


def _times(index: Any) -> tuple[Array | None, bool]:
    """Return the index as numbers, or None if that is impossible, and whether they are seconds."""
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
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
