"""What every reader of a table file takes and returns."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.data.names import shortened


class TableWarning(UserWarning):
    """The file was read, but part of it was skipped or could have been meant another way."""


class ColumnsNotFound(ValueError):
    """The table lacks a column that was asked for. `n_found` is how many of them it has."""

    def __init__(self, message: str, n_found: int = 0) -> None:
        super().__init__(message)
        self.n_found = n_found


@dataclass(frozen=True)
class ReadOptions:
    """Answers to what a file can leave ambiguous. None means: tell it from the file."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    empty_rows: str | None = None  # "skip" or "missing"
    missing: tuple[str, ...] = ()  # further spellings of a missing value


@dataclass(frozen=True)
class Request:
    """The columns to read. Each entry is one name, or several with commas between them."""

    entries: tuple[str, ...]
    outputs: tuple[str, ...] = ()  # the entries that may be missing for a whole time step
    options: ReadOptions = ReadOptions()


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of one column as the file holds them, and where they stand in it."""

    name: str
    cells: Sequence[Any] | np.ndarray
    rows: np.ndarray  # as an editor or a spreadsheet numbers them
    source: str
    decimal_marks: str = "."  # the marks that the rest of the file leaves possible

    def where(self, index: int) -> str:
        """How a message refers to a cell."""
        return f"{self.source}, row {self.rows[index]}, column {self.name!r}"


# For each entry of a request, the columns that it names.
Table = dict[str, list[Column]]


def text_of(cell: Any) -> str:
    """A cell as text without padding. Whole numbers have no decimals."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return "" if cell is None else str(cell).strip()


def quoted(cell: Any) -> str:
    """A cell as a message shows it."""
    return shortened(text_of(cell))


def warn(message: str) -> None:
    """Issue a TableWarning."""
    warnings.warn(message, TableWarning, stacklevel=2)
