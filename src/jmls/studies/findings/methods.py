"""Comparing methods by their error and likelihood, during the fits and at their end.

Each run is measured against its own system, by the limit's error and the true model's likelihood.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jmls.studies.findings.claims import RECOVERED_OVER_LIMIT
from jmls.studies.findings.curves import grid_of
from jmls.studies.findings.intervals import median_of
from jmls.studies.findings.outcomes import error_ratio
from jmls.studies.findings.runs import Runs
from jmls.studies.jobs.likelihoods import likelihood_gains
from jmls.studies.jobs.store import FilePath
from jmls.studies.plan.study import LIMIT, Study
from jmls.support.checks import Array


class Progress(NamedTuple):
    """The runs of one method in one cell, with two numbers for each of their iterates."""

    cell: str
    method: str
    runs: Runs
    ratio_to_limit: Array
    likelihood_gain: Array


def progress_of(
    study: Study,
    runs: Mapping[str, Runs],
    blocks: Mapping[str, Iterable[tuple[FilePath, FilePath]]],
) -> Iterator[Progress]:
    """Yield the progress of each method but the limit, in each cell.

    `blocks` has the pairs of fit and data files, by arm key.
    """
    for cell in study.cells:
        limit = runs[cell.arms[LIMIT].key]
        for method, arm in cell.arms.items():
            if method != LIMIT:
                own = runs[arm.key]
                gains = dict(pair for block in blocks[arm.key] for pair in likelihood_gains(*block))
                ratios = error_ratio(own.error, limit.error[limit.last][own.owner])
                in_order = np.concatenate([gains[seed] for seed in study.seeds])
                yield Progress(cell.label, method, own, ratios, in_order)


def method_curves(progress: Progress) -> pd.DataFrame:
    """Return the median ratio to the limit and likelihood gain against CPU time."""
    at = grid_of(progress.runs, "cpu_seconds")
    latest = progress.runs.latest("cpu_seconds", at)
    medians = {
        name: pd.DataFrame(getattr(progress, name)[latest]).median().to_numpy()
        for name in ("ratio_to_limit", "likelihood_gain")
    }
    return pd.DataFrame({"cell": progress.cell, "method": progress.method, "at": at} | medians)


def method_outcome(progress: Progress, runs_per_system: int) -> dict[str, Any]:
    """Return the median final ratio to the limit and likelihood gain, with their intervals."""
    last = progress.runs.last
    ratios, gains = progress.ratio_to_limit[last], progress.likelihood_gain[last]
    return {
        "cell": progress.cell,
        "method": progress.method,
        "n_runs": len(last),
        "cpu_seconds": np.median(progress.runs.cpu_seconds[last]),
        **median_of(ratios, runs_per_system).columns("ratio_to_limit"),
        **median_of(gains, runs_per_system).columns("likelihood_gain"),
        "n_near_limit": (ratios < RECOVERED_OVER_LIMIT).sum(),
        "n_beating_truth": (gains > 0).sum(),
    }
