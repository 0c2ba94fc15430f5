"""From table files to the arrays that a model takes, and from its answers back to a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jmls.analysis.validation import OneStep
from jmls.io.measurements import Measurements, Roles, read_measurements
from jmls.io.step_table import mode_table
from jmls.io.table import ReadOptions, warn
from jmls.io.writing import write_table
from jmls.model.lags import Lags, channel_names, with_lags
from jmls.model.model import Model
from jmls.support import memory
from jmls.support.checks import Array

_DT_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Sequences:
    """Measurements, with any lags among the inputs. `complete` marks rows that have them all."""

    data: Measurements
    ys: list[Array]
    us: list[Array]
    complete: np.ndarray

    @classmethod
    def of(cls, data: Measurements, n_lags: int) -> "Sequences":
        """Add `n_lags` lags to each recording."""
        ys, us = [r.y for r in data.recordings], [r.u for r in data.recordings]
        if n_lags == 0:
            return cls(data, ys, us, np.ones(sum(map(len, ys)), dtype=bool))
        if n_lags >= max(map(len, ys)):
            raise ValueError(f"{n_lags:,} lags need more than the {max(map(len, ys)):,} rows here")
        lagged = [with_lags(y, u, n_lags) for y, u in zip(ys, us, strict=True)]
        n_lost = sum(
            (~complete & ~np.isnan(y).all(axis=1))[n_lags:].sum()
            for y, (_, _, complete) in zip(ys, lagged, strict=True)
        )
        if n_lost:
            warn(f"{n_lost:,} row(s) are not used, because an output is missing among their lags")
        ys, us, completes = map(list, zip(*lagged, strict=True))
        return cls(data, ys, us, np.concatenate(completes))

    @property
    def inputs(self) -> list[Array] | None:
        """The `u` argument of the library."""
        return self.us if self.us[0].shape[1] else None

    @property
    def modes(self) -> list[np.ndarray] | None:
        """The `modes` argument of the library."""
        return [r.modes for r in self.data.recordings if r.modes is not None] or None

    def write_modes(self, path: Path, probabilities: list[Array], predicted: OneStep) -> None:
        """Write the table of mode probabilities and predictions."""
        means, deviations = (
            np.where(self.complete[:, None], values, np.nan)
            for values in (predicted.means, predicted.deviations)
        )
        write_table(path, mode_table(self.data, np.concatenate(probabilities), means, deviations))


def read_for(
    model: Model,
    paths: Sequence[Path],
    roles: Roles,
    reading: ReadOptions,
    *,
    with_outputs: bool = True,
) -> Measurements:
    """Read the columns of a saved model: those in `roles`, or else those that it names."""
    outputs, inputs = channel_names(model)
    if not with_outputs:
        outputs = []
    roles = replace(
        roles, outputs=roles.outputs or tuple(outputs), inputs=roles.inputs or tuple(inputs)
    )
    data = read_measurements(paths, roles, reading)
    for kind, given, own in (
        ("output", data.output_names, outputs),
        ("input", data.input_names, inputs),
    ):
        if len(given) != len(own):
            raise ValueError(
                f"the model has {len(own)} {kind}(s), but --{kind}s names {len(given)} column(s)"
            )
    # A model fitted without a time column has dt = 1, which says nothing.
    if data.dt and model.dt != 1 and abs(data.dt / model.dt - 1) > _DT_TOLERANCE:
        warn(f"the time step is {data.dt:.6g} in these data, but {model.dt:.6g} in the model")
    return data


def read_sequences(
    model: Model, paths: Sequence[Path], roles: Roles, reading: ReadOptions
) -> Sequences:
    """The same, with the model's lags."""
    return Sequences.of(read_for(model, paths, roles, reading), Lags.of(model).order)


def read_planned_inputs(
    model: Model,
    path: Path | None,
    n_steps: int | None,
    names: tuple[str, ...],
    reading: ReadOptions,
) -> Array:
    """The inputs of a run: the first `n_steps` rows of a file, or no columns without a file."""
    if path is None:
        if n_steps is None:
            raise ValueError("give the number of time steps with --steps")
        memory.require(8 * n_steps * (model.n_outputs + 2), f"a table of {n_steps:,} steps")
        return np.empty((n_steps, 0))
    if Lags.of(model).n_external == 0:
        raise ValueError(f"the model has no input: give --steps instead of {path}")
    u = read_for(model, [path], Roles(inputs=names), reading, with_outputs=False).recordings[0].u
    if n_steps is not None and n_steps > len(u):
        raise ValueError(f"--steps is {n_steps:,}, but {path} has only {len(u):,} rows")
    return u[:n_steps]
