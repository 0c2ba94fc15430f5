"""Writing a table that comes in parts."""

from collections.abc import Iterable

import pandas as pd

from jmls.io.writing import append_table, columns_of
from jmls.studies.jobs.store import FilePath
from jmls.support.files import write_atomically


def write_csv(path: FilePath, parts: Iterable[pd.DataFrame]) -> None:
    """Write tables with the same columns as one CSV file, holding one at a time."""
    with (
        write_atomically(path) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        for index, part in enumerate(parts):
            append_table(file, columns_of(part), ",", header=index == 0)
