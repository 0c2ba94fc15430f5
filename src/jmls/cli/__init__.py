"""The `jmls` command. Its modules import numpy and the library only when a command runs."""

import click

from jmls.cli.apply import apply
from jmls.cli.compare import compare
from jmls.cli.fit import fit
from jmls.cli.forecast import forecast
from jmls.cli.reproduce import reproduce
from jmls.cli.simulate import simulate
from jmls.support.version import VERSION


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(VERSION, prog_name="jmls")
def main() -> None:
    """Identify jump Markov linear models: linear systems that switch between modes."""


for command in (fit, compare, apply, forecast, simulate, reproduce):
    main.add_command(command)
