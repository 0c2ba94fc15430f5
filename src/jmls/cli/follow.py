"""`jmls apply MODEL -`: answering each row of standard input as it arrives."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TextIO
from weakref import WeakKeyDictionary

import click
import numpy as np

from jmls.cli.columns import require_channels, roles_for
from jmls.cli.step_table import assemble
from jmls.io.measurements import Roles
from jmls.io.numbers import is_number
from jmls.io.stream import LONGEST_LINE, RowStream, StreamRow
from jmls.io.table import ReadOptions, warn
from jmls.io.writing import delimiter_of, guarded, row_writer
from jmls.model.model import Model, training_of
from jmls.queries.familiarity import density_faults, has_a_usual_density, range_faults
from jmls.queries.tracking import Tracker
from jmls.support.errors import InputError

_MOST_SEQUENCES = 1000
_JUDGED_ROWS = 500  # the rows in each batch that is checked against the training data


def follow(model: Model, roles: Roles, reading: ReadOptions, out: Path | None) -> None:
    """Write a row for each row that is read, to `out` or else to standard output."""
    source = click.open_file("-", encoding=reading.encoding or "utf-8")
    # One character more than the limit shows that a line exceeds it.
    lines = iter(partial(source.readline, LONGEST_LINE + 1), "")
    rows = RowStream(lines, roles_for(model, roles), reading)
    require_channels(model, rows)
    header = [guarded(name) for name in _header(model, rows, roles)]
    with _opened(out) as file:
        for cells in chain([header], _answers(model, rows)):
            text = "".join(cell for cell in cells if isinstance(cell, str))
            row_writer(file, delimiter_of(out), text).writerow(cells)
            file.flush()


def _answers(model: Model, rows: RowStream) -> Iterator[list[Any]]:
    """Yield an output row for each input row, with a separate tracker for each sequence."""
    trackers: dict[str | None, Tracker] = {}  # the least recently used comes first
    watch = _Watch(model, rows)
    for row in rows:
        trackers[row.sequence] = (
            trackers.pop(row.sequence) if row.sequence in trackers else Tracker(model)
        )
        if len(trackers) > _MOST_SEQUENCES:
            del trackers[next(iter(trackers))]
            warn(
                f"standard input has more than {_MOST_SEQUENCES:,} sequences. Those that have "
                "waited longest are forgotten, and start afresh if their labels come again."
            )
        yield _answer(trackers[row.sequence], row, watch)
    watch.judge()


class _Watch:
    """A monitor that warns, once per cause, of batches of rows unlike the training data."""

    def __init__(self, model: Model, rows: RowStream) -> None:
        self.model, self.training = model, training_of(model)
        self.rows_since_gap = WeakKeyDictionary[Tracker, int]()
        self.labels = [f"input {name!r}" for name in rows.input_names]
        self.labels += [f"covariate {name!r}" for name in rows.covariate_names]
        self.batch: list[tuple[StreamRow, float]] = []
        self.told: set[str] = set()

    def add(self, row: StreamRow, tracker: Tracker, log_density: float) -> None:
        """Add the row that `tracker` has just taken, and check the batch once it is full."""
        n_whole = 0 if np.isnan(row.y).any() else self.rows_since_gap.get(tracker, 0) + 1
        self.rows_since_gap[tracker] = n_whole
        is_usual = has_a_usual_density(self.model, tracker.n_samples - 1, n_whole)
        self.batch.append((row, log_density if is_usual else math.nan))
        if len(self.batch) == _JUDGED_ROWS:
            self.judge()

    def judge(self) -> None:
        """Check the rows added since the last call against the training data."""
        batch, self.batch = self.batch, []
        if not (batch and self.training):
            return
        channels = np.array([np.r_[row.u, row.covariates] for row, _ in batch])
        densities = np.array([density for _, density in batch])

        def row_label(place: int) -> str:
            return str(batch[place][0].number)

        faults = list(range_faults(self.training, channels, self.labels, row_label))
        faults += [
            ("density", text) for text in density_faults(self.training, densities, row_label)
        ]
        for cause, fault in faults:
            if cause not in self.told:
                self.told.add(cause)
                warn(fault)


@contextmanager
def _opened(out: Path | None) -> Iterator[TextIO]:
    """Yield `out` opened for writing, or standard output if it is None.

    The file is not written atomically: the rows so far must be readable, and survive an error.
    """
    if out is None:
        yield sys.stdout
        return
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.open("w", encoding="utf-8", newline="") as file:
        yield file


def _header(model: Model, rows: RowStream, roles: Roles) -> list[str]:
    names = ["sequence", "step"] if roles.sequence else ["step"]
    names += [rows.time_name] if rows.time_name else []
    names += ["mode", *(f"p_mode_{mode}" for mode in range(model.n_modes))]
    for name in rows.output_names:
        names += [name, f"{name}_predicted", f"{name}_predicted_sd"]
    if model.mode_names:
        names.append("mode_name")
    return list(assemble([(name, np.empty(0)) for name in (*names, "log_density")]))


def _answer(tracker: Tracker, row: StreamRow, watch: _Watch) -> list[Any]:
    """Update the tracker with one input row, and return the cells of the output row."""
    step = tracker.n_samples
    try:
        now = tracker.update(row.y, row.u, covariates=row.covariates)
    except InputError as error:
        raise InputError(f"standard input, row {row.number}: {error}") from None
    watch.add(row, tracker, now.log_density)
    deviations = np.sqrt(now.prediction_covariance.diagonal())
    outputs = np.column_stack([row.y, now.prediction, deviations]).ravel().tolist()
    mode, mode_names = int(now.mode_probabilities.argmax()), tracker.model.mode_names
    return [
        *([] if row.sequence is None else [guarded(row.sequence)]),
        step,
        *([] if row.stamp is None else [row.stamp if is_number(row.stamp) else guarded(row.stamp)]),
        mode,
        *now.mode_probabilities.tolist(),
        *(None if math.isnan(value) else value for value in outputs),
        *([guarded(mode_names[mode])] if mode_names else []),
        now.log_density,
    ]
