"""The page that sets the intervals of particle Gibbs beside those of a fit."""

import pandas as pd

from jmls.reporting.pages import number, write_page
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.text import columns, interval, write_lines


def write_gibbs_page(path: FilePath, text_path: FilePath, table: pd.DataFrame) -> None:
    """Write the page, and the same table as lines for the terminal."""
    rows = [
        {
            "Quantity": row["quantity"].replace("_", " "),
            "Mode": str(row["mode"]),
            "True value": number(row["truth"]),
            "Maximum likelihood": interval(row["estimate"], row["lower"], row["upper"]),
            "Particle Gibbs": interval(row["gibbs_median"], row["gibbs_lower"], row["gibbs_upper"]),
        }
        for row in table.to_dict("records")
    ]
    write_page(path, "gibbs.html", rows=rows)
    lines = columns([list(rows[0]), *(list(row.values()) for row in rows)])
    write_lines(text_path, [*lines, "Brackets hold 95% intervals."])
