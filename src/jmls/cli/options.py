"""Option types, and the options that several commands share."""

import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_MOST_ORDERS = 100


class Name(click.ParamType):
    """A column name, read as UTF-8 if the locale could not decode the command line."""

    name = "name"

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        with suppress(UnicodeError):
            value = value.encode("utf-8", "surrogateescape").decode("utf-8")
        if not value.strip(", "):
            self.fail("the name is empty", param, ctx)
        return value


class Number(click.FloatRange):
    """A finite number in a range."""

    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number", param, ctx)
        return number


class Orders(click.ParamType):
    """Whole numbers, written as 2, as 1-3 or as 1,2,4."""

    name = "n"

    def __init__(self, least: int) -> None:
        self.least = least

    def convert(self, value: Any, param: Any, ctx: Any) -> list[int]:
        orders: set[int] = set()
        for part in str(value).split(","):
            match = re.fullmatch(r"\s*([0-9]{1,18})\s*(?:(?:[-–:]|\.\.)\s*([0-9]{1,18})\s*)?", part)
            span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
            if not span or span[0] < self.least:
                self.fail(
                    f"{value!r} must be a whole number of at least {self.least}, "
                    "a range such as 1-3, or a list such as 1,2,4",
                    param,
                    ctx,
                )
            if len(span) > _MOST_ORDERS:
                self.fail(f"{value!r} spans more than {_MOST_ORDERS} candidates", param, ctx)
            orders.update(span)
        return sorted(orders)


class Assignment(click.ParamType):
    """MATRIX=VALUE, where the value is a number or nested lists in JSON."""

    name = "matrix=value"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[str, Any]:
        name, _, text = value.partition("=")
        with suppress(ValueError):
            return name.strip(), float(text)
        with suppress(ValueError, RecursionError):
            return name.strip(), json.loads(re.sub(r"(?i)\b(nan|null)\b", "NaN", text))
        self.fail(f"{value!r} must look like D=0 or C=[[1,nan]]", param, ctx)


def stacked(*decorators: Decorator) -> Decorator:
    """Combine several decorators into one, in the order in which they would be written."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def columns_option(flag: str, text: str, *, required: bool = False) -> Decorator:
    """Return an option that takes column names, separated by commas or by repeating it."""
    return click.option(
        flag, type=Name(), metavar="NAMES", multiple=True, required=required, help=text
    )


def _as_read_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a command so that it gets the reading options as one `ReadOptions`, `reading`."""

    @wraps(command)
    def run(**arguments: Any) -> Any:
        from jmls.io.table import ReadOptions

        keys = ("encoding", "sheet", "empty_rows", "missing", "time_format", "reverse")
        given = {key: arguments.pop(key, None) for key in keys}
        if given["time_format"] is not None and not arguments.get("time"):
            raise click.UsageError("--time-format describes the column of --time: give that too.")
        decimal = {"point": ".", "comma": ",", None: None}[arguments.pop("decimal")]
        return command(reading=ReadOptions(decimal=decimal, **given), **arguments)

    return run


# The command gets these as one argument, `reading`.
reading_options = stacked(
    click.option(
        "--sheet", type=Name(), help="The worksheet, or the file in a zip, if there are several."
    ),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1251."),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="The decimal mark, if the file leaves it open.",
    ),
    click.option(
        "--missing",
        metavar="TEXT",
        multiple=True,
        help="A further spelling of a missing value, such as -999. Can be repeated.",
    ),
    click.option(
        "--empty-rows",
        type=click.Choice(["skip", "missing"]),
        help="Whether an empty row is spacing, or a time step with no measurement.",
    ),
    click.option("--reverse", is_flag=True, help="Read the rows from the last to the first."),
    _as_read_options,
)
time_option = stacked(
    click.option("--time", type=Name(), help="The column of times. Uneven steps draw a warning."),
    click.option(
        "--time-format",
        metavar="FORMAT",
        help="The format of those times, if they leave it open, as in %d/%m/%Y, %M:%S or quarters.",
    ),
)
sequence_option = click.option(
    "--sequence", type=Name(), help="A column whose values tell separate experiments apart."
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="N",
    default=0,
    help="The seed of all random numbers.  [default: 0]",
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace earlier results.")
model_argument = click.argument("model_file", metavar="MODEL", type=EXISTING_FILE)
renaming_inputs = columns_option("--inputs", "The input columns, if not named as in the model.")
renaming_outputs = columns_option("--outputs", "The output columns, if not named as in the model.")
table_destination = stacked(
    click.option(
        "--out",
        type=click.Path(dir_okay=False, path_type=Path),
        required=True,
        help="The table to write: .csv, .tsv or .xlsx.",
    ),
    overwrite_option,
)
