"""Turning named arrays into columns. A vector is one, and a matrix `y` gives `y_1`, `y_2`, ..."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.data.names import is_time_name
from jmls.io.lookup import Header
from jmls.io.table import Column, Request, Table
from jmls.support.errors import InputError

# Maps each variable's name to a loader, which returns an array, a list of cells or an `Unreadable`.
Variables = Mapping[str, Callable[[], Any]]


@dataclass(frozen=True)
class Unreadable:
    """A placeholder for a variable that gives no columns. Messages put `reason` after its name."""

    reason: str


def read_variables(
    variables: Variables, request: Request, source: str, noun: str = "variable", advice: str = ""
) -> Table:
    """Return the requested columns. A field is named `data.y`, or `y` if that is unique.

    Only the requested variables are loaded, and those named like times if the request wants spare
    times. `advice` is appended to the error for an absent variable.
    """
    loaded = {name: variables[name]() for name in _wanted(list(variables), request)}
    n_steps = next(
        (len(v) for v in loaded.values() if isinstance(v, np.ndarray) and v.ndim == 1), None
    )
    columns: dict[str, list[Any]] = {name: [] for name in variables}
    columns |= {name: _split(value, n_steps) for name, value in loaded.items()}
    for name, parts in list(columns.items()):
        if len(parts) > 1:
            for place, part in enumerate(parts, start=1):
                columns.setdefault(f"{name}_{place}", [part])
    full_names = list(columns)
    header = _header(full_names)

    def column(name: str, cells: Any) -> Column:
        return Column(name, cells, np.arange(1, len(cells) + 1), source)

    def named(name: str) -> list[Column]:
        matches = [full_names[place % len(full_names)] for place in header.positions(name)]
        if not matches:
            absence = Header(full_names).describe_absence(name, noun)
            raise InputError(f"{source} {absence} {advice}".strip())
        if len(matches) > 1:
            raise InputError(
                f"{source}: {name!r} can be {' or '.join(matches)}. Give the full name."
            )
        parts = columns[matches[0]]
        if isinstance(parts[0], Unreadable):
            raise InputError(f"{source}: the {noun} {name!r} {parts[0].reason}")
        labels = [f"{name}_{at + 1}" for at in range(len(parts))] if len(parts) > 1 else [name]
        return list(map(column, labels, parts))

    table = {e: [c for name in header.split(e) for c in named(name)] for e in request.entries}
    first, *others = (column for group in table.values() for column in group)
    for other in others:
        if len(other.cells) != len(first.cells):
            raise InputError(
                f"{source}: {first.name!r} has {len(first.cells)} rows, "
                f"but {other.name!r} has {len(other.cells)}"
            )
    spare = []
    if request.wants_spare_times:
        for name in variables:
            if name not in loaded and is_time_name(name):
                with suppress(InputError):
                    cells, *more = _split(variables[name](), len(first.cells))
                    if (
                        not more
                        and not isinstance(cells, Unreadable)
                        and len(cells) == len(first.cells)
                    ):
                        spare.append(column(name, cells))
    return Table(table, spare)


def _header(full_names: list[str]) -> Header:
    """Return a header of the full names, and then their last parts unless those are taken."""
    endings, taken = [name.rpartition(".")[2] for name in full_names], set(full_names)
    return Header(full_names + ["" if ending in taken else ending for ending in endings])


def _wanted(names: list[str], request: Request) -> list[str]:
    """Return the names of the variables to load. `y_2` or `y2` can be a column of a matrix `y`."""
    header = _header(names)
    found, absent = header.search(request.entries)
    for name in absent:
        digits = re.search(r"\d*$", name)
        ends = range(digits.start() if digits else len(name), len(name))
        found += [name[:end].rstrip("_ -") for end in ends]
    return list(dict.fromkeys(names[at % len(names)] for n in found for at in header.positions(n)))


def _split(value: Any, n_steps: int | None) -> list[Any]:
    """Return a variable's columns.

    Time runs along the axis of length `n_steps` if there is one, and otherwise the longer axis.
    """
    if not isinstance(value, np.ndarray):
        return [value if value else Unreadable("is empty")]
    if value.dtype.kind == "c":
        return [Unreadable("is complex")]
    if value.ndim > 2 or value.size == 0:
        return [Unreadable(f"has size {value.shape}, but must be a vector or a matrix")]
    if value.ndim < 2:
        parts = [value.reshape(-1)]
    else:
        time_first = (
            len(value) == n_steps if n_steps in value.shape else len(value) >= value.shape[1]
        )
        parts = list(value.T if time_first else value)
    return parts if value.dtype.kind in "biuf" else [part.tolist() for part in parts]
