"""A stored table of claims, grouped and worded for the pages."""

from typing import Any

import pandas as pd

from jmls.reporting.pages import number
from jmls.studies.findings.bounds import MEASURED, UNKNOWN
from jmls.studies.findings.claims import CONVERGENCE, FAILS, HOLDS
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.results import read_table

_TEXTS = ("of", "note", "budget", "first_system_budget", "condition")


def read_claims(path: FilePath) -> pd.DataFrame:
    return read_table(path, _TEXTS)


def by_claim(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return each claim's first row, with all of the claim's rows under `measured`."""
    claims = []
    for _, group in table.groupby("claim", sort=False):
        rows = group.to_dict("records")
        for row in rows:
            row["first"] = _in_words(row["first_system"], row["first_system_is"])
            row["median"] = _in_words(row["value"], row["value_is"])
            row["across"] = row["median"] + _brackets(row["low"], row["high"])
        first = rows[0]
        is_papers = first["kind"] != CONVERGENCE
        claims.append(
            first | {"measured": rows, "tone": tone(first["verdict"]), "is_papers": is_papers}
        )
    return claims


def _in_words(value: float, relation: str) -> str:
    if relation == MEASURED:
        return figure(value)
    if relation == UNKNOWN:
        return UNKNOWN
    return f"{relation} {figure(value)}"


def _brackets(low: float, high: float) -> str:
    if pd.isna(high) or low == high:
        return ""
    return f" [{'open' if pd.isna(low) else figure(low)}, {figure(high)}]"


def figure(value: float) -> str:
    """Format a number to two digits, or two decimals from 0.1 to 10, where the bounds lie."""
    return f"{value:.2f}" if 0.1 <= value < 10 else number(value, 2)


def tone(verdict: str) -> str:
    """Return the CSS class by which a page colours a verdict."""
    return {HOLDS: "good", FAILS: "bad"}.get(verdict, "unclear")
