"""The tables that the commands write, with one row for each time step."""

from collections.abc import Iterable, Sequence

import numpy as np

from jmls.io.measurements import Measurements
from jmls.model.model import Model
from jmls.support.checks import Array

Columns = list[tuple[str, np.ndarray]]


def named_columns(names: Sequence[str], values: Array, pattern: str = "{}") -> Columns:
    """Return the columns of a matrix, each named by putting its name into `pattern`."""
    return [(pattern.format(name), column) for name, column in zip(names, values.T, strict=True)]


def probability_columns(probabilities: Array) -> Columns:
    """Return a column of probabilities, `p_mode_k`, for each mode k."""
    modes = [str(mode) for mode in range(probabilities.shape[1])]
    return named_columns(modes, probabilities, "p_mode_{}")


def mode_name_columns(model: Model, modes: np.ndarray) -> Columns:
    """Return a column with the names of these modes, or no column if the model has no names."""
    if not model.mode_names:
        return []
    return [("mode_name", np.array(model.mode_names, dtype=object)[modes])]


def assemble(columns: Columns, reserved: Iterable[str] = ()) -> dict[str, np.ndarray]:
    """Return the columns by name, with underscores added to a name that is taken or `reserved`.

    Each reserved name goes to the last column that asks for it.
    """
    table: dict[str, np.ndarray] = {}
    last = {name: place for place, (name, _) in enumerate(columns)}
    owners = {name: last.get(name) for name in reserved}
    for place, (name, values) in enumerate(columns):
        while name in table or owners.get(name, place) != place:
            name += "_"
        table[name] = values
    return table


def mode_table(
    model: Model, data: Measurements, probabilities: Array, means: Array, deviations: Array
) -> dict[str, np.ndarray]:
    """Return a table of each row's position, its mode, and its outputs with their predictions.

    The predictions are one step ahead, with the given `means` and standard `deviations`.
    """
    recordings = data.recordings
    lengths = [len(recording.y) for recording in recordings]
    columns: Columns = []
    if len(recordings) > 1:
        labels = np.array([recording.label for recording in recordings], dtype=object)
        columns.append(("sequence", labels.repeat(lengths)))
    columns.append(("step", np.concatenate([np.arange(length) for length in lengths])))
    if data.time_name:
        stamps = [recording.stamps for recording in recordings if recording.stamps is not None]
        columns.append((data.time_name, np.concatenate(stamps)))
    modes = probabilities.argmax(axis=1)
    columns += [("mode", modes), *probability_columns(probabilities)]
    y = np.concatenate([recording.y for recording in recordings])
    for place, name in enumerate(data.output_names):
        columns.append((name, y[:, place]))
        columns.append((f"{name}_predicted", means[:, place]))
        columns.append((f"{name}_predicted_sd", deviations[:, place]))
    return assemble(columns + mode_name_columns(model, modes))
