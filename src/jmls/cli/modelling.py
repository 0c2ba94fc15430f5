"""The options that say what kind of model is wanted. Each is an argument of `jmls.fit`."""

from typing import Any

import click

from jmls.cli import options

_ARGUMENTS = (
    *("delay", "switch_on", "focus", "dwell_time", "noise", "noise_covariance", "shrinkage"),
    *("fixed", "shared", "offsets"),
)

renaming_covariates = options.columns_option(
    "--covariates", "The covariate columns, if not named as in the model."
)
model_options = options.stacked(
    click.option(
        "--delay",
        type=options.Orders(0),
        help="The inputs act this many steps late. A range or list ranks the candidates.",
    ),
    options.columns_option("--covariates", "Columns that drive the switches."),
    options.columns_option(
        "--switch-on", "What else drives them: state, inputs, outputs, or names of channels."
    ),
    click.option(
        "--focus",
        type=click.Choice(["prediction", "simulation"]),
        default="prediction",
        show_default=True,
        help="Maximum likelihood, or the best free run.",
    ),
    click.option(
        "--dwell-time",
        type=options.Number(1, min_open=True),
        metavar="STEPS",
        help="About how long a mode lasts. It keeps modes from flickering.",
    ),
    click.option(
        "--noise",
        type=click.Choice(["gaussian", "student-t"]),
        help="student-t discounts outliers.  [default: gaussian]",
    ),
    click.option(
        "--noise-covariance",
        type=click.Choice(["full", "diagonal"]),
        default="full",
        show_default=True,
        help="diagonal suits many outputs.",
    ),
    click.option(
        "--shrinkage",
        type=options.Number(0),
        metavar="ROWS",
        help="With no state, pull the modes together with the weight of this many rows.",
    ),
    click.option(
        "--fixed",
        type=options.Assignment(),
        multiple=True,
        help="Hold a matrix at a value, as in D=0. nan entries stay free. Can be repeated.",
    ),
    click.option(
        "--shared",
        metavar="MATRICES",
        multiple=True,
        help="Matrices equal in all modes, as in Q,R.",
    ),
    click.option(
        "--offsets/--no-offsets",
        default=True,
        help="Whether each mode has constants in its equations.  [default: offsets]",
    ),
)


def take_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """Remove these options from `given`, and return them as `jmls.fit` takes them."""
    taken = {name: given.pop(name) for name in _ARGUMENTS}
    if len(dict(taken["fixed"])) < len(taken["fixed"]):
        raise click.UsageError("--fixed names one matrix twice.")
    return taken | {
        "fixed": dict(taken["fixed"]),
        "shared": tuple(" ".join(taken["shared"]).replace(",", " ").split()),
        "switch_on": taken["switch_on"] or None,
    }
