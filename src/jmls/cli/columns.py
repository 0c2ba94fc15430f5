"""Reading a model's columns from table files, and writing its results as a table."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from jmls.analysis.residuals import OneStep
from jmls.cli.step_table import mode_table
from jmls.data.time_steps import other_step
from jmls.io.measurements import Measurements, Roles, read_measurements
from jmls.io.stream import RowStream
from jmls.io.table import ReadOptions
from jmls.io.writing import write_table
from jmls.model.lags import channel_names, covariate_labels
from jmls.model.model import Model
from jmls.support import memory
from jmls.support.checks import Array
from jmls.support.errors import InputError, warn_of


def tell_step(measurements: Measurements) -> None:
    """Print the time step that was read, if there is a time column."""
    if sentence := measurements.describe_step():
        click.echo(sentence)


def tell_mode_names(model: Model) -> None:
    """Print the name of each mode that has one."""
    for mode, name in enumerate(model.mode_names or ()):
        if name:
            click.echo(f"Mode {mode} is {name!r}.")


def write_modes(
    path: Path, model: Model, measurements: Measurements, probabilities: Array, predicted: OneStep
) -> None:
    """Write the table of mode probabilities and predictions."""
    table = mode_table(model, measurements, probabilities, predicted.means, predicted.deviations)
    write_table(path, table)


def roles_for(model: Model, roles: Roles) -> Roles:
    """Return `roles`, with the model's channel names wherever the options name no columns."""
    outputs, inputs = channel_names(model)
    return replace(
        roles,
        outputs=roles.outputs or tuple(outputs),
        inputs=roles.inputs or tuple(inputs),
        covariates=roles.covariates or tuple(covariate_labels(model)),
    )


def require_channels(
    model: Model, found: Measurements | RowStream, *, with_outputs: bool = True
) -> None:
    """Raise InputError unless the numbers of outputs, inputs and covariates match the model."""
    for kind, given, count in (
        ("output", found.output_names, model.n_outputs if with_outputs else 0),
        ("input", found.input_names, model.n_plain_inputs),
        ("covariate", found.covariate_names, model.n_covariates),
    ):
        if len(given) != count:
            raise InputError(
                f"the model has {count} {kind}(s), but --{kind}s names {len(given)} column(s)"
            )


def read_for(
    model: Model,
    paths: Sequence[Path],
    roles: Roles,
    reading: ReadOptions,
    *,
    with_outputs: bool = True,
) -> Measurements:
    """Read the columns that a saved model needs from the data files."""
    roles = roles_for(model, roles)
    roles = roles if with_outputs else replace(roles, outputs=())
    data = read_measurements(paths, roles, reading, heavy_tails=model.degrees_of_freedom < np.inf)
    require_channels(model, data, with_outputs=with_outputs)
    tell_step(data)
    warn_of(other_step(model.dt, data.dt))
    return data


def read_planned_inputs(
    model: Model, path: Path | None, n_steps: int | None, roles: Roles, reading: ReadOptions
) -> tuple[Array, Array]:
    """Return the inputs and covariates for a simulation or a forecast.

    They are the first `n_steps` rows of the file. Without a file, both arrays have no columns.
    """
    if path is None:
        if n_steps is None:
            raise InputError("give the number of time steps with --steps")
        memory.require(8 * n_steps * (model.n_outputs + 2), f"a table of {n_steps:,} steps")
        return np.empty((n_steps, 0)), np.empty((n_steps, 0))
    if model.n_plain_inputs + model.n_covariates == 0:
        raise InputError(f"the model has no input: give --steps instead of {path}")
    planned, *others = read_for(model, [path], roles, reading, with_outputs=False).recordings
    if others:
        raise InputError(f"{path} holds {len(others) + 1} runs, but the inputs must be one")
    if n_steps is not None and n_steps > len(planned.u):
        raise InputError(f"--steps is {n_steps:,}, but {path} has only {len(planned.u):,} rows")
    return planned.u[:n_steps], planned.covariates[:n_steps]
