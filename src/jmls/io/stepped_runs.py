"""Lines of text that divide a table into runs, as in a simulator's export of a stepped circuit."""

import re
from bisect import bisect

from jmls.io.numbers import is_missing, is_number, is_stamp
from jmls.io.rows import Row, has_number
from jmls.io.table import quoted, text_of, warn

_TITLE = re.compile(r"(?i)\W*(step information|(run|trial|sweep|segment|experiment)\W+\d)")


def split_runs(data: list[Row], width: int, source: str) -> tuple[list[Row], dict[int, str]]:
    """Return the rows without the dividing lines, and each run's title by its line's row number.

    A line is a divider if it reads as a run's title, or if the first column restarts below it.
    """
    firsts = [text_of(cells[0]) for _, cells in data]
    sample = firsts[:: len(firsts) // 50 + 1]
    if 2 * sum(is_number(first) or is_stamp(first) for first in sample) <= len(sample):
        return data, {}
    remarks = {
        index: " ".join(" ".join(map(text_of, data[index][1])).split())
        for index, first in enumerate(firsts)
        if not first.lstrip("-+.")[:1].isdigit()
        and not (is_number(first) or is_missing(first))
        and (len(data[index][1]) != width or not has_number(data[index][1]) or first.isalpha())
    }
    top = next((index for index in range(len(data)) if index not in remarks), 0)
    origin = firsts[top : top + 2]
    dividers = {
        index
        for index, text in remarks.items()
        if (_TITLE.match(text) and index + 1 < len(data))
        or (index > top and len(set(origin)) == 2 and firsts[index + 1 : index + 3] == origin)
    }
    wordings = {re.sub(r"\d+", "", remarks[index]) for index in dividers}
    if dividers and top:  # the first run's title, which must not be mistaken for units
        is_alone = sum(map(bool, map(text_of, data[top - 1][1]))) == 1
        if is_alone or re.sub(r"\d+", "", remarks[top - 1]) in wordings:
            dividers.add(top - 1)
    titles = {data[index][0]: remarks[index] for index in sorted(dividers)}
    inner = [number for number in titles if data[top][0] < number < data[-1][0]]
    if inner:
        warn(
            f"{source}, row {inner[0]}: {quoted(titles[inner[0]])} starts a new run. "
            f"The {len(inner) + 1:,} runs are read as separate sequences."
        )
    return [row for index, row in enumerate(data) if index not in dividers], titles


def run_labels(titles: dict[int, str], row_numbers: list[int]) -> list[str]:
    """Return each row's run label: the title if all runs have distinct ones, or else a number."""
    starts, names = list(titles), ["", *titles.values()]
    runs = [bisect(starts, number) for number in row_numbers]
    if runs[0] > 0 and len(set(names)) == len(names):
        return [names[run] for run in runs]
    return [f"run {run - runs[0] + 1}" for run in runs]
