"""Measurements in the forms that users hold them, brought into one layout."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from jmls.support.checks import Array, real_array

Names = tuple[str, ...] | None
UNKNOWN_MODE = -1


@dataclass(frozen=True, eq=False)
class Data:
    """One or more sequences, end to end. Sequence i is rows `bounds[i]` to `bounds[i + 1]`."""

    y: Array  # NaN where missing
    u: Array
    modes: np.ndarray  # UNKNOWN_MODE where not known
    bounds: np.ndarray
    is_list: bool = False
    input_names: Names = None
    output_names: Names = None

    def __len__(self) -> int:
        return len(self.y)

    def as_given(self, per_step: np.ndarray) -> Any:
        """A per-step result as one array, or as a list if the data came as a list."""
        return np.split(per_step, self.bounds[1:-1]) if self.is_list else per_step

    def windows(self, spans: list[tuple[int, int]]) -> "Data":
        """The rows in `spans`, each span cut where a sequence ends."""
        cuts = [
            [start, *self.bounds[(start < self.bounds) & (self.bounds < stop)], stop]
            for start, stop in spans
        ]
        pieces = [np.arange(*piece) for edges in cuts for piece in pairwise(edges)]
        rows = np.concatenate(pieces)
        bounds = np.cumsum([0, *map(len, pieces)])
        return replace(self, y=self.y[rows], u=self.u[rows], modes=self.modes[rows], bounds=bounds)

    def output_label(self, column: int) -> str:
        """How a message refers to an output."""
        names = self.output_names
        return f"output {names[column]!r}" if names else _label("y", None, column)


def read_data(
    y: Any, u: Any, modes: Any = None, input_names: Names = None, output_names: Names = None
) -> Data:
    """Check the arguments `y`, `u` and `modes`. Tables are put in the order of the given names."""
    is_list = _is_list_of_sequences(y)
    ys = list(y) if is_list else [y]
    us = _per_sequence("u", u, len(ys), is_list)
    known = _per_sequence("modes", modes, len(ys), is_list)
    output_names = output_names or _names_of(ys[0])
    input_names = input_names or _names_of(us[0])
    for i in range(len(ys)):
        tag = f"[{i}]" if is_list else ""
        _require_same_index(tag, ys[i], us[i])
        ys[i] = _read_columns(f"y{tag}", ys[i], output_names, allow_gaps=True)
        n_steps = len(ys[i])
        us[i] = (
            np.empty((n_steps, 0)) if us[i] is None else read_inputs(f"u{tag}", us[i], input_names)
        )
        known[i] = _read_modes(f"modes{tag}", known[i], n_steps)
        if len(us[i]) != n_steps:
            raise ValueError(
                f"y{tag} has {n_steps} rows but u{tag} has {len(us[i])}: "
                "each needs one row for each time step"
            )
        for name, arrays in (("y", ys), ("u", us)):
            if arrays[i].shape[1] != arrays[0].shape[1]:
                raise ValueError(
                    f"{name}{tag} has {arrays[i].shape[1]} column(s), "
                    f"but {name}[0] has {arrays[0].shape[1]}"
                )
    if ys[0].shape[1] == 0:
        raise ValueError("y must have at least one column")
    bounds = np.cumsum([0, *map(len, ys)])
    y, u, modes = map(np.concatenate, (ys, us, known))
    return Data(y, u, modes, bounds, is_list, input_names, output_names)


def read_inputs(name: str, u: Any, names: Names = None) -> Array:
    """One sequence of inputs as a finite (T, nu) array."""
    return _read_columns(name, u, names, allow_gaps=False)


def _is_list_of_sequences(y: Any) -> bool:
    """A list of arrays is several sequences; plain nested lists are the rows of one."""
    if not isinstance(y, list | tuple) or not y:
        return False
    if getattr(y[0], "ndim", 0) > 0:
        return True
    if not all(isinstance(item, list | tuple) and item for item in y):
        return False
    return len({len(item) for item in y}) > 1 or np.ndim(y[0][0]) > 0


def _per_sequence(name: str, value: Any, count: int, is_list: bool) -> list[Any]:
    if value is None or not is_list:
        return [value] * count
    if not isinstance(value, list | tuple) or len(value) != count:
        raise ValueError(f"y is a list of {count} sequences, so {name} must be a list of {count}")
    return list(value)


def _is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc")


def _names_of(value: Any) -> Names:
    if not _is_pandas(value):
        return None
    names = tuple(value.columns) if value.ndim == 2 else (value.name,)
    return names if all(isinstance(name, str) for name in names) else None


def _label(name: str, names: Names, column: int) -> str:
    return f"column {names[column]!r} of {name}" if names else f"column {column} of {name}"


def _require_same_index(tag: str, y: Any, u: Any) -> None:
    if not (_is_pandas(y) and _is_pandas(u)) or len(y) != len(u) or y.index.equals(u.index):
        return
    if set(y.index) == set(u.index):
        raise ValueError(f"y{tag} and u{tag} have the same index in different orders: sort both")


def _read_table(name: str, table: Any, names: Names) -> Array:
    own_names = _names_of(table)
    frame = table.to_frame() if table.ndim == 1 else table
    if names and own_names and own_names != names and sorted(own_names) == sorted(names):
        frame = frame[list(names)]
    columns = np.empty(frame.shape)
    for index, (label, column) in enumerate(frame.items()):
        if column.dtype.kind not in "mMc":
            column = column.astype(object).where(column.notna(), np.nan)
        columns[:, index] = real_array(f"column {label!r} of {name}", column.to_numpy())
    return columns


def _read_columns(name: str, value: Any, names: Names, *, allow_gaps: bool) -> Array:
    columns = _read_table(name, value, names) if _is_pandas(value) else real_array(name, value)
    if columns.ndim not in (1, 2) or len(columns) == 0:
        raise ValueError(
            f"{name} must have shape (T,) or (T, channels) with T at least 1, "
            f"but has shape {columns.shape}"
        )
    if columns.ndim == 1:
        columns = columns[:, None]
    bad = np.isinf(columns) if allow_gaps else ~np.isfinite(columns)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        where = _label(name, names if names and len(names) == bad.shape[1] else None, column)
        rule = "mark a missing output with NaN" if allow_gaps else "inputs must have no gaps"
        raise ValueError(f"{where} is {columns[row, column]} in row {row}: {rule}")
    return columns


def _read_modes(name: str, value: Any, n_steps: int) -> np.ndarray:
    if value is None:
        return np.full(n_steps, UNKNOWN_MODE)
    modes = _read_columns(name, value, None, allow_gaps=True)
    if modes.shape != (n_steps, 1):
        raise ValueError(f"{name} must have shape ({n_steps},), one mode for each row of y")
    modes = np.nan_to_num(modes[:, 0], nan=UNKNOWN_MODE)
    bad = (modes != np.round(modes)) | (modes < UNKNOWN_MODE) | (modes > 2**31)
    if bad.any():
        raise ValueError(
            f"{name} is {modes[bad.argmax()]:g} in row {bad.argmax()}: "
            "modes count from 0, and -1 or NaN marks an unknown one"
        )
    return modes.astype(np.int64)
