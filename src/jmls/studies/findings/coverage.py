"""How often the fits' intervals hold the true values."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from jmls.studies.findings.intervals import bootstrap
from jmls.studies.findings.outcomes import Outcomes
from jmls.studies.findings.runs import Runs

_COLUMNS = ("cell", "kind", "level", "n_fits", "n_intervals", "share_flagged")
_SHARES = ("share_covered", "share_covered_low", "share_covered_high")


def coverage_table(outcomes: Outcomes) -> Iterator[pd.DataFrame]:
    """Yield a row for each cell, method with `coverage`, kind of quantity and level.

    Flagged intervals count like the others. Those of one system are resampled together.
    """
    study = outcomes.study
    names, group = (
        ["method", *study.columns, *_COLUMNS, *_SHARES],
        study.settings["runs_per_system"],
    )
    yield pd.DataFrame(columns=names)
    for cell in study.cells:
        for arm in (arm for arm in cell.arms.values() if arm.settings.get("coverage")):
            counted = _counts(outcomes.runs[arm.key], len(study.seeds))
            for (kind, level), counts in sorted(counted.items()):
                by_system = counts.reshape(-1, group, 3).sum(axis=1)
                n_all, n_covered, n_flagged = by_system[by_system[:, 0] > 0].T
                share = bootstrap(
                    lambda hits, n: hits.sum(axis=1) / n.sum(axis=1), n_covered, n_all
                )
                sizes = np.count_nonzero(counts[:, 0]), n_all.sum(), n_flagged.sum() / n_all.sum()
                row = [arm.method, *cell.columns.values(), cell.label, kind, level, *sizes, *share]
                yield pd.DataFrame([row], columns=names)


def _counts(parts: Iterable[Runs], n_fits: int) -> dict[tuple[str, float], np.ndarray]:
    """Return, by kind and level, each fit's counts of all, covering and flagged intervals."""
    counts: dict[tuple[str, float], np.ndarray] = defaultdict(lambda: np.zeros((n_fits, 3), "i4"))
    for fit, stored in enumerate(text for part in parts for text in part.coverage):
        for row in json.loads(stored):
            counts[row["kind"], row["level"]][fit] += (1, row["covered"], row["flagged"])
    return counts
