"""Sequences of inputs and outputs, read from table files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jmls.data.names import Names
from jmls.data.screening import find_suspects
from jmls.data.sequences import UNKNOWN_MODE, Data
from jmls.data.time_steps import spoken
from jmls.io.numbers import is_missing, is_number, to_numbers
from jmls.io.reading import read_table
from jmls.io.table import Column, ReadOptions, Request, Table, label_of, quoted, text_of, warn
from jmls.io.times import check_spare_times, read_times, sampling_interval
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

    @property
    def singles(self) -> dict[str, str]:
        """The entries that must name exactly one column, keyed by command-line option."""
        named = {
            "--time": self.time,
            "--sequence": self.sequence,
            "--known-modes": self.known_modes,
        }
        return {option: entry for option, entry in named.items() if entry}

    @property
    def entries(self) -> tuple[str, ...]:
        return (*self.outputs, *self.inputs, *self.covariates, *self.singles.values())


@dataclass(frozen=True, eq=False)
class Recording:
    """One measured sequence. `stamps` are its times as they should appear in an output table."""

    label: str
    y: Array
    u: Array
    covariates: Array
    modes: np.ndarray | None = None
    times: Array | None = None
    stamps: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Measurements:
    """All the sequences read from a set of files. `dt` is in seconds if `in_seconds`."""

    recordings: list[Recording]
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    covariate_names: tuple[str, ...] = ()
    mode_names: tuple[str, ...] = ()  # if the known modes are given as text
    time_name: str | None = None
    dt: float | None = None
    time_format: str | None = None  # of dates or clock times

    @property
    def in_seconds(self) -> bool:
        return self.time_format is not None

    def as_data(self) -> Data:
        """Return the recordings as one `Data`, marked as already screened by the reader."""
        parts = self.recordings
        modes = [np.full(len(r.y), UNKNOWN_MODE) if r.modes is None else r.modes for r in parts]
        return Data(
            y=np.concatenate([r.y for r in parts]),
            u=np.concatenate([r.u for r in parts]),
            covariates=np.concatenate([r.covariates for r in parts]),
            modes=np.concatenate(modes),
            bounds=np.cumsum([0, *map(len, modes)]),
            input_names=self.input_names or None,
            output_names=self.output_names,
            covariate_names=self.covariate_names or None,
            mode_names=self.mode_names or None,
            dt=self.dt,
            is_screened=True,
        )

    def sequences_named(self, label: str) -> list[int]:
        """Return the indexes of the sequences that `--holdout-sequence` names."""
        labels = Names([recording.label for recording in self.recordings])
        places = labels.positions(label) or labels.positions(str(Path(label)))
        if not places:
            raise InputError(
                f"--holdout-sequence: the data {labels.describe_absence(label, 'sequence')}"
            )
        return places

    def describe_step(self) -> str | None:
        """Return a sentence that reports the time step, or None without a time column."""
        if self.time_name is None:
            return None
        unit = " s" if self.in_seconds else ""
        step = "unknown" if self.dt is None else f"{self.dt:.9g}{unit}"
        if self.in_seconds and self.dt and self.dt >= 60:
            step += f" ({spoken(self.dt)})"
        format = f", read as {self.time_format}" if self.time_format else ""
        return f"Time step: {step}, from the column {self.time_name!r}{format}."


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
    tables = [_read_file(path, roles, options) for path in paths]
    known = [table.one(roles.known_modes) for table in tables]
    mode_names = _mode_names([column for column in known if column], n_modes)
    kinds = roles.outputs, roles.inputs, roles.covariates
    names = [
        [tuple(column.name for column in table.all(kind)) for kind in kinds] for table in tables
    ]
    recordings, timed = [], []
    for path, table, own_names, labels in zip(paths, tables, names, known, strict=True):
        if own_names != names[0]:
            raise InputError(f"{path} does not have as many channels as {paths[0]}")
        channels = table.all(sum(kinds, ()))
        n_rows = len(channels[0].cells)
        y, u, covariates = (_matrix(table.all(kind), n_rows, options) for kind in kinds)
        require_no_gaps(table.all(roles.inputs), u, "input")
        require_no_gaps(table.all(roles.covariates), covariates, "covariate")
        for suspect in find_suspects(y, np.hstack([u, covariates])):
            if not (heavy_tails and suspect.is_output_spike):
                column = channels[suspect.column]
                warn(f"{column.source}, {suspect.describe(f'column {column.name!r}', column.rows)}")
        modes = _modes(labels, mode_names, options, n_modes) if labels else None
        times = read_times(clock, options) if (clock := table.one(roles.time)) else None
        values, stamps = (times.values, times.stamps) if times else (None, None)
        sequences = _sequences(table.one(roles.sequence), table.runs) or {"": np.arange(n_rows)}
        check_spare_times(table.spare_times, y, max(sequences.values(), key=len), options)
        for name, rows in sequences.items():
            label = f"{path}:{name}" if name and len(paths) > 1 else name or str(path)
            cut = (None if extra is None else extra[rows] for extra in (modes, values, stamps))
            recordings.append(Recording(label, y[rows], u[rows], covariates[rows], *cut))
            timed += [(times, rows)] if times else []
    outputs, inputs, drivers = names[0]
    read = Measurements(recordings, outputs, inputs, drivers, mode_names)
    if not timed:
        return read
    first, dt = timed[0][0], sampling_interval(timed, options)
    return replace(read, time_name=first.column.name, dt=dt, time_format=first.format)


def _read_file(path: Path, roles: Roles, options: ReadOptions) -> Table:
    if not all(entry.strip(", ") for entry in roles.entries):
        raise InputError("a column name is empty")
    table = read_table(path, Request(roles.entries, roles.outputs, options, roles.time is None))
    for option, entry in roles.singles.items():
        if (count := len(table.columns[entry])) != 1:
            raise InputError(f"{option} takes one column, but {entry!r} is {count}")
    names = [column.name for column in table.all(roles.outputs + roles.inputs)]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the column {name!r} is named twice among the inputs and outputs")
    return table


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


def _sequences(labels: Column | None, runs: Column | None) -> dict[str, np.ndarray]:
    """Return each sequence's row indexes by label, or {} if nothing divides the file."""
    if (column := labels or runs) is None:
        return {}
    groups: dict[str, list[int]] = {}
    for index, label in enumerate(map(label_of, column.cells)):
        if not label:
            raise InputError(f"{column.where(index)}: the cell is empty, but must name a sequence")
        if runs and labels:
            label = f"{runs.cells[index]}:{label}"
        groups.setdefault(label, []).append(index)
    for label, rows in groups.items():
        jumps = np.flatnonzero(np.diff(rows) > 1)
        if jumps.size:
            warn(
                f"{column.where(rows[jumps[0] + 1])}: the sequence {label!r} goes on after rows of "
                "another. All rows with one label are joined into one sequence."
            )
            break
    return {label: np.array(rows) for label, rows in groups.items()}


def _mode_names(columns: list[Column], n_modes: int | None) -> tuple[str, ...]:
    """Return the labels of the known modes in alphabetical order, or () if they are numbers."""
    labels = {label_of(cell) for column in columns for cell in column.cells}
    labels.discard(str(UNKNOWN_MODE))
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
    """Return each row's mode number, with UNKNOWN_MODE where it is not given."""
    if names:
        numbers = {name: mode for mode, name in enumerate(names)}
        return np.array([numbers.get(label_of(cell), UNKNOWN_MODE) for cell in column.cells])
    modes = np.nan_to_num(to_numbers(column, options), nan=UNKNOWN_MODE)
    bad = (modes != modes.round()) | (modes < UNKNOWN_MODE) | (modes >= (n_modes or 2**31))
    if bad.any():
        index = int(bad.argmax())
        raise InputError(
            f"{column.where(index)}: {quoted(column.cells[index])} is not a mode. Modes count from "
            f"0{f' to {n_modes - 1}' if n_modes else ''}, and an empty cell or -1 is unknown."
        )
    return modes.astype(np.int64)
