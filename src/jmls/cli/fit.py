"""`jmls fit`: its options, and the checks that need no data."""

import math
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jmls.cli import modelling, options
from jmls.cli.destinations import require_free
from jmls.cli.messages import plain_messages
from jmls.support.files import replace_together
from jmls.support.garbage import collect_seldom
from jmls.support.spare_cores import spare_cores

if TYPE_CHECKING:
    from jmls.io.table import ReadOptions
    from jmls.model.structure import Structure

_RANGE = "A range (1-3) or a list (1,2,4) ranks the candidates."


@click.command(short_help="Fit a model to measurements in a table file.")
@click.argument("files", metavar="DATA...", nargs=-1, required=True, type=options.EXISTING_FILE)
@options.columns_option("--outputs", "The output columns, with commas between.", required=True)
@options.columns_option("--inputs", "The input columns, if there are any.")
@click.option("--modes", type=options.Orders(1), help=f"How many modes. {_RANGE}")
@click.option(
    "--states",
    type=options.Orders(0),
    help="How many latent states, or a range or list. 0 gives a switching regression.",
)
@click.option(
    "--lags",
    type=options.Orders(0),
    help="Instead of states, regress on this many earlier outputs and inputs (VAR, ARX).",
)
@click.option(
    "--structure",
    metavar="FILE.py:NAME",
    help="Instead of modes and states, a jmls.Structure in your own file. Its code is run.",
)
@click.option(
    "--rank-by",
    type=click.Choice(["bic", "held-out", "free-run"]),
    help="What chooses among several orders.  [default: bic, or free-run with --focus simulation]",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    required=True,
    help="Where to write model.json, the tables and report.html.",
)
@options.overwrite_option
@options.time_option
@options.sequence_option
@click.option(
    "--known-modes", type=options.Name(), help="A column with the mode, where it is known."
)
@modelling.model_options
@click.option(
    "--holdout",
    type=options.Number(0, 0.9),
    metavar="SHARE",
    help="The last share of the data, to score a second fit on. 0 skips it.  [default: 0.25]",
)
@click.option(
    "--holdout-sequence",
    type=options.Name(),
    help="Score on this sequence instead: a value of --sequence, or one of the files.",
)
@click.option(
    "--intervals",
    type=click.Choice(["information", "sandwich", "bootstrap", "none"]),
    help="The method behind intervals.csv.  [default: information, if that is quick]",
)
@click.option(
    "--effort",
    type=options.Number(0, min_open=True),
    default=1.0,
    show_default=True,
    help="More makes the search longer and more thorough.",
)
@click.option(
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="How many cores.  [default: all, up to OMP_NUM_THREADS]",
)
@options.seed_option
@options.reading_options
def fit(
    files: tuple[Path, ...],
    modes: list[int] | None,
    states: list[int] | None,
    lags: list[int] | None,
    structure: str | None,
    rank_by: str | None,
    intervals: str | None,
    out: Path,
    overwrite: bool,
    holdout: float | None,
    holdout_sequence: str | None,
    effort: float,
    jobs: int | None,
    seed: int,
    reading: "ReadOptions",
    **roles: Any,
) -> None:
    """Fit a jump Markov linear model to DATA: CSV, xlsx, MATLAB, HDF5, Parquet or NumPy files.

    Each row is a time step, and each file is a separate experiment.

    \b
    Example:
      jmls fit log.csv --inputs u --outputs y --modes 2 --states 1 --out fit
    """
    collect_seldom()
    cores = click.get_current_context().with_resource(spare_cores(jobs))
    cores.submit(load_library)  # a worker starts up while this process does

    from jmls.cli.fit_run import FitPlan, Targets, fit_and_write
    from jmls.io.measurements import Roles, read_measurements

    if holdout is not None and holdout_sequence is not None:
        raise click.UsageError("Give --holdout or --holdout-sequence, not both.")
    settings = modelling.take_arguments(roles) | {"effort": effort, "n_jobs": jobs, "seed": seed}
    share = 0.25 if holdout is None else holdout
    orders: dict[str, Any] = {"n_modes": modes, "n_states": states, "lags": lags}
    orders["delay"] = settings.pop("delay")
    with plain_messages() as warnings_shown:
        if structure is None:
            sizes, heavy_tails = _black_box_orders(orders), settings["noise"] == "student-t"
        else:
            settings["structure"], sizes, heavy_tails = _read_structure(structure, orders)
        ranking = rank_by and rank_by.replace("-", "_")
        plan = FitPlan(files, sizes, ranking, intervals, share, holdout_sequence, settings)
        targets = Targets.within(out)
        require_free(targets, files, overwrite)
        data = read_measurements(
            files, Roles(**roles), reading, n_modes=max(sizes["n_modes"]), heavy_tails=heavy_tails
        )
        with replace_together(targets, _tell_of_rescue) as folder:
            fit_and_write(plan, data, Targets.within(folder), warnings_shown, cores)
        click.echo(f"\nWrote {', '.join(str(path) for path in targets if path.exists())}")


def _black_box_orders(given: Mapping[str, list[int] | None]) -> dict[str, list[int]]:
    """Return the candidates for each size of the model, with 0 for what is not given."""
    has_lags = any(given["lags"] or ())
    if given["n_modes"] is None:
        raise click.UsageError("Missing option '--modes' (or '--structure').")
    if given["n_states"] is None and not has_lags:
        raise click.UsageError("Missing option '--states' (or '--lags').")
    if has_lags and given["n_states"] not in (None, [0]):
        raise click.UsageError("--lags takes the place of latent states: leave out --states.")
    return {name: sizes or [0] for name, sizes in given.items()}


def _read_structure(
    name: str, given: Mapping[str, list[int] | None]
) -> tuple["Structure", dict[str, list[int]], bool]:
    """Return the structure, its sizes unless others are given, and whether it has heavy tails."""
    from jmls.estimation.problem.structures import typical_model
    from jmls.studies.plan.own_code import load_structure

    model = typical_model(structure := load_structure(name))
    orders = {size: sizes or [getattr(model, size)] for size, sizes in given.items()}
    return structure, orders, math.isfinite(model.degrees_of_freedom)


def load_library() -> None:
    """Import the fitting code, so that a worker has it loaded before its first task."""
    import_module("jmls.cli.fit_run")


def _tell_of_rescue(folder: Path) -> None:
    """Print where the finished results are kept after a run that did not complete."""
    click.echo(f"The earlier files are as they were. What was finished is in {folder}.", err=True)
