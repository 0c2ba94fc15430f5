"""The `jmls simulate` command, which draws data from a saved model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jmls.cli import options
from jmls.cli.destinations import require_free_table
from jmls.cli.messages import plain_messages
from jmls.cli.modelling import renaming_covariates

if TYPE_CHECKING:
    from jmls.io.table import ReadOptions


@click.command(short_help="Draw data from a saved model.")
@options.model_argument
@click.argument("file", metavar="[INPUTS]", required=False, type=options.EXISTING_FILE)
@click.option(
    "--steps",
    type=click.IntRange(min=1),
    metavar="N",
    help="The number of time steps.  [default: the rows of INPUTS]",
)
@options.table_destination
@options.renaming_inputs
@renaming_covariates
@options.seed_option
@options.reading_options
def simulate(
    model_file: Path,
    file: Path | None,
    steps: int | None,
    out: Path,
    overwrite: bool,
    seed: int,
    reading: "ReadOptions",
    **roles: Any,
) -> None:
    """Draw modes and outputs from MODEL, driven by the table INPUTS.

    Without that table, each input and covariate is white noise of variance 1.
    """
    import numpy as np

    from jmls.cli.columns import read_planned_inputs
    from jmls.cli.step_table import assemble, mode_name_columns, named_columns
    from jmls.io.measurements import Roles
    from jmls.io.writing import check_destination, write_table
    from jmls.model import lags
    from jmls.model.model import Model
    from jmls.support import memory

    with plain_messages():
        require_free_table(out, [model_file, file], overwrite)
        model = Model.load(model_file)
        output_names, input_names = lags.channel_names(model)
        given_names = input_names + lags.covariate_labels(model)
        u, covariates = read_planned_inputs(model, file, steps, Roles(**roles), reading)
        n_steps = len(u)
        check_destination(out, n_steps)
        width = 8 + 3 * (model.n_states + model.n_outputs + len(given_names))
        memory.require(8 * n_steps * width, f"a simulation of {n_steps:,} steps")
        is_noise = file is None and bool(given_names)
        if is_noise:  # a separate random stream keeps it independent of the model's noise
            noise = np.random.default_rng([seed, 1]).standard_normal((n_steps, len(given_names)))
            u, covariates = np.hsplit(noise, [len(input_names)])
        run = model.simulate(u, covariates=covariates, seed=seed)

        times = np.round(np.arange(n_steps) * model.dt, 12 - int(np.log10(n_steps * model.dt)))
        columns = [("time", times), ("mode", run.modes)]
        columns += named_columns(given_names + output_names, np.hstack([u, covariates, run.y]))
        columns = list(assemble(columns, reserved=given_names + output_names).items())
        write_table(out, assemble(columns + mode_name_columns(model, run.modes)))
        remark = ", with white noise as input" if is_noise else ""
        click.echo(f"Wrote {n_steps:,} steps to {out}{remark}")
