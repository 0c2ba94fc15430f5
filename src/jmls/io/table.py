"""The request that every table reader takes, and the table that it returns."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jmls.data.names import as_seen, shortened
from jmls.support.errors import InputError


class TableWarning(UserWarning):
    """The file was read, but part of it was skipped or could have been meant another way."""


class ColumnsNotFound(InputError):
    """The table lacks a column that was asked for. `n_found` is how many of them it has."""

    def __init__(self, message: str, n_found: int = 0) -> None:
        super().__init__(message)
        self.n_found = n_found


@dataclass(frozen=True)
class ReadOptions:
    """Options that settle what a file leaves ambiguous. None means to infer it from the file."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    empty_rows: str | None = None  # "skip" or "missing"
    missing: tuple[str, ...] = ()  # further spellings of a missing value
    time_format: str | None = None  # as for strptime, or "number"
    reverse: bool = False  # the newest row comes first


@dataclass(frozen=True)
class Request:
    """The columns to read. Each entry is one name, or several with commas between them."""

    entries: tuple[str, ...]
    outputs: tuple[str, ...] = ()  # the entries that may be missing for a whole time step
    options: ReadOptions = ReadOptions()
    wants_spare_times: bool = False


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of one column as the file holds them, and where they stand in it."""

    name: str
    cells: Sequence[Any] | np.ndarray
    rows: np.ndarray  # as an editor or a spreadsheet numbers them
    source: str
    decimal_marks: str = "."  # the decimal marks that the rest of the file allows

    def where(self, index: int) -> str:
        """Return the file, row and column of a cell, for use in a message."""
        return f"{self.source}, row {self.rows[index]}, column {self.name!r}"

    def take(self, indexes: np.ndarray) -> "Column":
        """Return a column with the cells at `indexes`, in that order."""
        cells = self.cells
        taken = cells[indexes] if isinstance(cells, np.ndarray) else [cells[i] for i in indexes]
        return replace(self, cells=taken, rows=self.rows[indexes])


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that were read, grouped by the entry of the request that names them."""

    columns: dict[str, list[Column]]
    spare_times: list[Column] = field(default_factory=list)  # unrequested, but look like times
    runs: Column | None = None  # each row's run, if lines of text divide the table

    def all(self, entries: Sequence[str]) -> list[Column]:
        return [column for entry in entries for column in self.columns[entry]]

    def one(self, entry: str | None) -> Column | None:
        return self.columns[entry][0] if entry else None

    def reversed(self) -> "Table":
        """Return the table with its rows in reverse order."""

        def turn(column: Column) -> Column:
            return replace(column, cells=column.cells[::-1], rows=column.rows[::-1])

        return Table(
            {entry: list(map(turn, group)) for entry, group in self.columns.items()},
            list(map(turn, self.spare_times)),
            self.runs and turn(self.runs),
        )


def text_of(cell: Any) -> str:
    """Return a cell as text without padding. Whole numbers have no decimals."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return "" if cell is None else str(cell).strip()


def label_of(cell: Any) -> str:
    """Return a cell as the normalised name of a sequence or a mode."""
    return as_seen(text_of(cell))


def quoted(cell: Any) -> str:
    """Return a cell's text in quotes, shortened for a message."""
    return shortened(text_of(cell))


@contextmanager
def reporting_damage(source: str, alternative: str, *also: type[BaseException]) -> Iterator[None]:
    """Turn the many kinds of error that a format's parser raises into one InputError."""
    kinds: tuple[type[BaseException], ...] = (Exception, *also)
    try:
        yield
    except MemoryError:
        raise
    except kinds as error:
        raise InputError(f"{source} is damaged or {alternative} ({error})") from None


def warn(message: str) -> None:
    """Issue a TableWarning."""
    warnings.warn(message, TableWarning, stacklevel=2)
