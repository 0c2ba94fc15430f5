"""The page that sets the results of jmls beside those that He et al. (2023) report."""

import pandas as pd

from jmls.reporting.pages import write_page
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.text import columns, write_lines


def write_published_page(path: FilePath, text_path: FilePath, table: pd.DataFrame) -> None:
    """Write the page, and the same table as lines for the terminal."""
    records = table.to_dict("records")
    rows = [
        {
            "Experiment": row["experiment"],
            "Their best": f"{row['theirs']:.3f}",
            "jmls": f"{row['jmls']:.3f} [{row['jmls_low']:.3f}, {row['jmls_high']:.3f}]",
            "Runs": f"{row['n_runs'] - row['n_failed']}",
            "jmls is": row["verdict"],
        }
        for row in records
    ]
    notes = [
        f'In "{row["experiment"]}", our model is told more than theirs. {row["told_more"]}'
        for row in records
        if row["told_more"]
    ]
    if n_failed := table["n_failed"].sum():
        notes.append(f"{n_failed} run(s) have no score, and are left out.")
    write_page(path, "published.html", rows=rows, notes=notes)
    lines = columns([list(rows[0]), *(list(row.values()) for row in rows)])
    meaning = "The mean share of steps whose likeliest mode is right, with 95% intervals."
    write_lines(text_path, [*lines, meaning, *notes])
