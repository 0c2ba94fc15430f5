"""The `jmls apply` command, which finds the modes in new data with a saved model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jmls.cli import options
from jmls.cli.destinations import require_free_table
from jmls.cli.messages import plain_messages
from jmls.cli.modelling import renaming_covariates

if TYPE_CHECKING:
    from jmls.io.table import ReadOptions

_DASH = Path("-")
_FILE_OR_DASH = click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path)


@click.command(short_help="Find the modes in new data with a saved model.")
@options.model_argument
@click.argument("files", metavar="DATA...", nargs=-1, required=True, type=_FILE_OR_DASH)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    help="The table to write: .csv, .tsv or .xlsx. Rows of standard input need none.",
)
@options.overwrite_option
@options.renaming_inputs
@options.renaming_outputs
@renaming_covariates
@options.time_option
@options.sequence_option
@options.seed_option
@options.reading_options
def apply(
    model_file: Path,
    files: tuple[Path, ...],
    out: Path | None,
    overwrite: bool,
    seed: int,
    reading: "ReadOptions",
    **roles: Any,
) -> None:
    """Write the mode probabilities and one-step predictions of MODEL for DATA.

    The table is like the modes.csv of `jmls fit`. The log-likelihood and the prediction errors
    are printed.

    With - as DATA, each row of standard input is answered at once, from the rows so far.
    """
    from jmls.analysis.residuals import predict_one_step
    from jmls.cli.columns import read_for, tell_mode_names, write_modes
    from jmls.cli.follow import follow
    from jmls.io.measurements import Roles
    from jmls.io.writing import check_destination
    from jmls.model.model import Model
    from jmls.queries.familiarity import unlike_training
    from jmls.queries.smoothing import smooth
    from jmls.support.errors import warn_of

    out = None if out == _DASH else out
    if _DASH in files:
        if len(files) > 1 or (out and out.suffix.lower() == ".xlsx"):
            raise click.UsageError("Standard input must be the only DATA, and --out a text table.")
        with plain_messages():
            if out:
                require_free_table(out, [model_file], overwrite)
            follow(Model.load(model_file), Roles(**roles), reading, out)
        return
    if out is None:
        raise click.UsageError("Missing option '--out': the table to write.")
    with plain_messages():
        require_free_table(out, [model_file, *files], overwrite)
        model = Model.load(model_file)
        measurements = read_for(model, files, Roles(**roles), reading)
        data = measurements.as_data()
        check_destination(out, len(data))
        predicted = predict_one_step(model, data)
        warn_of(unlike_training(model, data, predicted.log_densities))
        probabilities = smooth(model, data, seed=seed).mode_probabilities
        write_modes(out, model, measurements, probabilities, predicted)
        tell_mode_names(model)
        click.echo(
            f"Log-likelihood: {predicted.log_likelihood:.2f} "
            f"over {predicted.n_measured:,} measured steps"
        )
        for name, error in zip(measurements.output_names, predicted.rms_errors, strict=True):
            score = f"{error:.4g}" if error >= 0 else "too few measurements"
            click.echo(f"One-step RMS error of {name}: {score}")
        click.echo(f"Wrote {out}")
