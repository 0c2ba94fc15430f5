"""A stored table of claims, grouped and worded for the pages."""

from typing import Any

import pandas as pd

from jmls.reporting.pages import number
from jmls.studies.findings.claims import FAILS, HOLDS
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.results import read_table
from jmls.studies.pages.text import interval

_TEXTS = ("of", "note", "budget", "first_system_budget", "condition")


def read_claims(path: FilePath) -> pd.DataFrame:
    return read_table(path, _TEXTS)


def by_claim(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Each claim's first row, with all of its rows under `measured`."""
    claims = []
    for _, group in table.groupby("claim", sort=False):
        rows = group.to_dict("records")
        for row in rows:
            row["across"] = interval(row["value"], row["low"], row["high"], show=figure)
            row["first"] = figure(row["first_system"])
            row["median"] = figure(row["value"])
        claims.append(rows[0] | {"measured": rows, "tone": tone(rows[0]["verdict"])})
    return claims


def figure(value: float) -> str:
    """Two digits, but two decimals from 0.1 to 10, where the bounds lie."""
    return f"{value:.2f}" if 0.1 <= value < 10 else number(value, 2)


def tone(verdict: str) -> str:
    """The class by which a page colours a verdict."""
    return {HOLDS: "good", FAILS: "bad"}.get(verdict, "unclear")
