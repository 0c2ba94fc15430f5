"""Numbers and tables as plain text."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

from jmls.reporting.pages import number
from jmls.studies.jobs.store import FilePath
from jmls.support.files import write_atomically

_PLAIN = str.maketrans({"−": "-", "–": "-", "∞": "inf"})


def interval(value: float, low: float, high: float, gap: str = " ") -> str:
    """Format an estimate, with its interval if it has one."""
    if not low < high:
        return number(value)
    return f"{number(value)}{gap}[{number(low)}, {number(high)}]"


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the rows as lines of text, with their entries aligned in columns."""
    plain = [[entry.translate(_PLAIN) for entry in row] for row in rows]
    widths = [max(map(len, column)) for column in zip_longest(*plain, fillvalue="")]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in plain]


def write_lines(path: FilePath, lines: Iterable[str]) -> None:
    with write_atomically(path) as temporary:
        temporary.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
