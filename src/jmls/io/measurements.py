"""Sequences of inputs and outputs, read from table files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jmls.data.screening import find_suspects
from jmls.data.sequences import UNKNOWN_MODE
from jmls.io.numbers import is_missing, is_number, to_numbers
from jmls.io.reading import read_table
from jmls.io.table import Column, ReadOptions, Request, quoted, text_of, warn
from jmls.io.times import check_spare_times, read_times, sampling_interval, spoken
from jmls.support.checks import Array
from jmls.support.errors import InputError


@dataclass(frozen=True)
class Roles:
    """What each column is used for. An entry can list several names, with commas between."""

    outputs: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    time: str | None = None
    sequence: str | None = None
    known_modes: str | None = None
    covariates: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Recording:
    """One sequence. `stamps` are its times as a table should repeat them."""

    label: str
    y: Array
    u: Array
    covariates: Array
    modes: np.ndarray | None = None
    times: Array | None = None
    stamps: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Measurements:
    """All the sequences of some files. `dt` is in seconds if `in_seconds`."""

    recordings: list[Recording]
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    time_name: str | None = None
    dt: float | None = None
    in_seconds: bool = False
    mode_names: tuple[str, ...] = ()  # if the known modes are given as text
    covariate_names: tuple[str, ...] = ()
    time_format: str | None = None

    def describe_step(self) -> str | None:
        """A sentence on the time step that was read, or None without a time column."""
        if self.time_name is None:
            return None
        step = "unknown" if self.dt is None else f"{self.dt:.9g}{' s' * self.in_seconds}"
        if self.in_seconds and self.dt and self.dt >= 60:
            step += f" ({spoken(self.dt)})"
        format = f", read as {self.time_format}" if self.time_format else ""
        return f"Time step: {step}, from the column {self.time_name!r}{format}."


@dataclass(frozen=True, eq=False)
class _File:
    """The columns of one file, by role."""

    path: Path
    outputs: list[Column]
    inputs: list[Column]
    covariates: list[Column]
    time: Column | None
    sequence: Column | None
    known_modes: Column | None
    runs: Column | None
    spare_times: list[Column]

    @property
    def names(self) -> list[tuple[str, ...]]:
        groups = (self.outputs, self.inputs, self.covariates)
        return [tuple(column.name for column in group) for group in groups]


def read_measurements(
    paths: Sequence[Path],
    roles: Roles,
    options: ReadOptions,
    n_modes: int | None = None,
    *,
    heavy_tails: bool = False,
) -> Measurements:
    """Read and check the files. Known modes must be below `n_modes`.

    With `heavy_tails` the model expects spikes in the outputs, so they draw no warning.
    """
    files = [_read_file(path, roles, options) for path in paths]
    mode_names = _mode_names([file.known_modes for file in files if file.known_modes], n_modes)
    recordings, timed = [], []
    for file in files:
        if file.names != files[0].names:
            raise InputError(f"{file.path} does not have as many channels as {files[0].path}")
        n_rows = len((file.outputs + file.inputs + file.covariates)[0].cells)
        y = _matrix(file.outputs, n_rows, options)
        u = _matrix(file.inputs, n_rows, options)
        covariates = _matrix(file.covariates, n_rows, options)
        require_no_gaps(file.inputs, u, "input")
        require_no_gaps(file.covariates, covariates, "covariate")
        _warn_of_suspects(file, y, np.hstack([u, covariates]), heavy_tails)
        modes = _modes(file.known_modes, mode_names, options, n_modes) if file.known_modes else None
        times = read_times(file.time, options) if file.time else None
        values, stamps = (times.values, times.stamps) if times else (None, None)
        sequences = _sequences(file, n_rows, several_files=len(files) > 1)
        check_spare_times(file.spare_times, list(sequences.values()), options)
        for label, rows in sequences.items():
            cut = (None if extra is None else extra[rows] for extra in (modes, values, stamps))
            recordings.append(Recording(label, y[rows], u[rows], covariates[rows], *cut))
            if times:
                timed.append((times, rows))
    return Measurements(
        recordings,
        output_names=files[0].names[0],
        input_names=files[0].names[1],
        covariate_names=files[0].names[2],
        time_name=files[0].time.name if files[0].time else None,
        dt=sampling_interval(timed, options) if timed else None,
        in_seconds=bool(timed) and timed[0][0].in_seconds,
        mode_names=mode_names,
        time_format=timed[0][0].format if timed else None,
    )


def _read_file(path: Path, roles: Roles, options: ReadOptions) -> _File:
    singles = {
        "--time": roles.time,
        "--sequence": roles.sequence,
        "--known-modes": roles.known_modes,
    }
    entries = (*roles.outputs, *roles.inputs, *roles.covariates, *filter(None, singles.values()))
    if not all(entry.strip(", ") for entry in entries):
        raise InputError("a column name is empty")
    whole = read_table(path, Request(entries, roles.outputs, options, roles.time is None))
    table = whole.columns
    for option, entry in singles.items():
        if entry and len(table[entry]) != 1:
            raise InputError(f"{option} takes one column, but {entry!r} is {len(table[entry])}")
    outputs, inputs, covariates = (
        [column for entry in group for column in table[entry]]
        for group in (roles.outputs, roles.inputs, roles.covariates)
    )
    names = [column.name for column in outputs + inputs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the column {name!r} is named twice among the inputs and outputs")
    time, sequence, modes = (table[entry][0] if entry else None for entry in singles.values())
    return _File(
        path, outputs, inputs, covariates, time, sequence, modes, whole.runs, whole.spare_times
    )


def _matrix(columns: list[Column], n_rows: int, options: ReadOptions) -> Array:
    matrix = np.empty((n_rows, len(columns)))
    for place, column in enumerate(columns):
        matrix[:, place] = to_numbers(column, options)
    return matrix


def require_no_gaps(inputs: list[Column], u: Array, kind: str) -> None:
    """Raise InputError at the first NaN of `u`, which holds the columns `inputs`."""
    gaps = np.argwhere(np.isnan(u))
    if len(gaps):
        row, place = gaps[0]
        cell = inputs[place].cells[row]
        others = f" There are {len(gaps):,} gaps in all." if len(gaps) > 1 else ""
        raise InputError(
            f"{inputs[place].where(row)}: the {kind} is missing"
            f"{f' ({quoted(cell)})' if text_of(cell) else ''}. Outputs may have gaps, but {kind}s "
            f"may not: fill it in, or split the data there.{others}"
        )


def _warn_of_suspects(file: _File, y: Array, u: Array, heavy_tails: bool) -> None:
    columns = file.outputs + file.inputs + file.covariates
    for suspect in find_suspects(y, u):
        column, value = columns[suspect.column], suspect.fill_value
        if suspect.is_input:
            remedy = "If that is a fault, fill in the true values, or split the data there."
        elif value is None and heavy_tails:
            continue
        elif value is None:
            remedy = "If they are faults, empty those cells, or fit with --noise student-t."
        else:
            remedy = f"If it marks a missing value, give --missing={value:.10g}."
        warn(
            f"{column.source}, {suspect.describe(f'column {column.name!r}', column.rows)} {remedy}"
        )


def _sequences(file: _File, n_rows: int, *, several_files: bool) -> dict[str, np.ndarray]:
    """The rows of each sequence, by label."""
    column = file.sequence or file.runs
    if column is None:
        return {str(file.path): np.arange(n_rows)}
    groups: dict[str, list[int]] = {}
    for index, label in enumerate(map(text_of, column.cells)):
        if not label:
            raise InputError(f"{column.where(index)}: the cell is empty, but must name a sequence")
        if file.runs and file.sequence:
            label = f"{file.runs.cells[index]}:{label}"
        groups.setdefault(label, []).append(index)
    for label, rows in groups.items():
        jumps = np.flatnonzero(np.diff(rows) > 1)
        if jumps.size:
            warn(
                f"{column.where(rows[jumps[0] + 1])}: the sequence {label!r} goes on after rows of "
                "another. All rows with one label are joined into one sequence."
            )
            break
    prefix = f"{file.path}:" if several_files else ""
    return {prefix + label: np.array(rows) for label, rows in groups.items()}


def _mode_names(columns: list[Column], n_modes: int | None) -> tuple[str, ...]:
    """The labels of known modes in alphabetical order, or none if they are numbers."""
    labels = {text_of(cell) for column in columns for cell in column.cells}
    names = tuple(sorted(label for label in labels if not is_missing(label)))
    if any(map(is_number, names)):
        return ()
    if n_modes is not None and len(names) > n_modes:
        raise InputError(
            f"the column {columns[0].name!r} names {len(names)} modes "
            f"({', '.join(map(quoted, names[:8]))}), but --modes allows {n_modes}"
        )
    return names


def _modes(
    column: Column, names: tuple[str, ...], options: ReadOptions, n_modes: int | None
) -> np.ndarray:
    if names:
        numbers = {name: mode for mode, name in enumerate(names)}
        return np.array([numbers.get(text_of(cell), UNKNOWN_MODE) for cell in column.cells])
    modes = np.nan_to_num(to_numbers(column, options), nan=UNKNOWN_MODE)
    bad = (modes != modes.round()) | (modes < UNKNOWN_MODE) | (modes >= (n_modes or 2**31))
    if bad.any():
        index = int(bad.argmax())
        raise InputError(
            f"{column.where(index)}: {quoted(column.cells[index])} is not a mode. Modes count from "
            f"0{f' to {n_modes - 1}' if n_modes else ''}, and an empty cell or -1 is unknown."
        )
    return modes.astype(np.int64)
