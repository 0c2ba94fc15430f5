"""The `jmls forecast` command, which forecasts the outputs with a saved model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jmls.cli import options
from jmls.cli.destinations import require_free_table
from jmls.cli.messages import plain_messages
from jmls.cli.modelling import renaming_covariates
from jmls.support.errors import InputError

if TYPE_CHECKING:
    from jmls.io.table import ReadOptions


@click.command(short_help="Forecast the outputs with a saved model.")
@options.model_argument
@click.argument("file", metavar="DATA", type=options.EXISTING_FILE)
@click.option("--future", type=options.EXISTING_FILE, help="A table of the inputs to come.")
@click.option(
    "--steps",
    type=click.IntRange(min=1),
    metavar="N",
    help="How far to forecast.  [default: the rows of --future]",
)
@click.option(
    "--level",
    type=options.Number(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The probability of the intervals.",
)
@options.table_destination
@options.renaming_inputs
@options.renaming_outputs
@renaming_covariates
@options.seed_option
@options.reading_options
def forecast(
    model_file: Path,
    file: Path,
    future: Path | None,
    steps: int | None,
    level: float,
    out: Path,
    overwrite: bool,
    seed: int,
    reading: "ReadOptions",
    **roles: Any,
) -> None:
    """Forecast the steps that follow DATA, with intervals and mode probabilities."""
    import numpy as np

    from jmls.cli.columns import read_for, read_planned_inputs, tell_mode_names
    from jmls.cli.step_table import assemble, mode_name_columns, probability_columns
    from jmls.io.measurements import Roles
    from jmls.io.writing import check_destination, write_table
    from jmls.model.model import Model
    from jmls.queries import forecasting

    with plain_messages():
        require_free_table(out, [model_file, file, future], overwrite)
        model = Model.load(model_file)
        if model.n_plain_inputs + model.n_covariates and future is None:
            kind = "inputs" if model.n_plain_inputs else "covariates"
            raise InputError(f"the model has {kind}: give their coming values with --future")
        future_u, covariates = read_planned_inputs(model, future, steps, Roles(**roles), reading)
        check_destination(out, len(future_u))
        data = read_for(model, [file], Roles(**roles), reading)
        ahead = forecasting.forecast(
            model,
            data.as_data(),
            future_u=future_u,
            future_covariates=covariates,
            level=level,
            seed=seed,
        )

        columns = [("steps_ahead", np.arange(1, len(future_u) + 1))]
        for place, name in enumerate(data.output_names):
            for part in ("mean", "lower", "upper"):
                columns.append((f"{name}_{part}", getattr(ahead, part)[:, place]))
        columns += probability_columns(ahead.mode_probabilities)
        columns += mode_name_columns(model, ahead.mode_probabilities.argmax(axis=1))
        write_table(out, assemble(columns))
        tell_mode_names(model)
        click.echo(f"Wrote {len(future_u):,} steps to {out}")
