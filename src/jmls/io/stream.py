"""Reading delimited rows from a stream, each as soon as its line arrives."""

import csv
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jmls.data.screening import HUGE, is_usual_mark
from jmls.io.delimited import DELIMITERS
from jmls.io.grid import check_widths, decimal_marks
from jmls.io.lookup import Header, numbered
from jmls.io.measurements import Roles, require_no_gaps
from jmls.io.numbers import is_number, marks_in_use, to_numbers
from jmls.io.rows import is_comment
from jmls.io.table import Column, ReadOptions, label_of, warn
from jmls.support.checks import Array
from jmls.support.errors import InputError

LONGEST_LINE = 10**7


class StreamRow(NamedTuple):
    """One time step of a stream. `number` is its line number, and `stamp` its unparsed time."""

    number: int
    y: Array
    u: Array
    covariates: Array
    stamp: str | None
    sequence: str | None


def _header_of(cells: list[str], is_remark: bool) -> Header:
    """Return a header, which allows names such as `column3` only if the row is surely a header.

    Otherwise a row of data could be taken for the header and lost.
    """
    is_sure = not (is_remark or any(map(is_number, cells)))
    return Header(cells, [numbered(len(cells))] if is_sure else [])


class RowStream:
    """An iterable over the rows of `lines`, in constant memory.

    The constructor reads the header and no further. Names, numbers and missing values follow the
    rules for a file, except where those need later rows: titles, units and footers are not
    recognised, and times are passed on unparsed.
    """

    def __init__(
        self,
        lines: Iterable[str],
        roles: Roles,
        options: ReadOptions,
        source: str = "standard input",
    ) -> None:
        if options.reverse:
            raise InputError(f"--reverse needs a whole file, but {source} is read row by row")
        self._options, self._source = options, source
        self._lines = self._numbered(lines)
        self._marks = ""  # the decimal mark, once a cell has shown it
        self._marked: set[str] = set()  # the columns whose fill values have drawn a warning
        self._delimiter, self._header = self._read_header(roles.entries)
        self.output_names, self.input_names, self.covariate_names = (
            tuple(self._header.search(entries)[0])
            for entries in (roles.outputs, roles.inputs, roles.covariates)
        )
        self.time_name, self._sequence_name = roles.time, roles.sequence
        for option, entry in roles.singles.items():
            if self._header.split(entry) != [entry.strip()]:
                raise InputError(f"{option} takes one column, but {entry!r} is a list")
        self._numeric = (*self.output_names, *self.input_names, *self.covariate_names)
        names = (*self._numeric, *roles.singles.values())
        self._places = {name: self._header.position(name, source) for name in names}

    def __iter__(self) -> Iterator[StreamRow]:
        names = self._header.names
        for number, line in self._lines:
            cells = self._split(number, line, self._delimiter)
            if not any(cells):
                if self._is_step(number, cells):
                    yield self._row(number, [])
            elif cells != names and not is_comment(cells[0], cells, len(names)):
                if len(cells) != len(names):
                    last = max(self._places.values())
                    check_widths(
                        [(number, cells)], self._header, last, self._source, self._delimiter
                    )
                yield self._row(number, cells)

    def _numbered(self, lines: Iterable[str]) -> Iterator[tuple[int, str]]:
        try:
            for number, line in enumerate(lines, start=1):
                if len(line) > LONGEST_LINE:
                    limit = f"{LONGEST_LINE:,} characters, the limit of a line"
                    raise InputError(f"{self._source}, row {number} is longer than {limit}")
                yield number, line.lstrip("\ufeff").rstrip("\r\n\0\x1a")
        except UnicodeError as error:
            raise InputError(
                f"{self._source} has another encoding ({error}). Give --encoding."
            ) from None

    def _split(self, number: int, line: str, delimiter: str) -> list[str]:
        if not line.strip(" "):
            return []
        if delimiter == " ":
            line = line.replace("\t", " ").strip()
        try:
            cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{self._source}, row {number} cannot be read: {error}") from None
        if cells and cells[-1].endswith("\n"):
            raise InputError(f"{self._source}, row {number}: a quote is not closed")
        return [cell.strip() for cell in cells]

    def _read_header(self, entries: tuple[str, ...]) -> tuple[str, Header]:
        """Read up to the header, and return the delimiter that finds the most names and the header.

        The header is the first line that is not a comment, or an earlier comment with all the
        names.
        """
        for number, line in self._lines:
            if not line.strip():
                continue
            is_remark = line.lstrip().startswith(("#", "%"))
            if is_remark and line.count('"') % 2:
                continue
            text = line.removeprefix("# ")
            marks = [mark for mark in DELIMITERS if mark in text] or [";"]
            if len(marks) > 1 and " " in marks:  # spaces also stand inside names
                marks.remove(" ")
            elif marks == [" "] and len(Header([text]).search(entries)[1]) == 0:
                marks = [";"]
            headers = {
                mark: _header_of(self._split(number, text, mark), is_remark) for mark in marks
            }
            delimiter = min(headers, key=lambda mark: len(headers[mark].search(entries)[1]))
            absent = headers[delimiter].search(entries)[1]
            if not absent:
                return delimiter, headers[delimiter]
            if not is_remark:
                problem = headers[delimiter].describe_absence(absent[0])
                raise InputError(
                    f"{self._source} {problem} In a stream the header must come first."
                )
        raise InputError(f"{self._source} ended before its header")

    def _is_step(self, number: int, cells: list[str]) -> bool:
        """Return whether an empty row is a step with no measurement, by the rules for a file."""
        if self._options.empty_rows:
            return self._options.empty_rows == "missing"
        if not cells and len(self._header.names) == 1:
            raise InputError(
                f"{self._source}, row {number} is empty, which is ambiguous in a lone output. "
                "Give --empty-rows missing or --empty-rows skip."
            )
        return bool(cells) and len(self.output_names) == sum(map(bool, self._header.names))

    def _row(self, number: int, cells: list[str]) -> StreamRow:
        used = {name: cells[at] if at < len(cells) else "" for name, at in self._places.items()}
        self._marks = self._marks or marks_in_use(used[name] for name in self._numeric)
        rows = np.array([number])

        def read(names: tuple[str, ...], kind: str | None = None) -> Array:
            columns = [
                Column(name, [used[name]], rows, self._source, self._marks_for(used[name]))
                for name in names
            ]
            values = np.array([to_numbers(column, self._options)[0] for column in columns])
            if kind:
                require_no_gaps(columns, values[None], kind)
            for column, value in zip(columns, values.tolist(), strict=True):
                self._warn_of_mark(column, value)
            return values

        return StreamRow(
            number,
            read(self.output_names),
            read(self.input_names, "input"),
            read(self.covariate_names, "covariate"),
            used[self.time_name] if self.time_name else None,
            label_of(used[self._sequence_name]) if self._sequence_name else None,
        )

    def _marks_for(self, cell: str) -> str:
        return self._marks or decimal_marks([cell], self._delimiter, "")

    def _warn_of_mark(self, column: Column, value: float) -> None:
        """Warn, once for each column, of a value that often stands for a missing one."""
        is_mark = abs(value) >= HUGE or (value <= -999 and is_usual_mark(value))
        if is_mark and column.name not in self._marked:
            self._marked.add(column.name)
            warn(
                f"{column.where(0)}: {value:.10g} often marks a missing value. "
                f"If it does here, give --missing={value:.10g}."
            )
