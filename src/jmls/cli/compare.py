"""The `jmls compare` command, which scores a saved model's simulation of some data."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jmls.cli import options
from jmls.cli.destinations import require_free
from jmls.cli.messages import plain_messages
from jmls.cli.modelling import renaming_covariates

if TYPE_CHECKING:
    from jmls.io.table import ReadOptions

_PICTURES = (".png", ".pdf", ".svg")


@click.command(short_help="Score a saved model's simulation of some data.")
@options.model_argument
@click.argument("files", metavar="DATA...", nargs=-1, required=True, type=options.EXISTING_FILE)
@click.option(
    "--warmup",
    type=click.IntRange(min=0),
    metavar="N",
    help="The first rows of a sequence, which only tell the state.  [default: up to 50]",
)
@click.option(
    "--horizon",
    type=click.IntRange(min=1),
    metavar="N",
    help="Predict this many steps ahead.  [default: a free run]",
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Draw the comparison into this .png, .pdf or .svg file.",
)
@options.overwrite_option
@options.renaming_inputs
@options.renaming_outputs
@renaming_covariates
@options.time_option
@options.sequence_option
@options.seed_option
@options.reading_options
def compare(
    model_file: Path,
    files: tuple[Path, ...],
    warmup: int | None,
    horizon: int | None,
    plot: Path | None,
    overwrite: bool,
    seed: int,
    reading: "ReadOptions",
    **roles: Any,
) -> None:
    """Simulate MODEL from the inputs in DATA, and print how near the outputs it comes."""
    from jmls.cli.columns import read_for
    from jmls.io.measurements import Roles
    from jmls.model.model import Model
    from jmls.plotting.style import save_figure
    from jmls.queries import comparison

    if plot and plot.suffix.lower() not in _PICTURES:
        raise click.UsageError(f"--plot must end in {', '.join(_PICTURES)}.")
    with plain_messages():
        if plot:
            require_free([plot], [model_file, *files], overwrite, "--plot")
        model = Model.load(model_file)
        data = read_for(model, files, Roles(**roles), reading).as_data()
        check = comparison.compare(model, data, warmup=warmup, horizon=horizon, seed=seed)
        click.echo(str(check))
        if plot:
            save_figure(comparison.plot_comparison(check), [plot])
            click.echo(f"Wrote {plot}")
