"""Errors and warnings as short lines on standard error."""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from jmls.support.errors import DivergenceError, InputError


@contextmanager
def plain_messages() -> Iterator[list[str]]:
    """Turn the library's errors into click's, and print each distinct warning once.

    Yield the list of warnings shown, which grows as they are printed.
    """
    shown: list[str] = []

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.append(str(message))
            click.echo(f"Warning: {message}", err=True)

    if isinstance(sys.stdout, io.TextIOWrapper):  # the console may lack a name's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        try:
            yield shown
        except (InputError, DivergenceError) as error:
            raise click.ClickException(str(error)) from None
        except MemoryError as error:
            raise click.ClickException(f"out of memory. {error}".strip()) from None
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{where}{error.strerror or error}") from None
