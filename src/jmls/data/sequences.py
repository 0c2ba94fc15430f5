"""Converting arrays, tables and lists of them to one layout of sequences."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from jmls.data.frames import Labels, check_alignment, is_frame, names_of, read_frame, read_index
from jmls.data.modes import UNKNOWN_MODE, mode_number, numbered, words_among
from jmls.data.time_steps import common_step, other_step
from jmls.support.checks import Array, real_array
from jmls.support.errors import InputError, warn_of

_MOST_NOTES = 5  # many sequences tend to have the same fault
_MOST_WARMUP = 50


@dataclass(frozen=True, eq=False)
class Sequences:
    """One or more sequences, end to end. Sequence i is rows `bounds[i]` to `bounds[i + 1]`."""

    y: Array  # NaN where missing
    u: Array
    modes: np.ndarray  # UNKNOWN_MODE where not known
    bounds: np.ndarray
    is_list: bool = field(default=False, kw_only=True)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def first_rows(self) -> np.ndarray:
        """The index of the first row of each row's sequence."""
        return np.repeat(self.bounds[:-1], np.diff(self.bounds))

    @property
    def places(self) -> np.ndarray:
        """Each row's number within its sequence."""
        return np.arange(len(self)) - self.first_rows

    @property
    def n_measured(self) -> int:
        """The number of rows with at least one measured output."""
        return int(np.count_nonzero(~np.isnan(self.y).all(axis=1)))

    @property
    def usual_warmup(self) -> int:
        """The number of rows from which a free run estimates its initial state.

        It is a fifth of the median sequence length, at least 1 and at most `_MOST_WARMUP`.
        """
        return int(np.clip(np.median(np.diff(self.bounds)) // 5, 1, _MOST_WARMUP))

    def as_given(self, per_step: np.ndarray) -> Any:
        """Return a per-step result as one array, or split by sequence if the data were a list."""
        return np.split(per_step, self.bounds[1:-1]) if self.is_list else per_step

    def windows(self, spans: Iterable[tuple[int, int]]) -> Self:
        """Return the rows in `spans` as new sequences, with each span cut where a sequence ends."""
        cuts = [
            [start, *self.bounds[(start < self.bounds) & (self.bounds < stop)], stop]
            for start, stop in spans
        ]
        pieces = [np.arange(*piece) for edges in cuts for piece in pairwise(edges)]
        rows = np.concatenate(pieces)
        per_row = {
            name: array[rows]
            for name, array in vars(self).items()
            if isinstance(array, np.ndarray) and name != "bounds"
        }
        return replace(self, bounds=np.cumsum([0, *map(len, pieces)]), **per_row)


@dataclass(frozen=True, eq=False)
class Data(Sequences):
    """The user's columns, with their labels."""

    covariates: Array
    input_names: Labels = None
    output_names: Labels = None
    covariate_names: Labels = None
    mode_names: Labels = None  # in mode order, if the known modes were given as words
    dt: float | None = None  # the time step, if the data have times
    notes: tuple[str, ...] = ()  # warnings about the column names and the index
    is_screened: bool = False  # whether a file's reader has warned of fill values and spikes

    @classmethod
    def unmeasured(cls, u: Array, covariates: Array, n_outputs: int) -> "Data":
        """Return one sequence with these inputs and covariates, and no known outputs or modes."""
        y, modes = np.full((len(u), n_outputs), np.nan), np.full(len(u), UNKNOWN_MODE)
        return cls(y, u, modes, np.array([0, len(u)]), covariates)

    def continued(self, u: Array, covariates: Array) -> "Data":
        """Return the data with the last sequence extended by these inputs and covariates.

        The outputs and modes of the new rows are unknown.
        """
        later = Data.unmeasured(u, covariates, self.y.shape[1])
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(later, name)])
            for name in ("y", "u", "modes", "covariates")
        }
        return replace(self, bounds=np.r_[self.bounds[:-1], len(self) + len(u)], **joined)

    def without_modes(self) -> "Data":
        return replace(self, modes=np.full(len(self), UNKNOWN_MODE), mode_names=None)

    def with_modes_of(self, mode_names: Labels) -> "Data":
        """Return the data with its named modes renumbered to follow a model's `mode_names`."""
        if self.mode_names is None:
            return self
        numbers = np.array([mode_number("modes", word, mode_names) for word in self.mode_names])
        modes = np.where(self.modes == UNKNOWN_MODE, UNKNOWN_MODE, numbers[self.modes])
        return replace(self, modes=modes, mode_names=mode_names)

    def output_label(self, column: int) -> str:
        """Return the name of an output for use in a message."""
        names = self.output_names
        return f"output {names[column]!r}" if names else _label("y", None, column)

    def channel_label(self, column: int) -> str:
        """Return a channel's name for a message. `column` counts outputs, inputs, covariates."""
        column -= self.y.shape[1]
        if column < 0:
            return self.output_label(column + self.y.shape[1])
        kind, name, names = "input", "u", self.input_names
        if column >= self.u.shape[1]:
            column -= self.u.shape[1]
            kind, name, names = "covariate", "covariates", self.covariate_names
        return f"{kind} {names[column]!r}" if names else _label(name, None, column)

    def row_label(self, row: int) -> str:
        """Return a row's number for a message, counted within its sequence if there are several."""
        if len(self.bounds) == 2:
            return str(row)
        sequence = int(np.searchsorted(self.bounds, row, side="right")) - 1
        return f"{row - self.bounds[sequence]} of sequence {sequence}"


def read_data(
    y: Any,
    u: Any,
    modes: Any = None,
    input_names: Labels = None,
    output_names: Labels = None,
    covariates: Any = None,
    covariate_names: Labels = None,
) -> Data:
    """Check the data arguments and return a `Data`, with table columns in the order of the names.

    Inside the package, `y` may be a `Data` that stands for all of them.
    """
    if isinstance(y, Data):
        return y
    is_list = _is_list_of_sequences(y)
    count = len(y) if is_list else 1
    given = {"y": y, "u": u, "covariates": covariates, "modes": modes}
    parts = {name: _per_sequence(name, value, count, is_list) for name, value in given.items()}
    names = {"y": output_names, "u": input_names, "covariates": covariate_names}
    names = {name: own or names_of(parts[name][0]) for name, own in names.items()}
    words = words_among(parts["modes"])
    notes: list[str] = []
    steps = []
    for i in range(count):
        tag = f"[{i}]" if is_list else ""
        others = {f"{name}{tag}": parts[name][i] for name in ("u", "covariates", "modes")}
        check_alignment(parts["y"][i], others, notes)
        indexed = next((n for n in parts if hasattr(parts[n][i], "iloc")), "y")
        steps.append(read_index(f"{indexed}{tag}", parts[indexed][i], notes))
        parts["y"][i] = _read_columns(f"y{tag}", parts["y"][i], names["y"], notes, allow_gaps=True)
        n_steps = len(parts["y"][i])
        parts["modes"][i] = _read_modes(f"modes{tag}", parts["modes"][i], n_steps, words)
        for name in ("u", "covariates"):
            value = np.empty((n_steps, 0)) if parts[name][i] is None else parts[name][i]
            parts[name][i] = _read_columns(
                f"{name}{tag}", value, names[name], notes, allow_gaps=False
            )
        for name, arrays in parts.items():
            if len(arrays[i]) != n_steps:
                raise InputError(
                    f"y{tag} has {n_steps} rows but {name}{tag} has {len(arrays[i])}: "
                    "each needs one row for each time step"
                )
            if arrays[i].shape[1:] != arrays[0].shape[1:]:
                raise InputError(
                    f"{name}{tag} has {arrays[i].shape[1]} column(s), "
                    f"but {name}[0] has {arrays[0].shape[1]}"
                )
    if parts["y"][0].shape[1] == 0:
        raise InputError("y must have at least one column")
    dt = common_step([step for step in steps if step], notes)
    joined: dict[str, Any] = {name: np.concatenate(arrays) for name, arrays in parts.items()}
    return Data(
        **joined,
        bounds=np.cumsum([0, *map(len, parts["y"])]),
        is_list=is_list,
        input_names=names["u"],
        output_names=names["y"],
        covariate_names=names["covariates"],
        mode_names=words,
        dt=dt,
        notes=tuple(notes[:_MOST_NOTES]),
    )


def read_inputs(name: str, u: Any, names: Labels, dt: float) -> Array:
    """Return one input sequence as a finite (T, nu) array. Warn if its step is not `dt`."""
    notes: list[str] = []
    step = read_index(name, u, notes)
    columns = _read_columns(name, u, names, notes, allow_gaps=False)
    warn_of([*notes, *other_step(dt, step)])
    return columns


def count_columns(value: Any) -> int | None:
    """Return the number of columns of a sequence, or of the first in a list of sequences.

    The result is None for a ragged array, 0 for None, and the number of inputs for a `Data`.
    """
    if value is None:
        return 0
    if isinstance(value, Data):
        return value.u.shape[1]
    try:
        shape = np.shape(value[0] if _is_list_of_sequences(value) else value)
    except ValueError:
        return None
    return shape[1] if len(shape) > 1 else 1


def _is_list_of_sequences(y: Any) -> bool:
    """Return whether `y` is several sequences. Plain nested lists are the rows of just one."""
    if not isinstance(y, list | tuple) or not y:
        return False
    if getattr(y[0], "shape", ()):
        return True
    if not all(isinstance(item, list | tuple) and item for item in y):
        return False
    return len({len(item) for item in y}) > 1 or np.ndim(y[0][0]) > 0


def _per_sequence(name: str, value: Any, count: int, is_list: bool) -> list[Any]:
    if value is None or not is_list:
        return [value] * count
    if not isinstance(value, list | tuple) or len(value) != count:
        raise InputError(f"y is a list of {count} sequences, so {name} must be a list of {count}")
    return list(value)


def _label(name: str, names: Labels, column: int) -> str:
    return f"column {names[column]!r} of {name}" if names else f"column {column} of {name}"


def _read_columns(
    name: str, value: Any, names: Labels, notes: list[str], *, allow_gaps: bool
) -> Array:
    columns = read_frame(name, value, names, notes) if is_frame(value) else real_array(name, value)
    if columns.ndim not in (1, 2) or len(columns) == 0:
        raise InputError(
            f"{name} must have shape (T,) or (T, channels) with T at least 1, "
            f"but has shape {columns.shape}"
        )
    if columns.ndim == 1:
        columns = columns[:, None]
    bad = np.isinf(columns) if allow_gaps else ~np.isfinite(columns)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        where = _label(name, names if names and len(names) == bad.shape[1] else None, column)
        rule = (
            "mark a missing output with NaN"
            if allow_gaps
            else "inputs and covariates must have no gaps"
        )
        raise InputError(f"{where} is {columns[row, column]} in row {row}: {rule}")
    return columns


def _read_modes(name: str, value: Any, n_steps: int, words: Labels) -> np.ndarray:
    if value is None:
        return np.full(n_steps, UNKNOWN_MODE)
    if words:
        value = numbered(name, value, words)
    modes = _read_columns(name, value, None, [], allow_gaps=True)
    if modes.shape != (n_steps, 1):
        raise InputError(f"{name} must have shape ({n_steps},), one mode for each row of y")
    modes = np.nan_to_num(modes[:, 0], nan=UNKNOWN_MODE)
    bad = (modes != np.round(modes)) | (modes < UNKNOWN_MODE) | (modes > 2**31)
    if bad.any():
        raise InputError(
            f"{name} is {modes[bad.argmax()]:g} in row {bad.argmax()}: "
            "modes count from 0, and -1 or NaN marks an unknown one"
        )
    return modes.astype(np.int64)


Channels: TypeAlias = ArrayLike | Sequence[ArrayLike]
"""An array or a table with a row for each step, or a list of them for several sequences."""
Measured: TypeAlias = Channels | Data
"""What a user passes as `y`. Inside the package, data that have been read take its place."""
