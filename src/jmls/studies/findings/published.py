"""The results of the studies `published-*`, beside those that He et al. (2023) report."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from jmls.studies.findings.intervals import FEWEST_RUNS

_SCORE = "mean_share_right"


class Reported(NamedTuple):
    """A result that He et al. report for their best method, and our fits to compare with it.

    `told_more` says what our model is told and theirs is not.
    """

    experiment: str
    share_right: float
    study: str
    method: str
    cell: str = ""
    told_more: str = ""


_KNOWN, _OSCILLATORS = "published-segmentation", "published-oscillators"
REPORTED = (
    Reported("Ghahramani and Hinton's, true model", 0.890, _KNOWN, "true-model", "parallel"),
    Reported("Coupled AR, true model", 0.741, _KNOWN, "true-model", "coupled"),
    *(
        Reported(f"{modes} of oscillators, true model", share, _OSCILLATORS, "true-model", modes)
        for modes, share in {
            "3 modes": 0.845,
            "7 modes": 0.842,
            "15 modes": 0.816,
            "31 modes": 0.750,
        }.items()
    ),
    Reported("Two AR(1), learnt", 0.849, "published-two-ar", "their-structure"),
    Reported("Coupled AR, learnt", 0.697, "published-coupled-ar", "black-box"),
    Reported(
        "Coupled AR, learnt with ties",
        0.697,
        "published-coupled-ar",
        "with-ties",
        told_more="The modes differ in one entry of A alone and last equally long, and the noises "
        "are uncorrelated.",
    ),
)


def comparison_table(summaries: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return a row for each reported result that the studies' summaries have a counterpart of."""
    rows = []
    for reported in REPORTED:
        summary = summaries[reported.study]
        is_own = (summary["method"] == reported.method) & (summary["cell"] == reported.cell)
        for own in summary[is_own].to_dict("records"):
            low, high = own[f"{_SCORE}_low"], own[f"{_SCORE}_high"]
            rows.append(
                {
                    "experiment": reported.experiment,
                    "theirs": reported.share_right,
                    "jmls": own[_SCORE],
                    "jmls_low": low,
                    "jmls_high": high,
                    "n_runs": own["n_runs"],
                    "n_failed": own["n_without_share_right"],
                    "verdict": _verdict(low, high, own["n_runs"], reported.share_right),
                    "told_more": reported.told_more,
                }
            )
    return pd.DataFrame(rows)


def _verdict(low: float, high: float, n_runs: int, theirs: float) -> str:
    """Return the verdict from comparing our 95% interval with their number."""
    if n_runs < FEWEST_RUNS or not low <= high:
        return "unknown (too few runs)"
    if low > theirs:
        return "ahead"
    return "behind" if high < theirs else "level"
