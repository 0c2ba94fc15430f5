"""How often the fits' intervals hold the true values."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jmls.studies.findings.intervals import bootstrap
from jmls.studies.findings.runs import Runs
from jmls.studies.plan.study import Study

_COLUMNS = ("cell", "kind", "level", "n_fits", "n_intervals", "share_flagged")
_SHARES = ("share_covered", "share_covered_low", "share_covered_high")


def coverage_table(study: Study, runs: Mapping[str, Runs]) -> pd.DataFrame:
    """One row for each cell, method with `coverage`, kind of quantity and level.

    Flagged intervals count like the others. Those of one system are resampled together.
    """
    rows = []
    for cell in study.cells:
        for method, arm in cell.arms.items():
            own = runs[arm.key]
            scored = pd.DataFrame(
                row | {"seed": seed}
                for seed, stored in zip(own.seed, own.coverage, strict=True)
                for row in json.loads(stored)
            )
            for (kind, level), group in scored.groupby(["kind", "level"]) if len(scored) else ():
                by_system = group.groupby(group["seed"] // study.settings["runs_per_system"])
                counts = by_system["covered"].agg(["sum", "size"]).to_numpy().T
                share = bootstrap(lambda hits, n: np.sum(hits, axis=1) / np.sum(n, axis=1), *counts)
                sizes = group["seed"].nunique(), len(group), group["flagged"].mean()
                rows.append(
                    [method, *cell.columns.values(), cell.label, kind, level, *sizes, *share]
                )
    return pd.DataFrame(rows, columns=["method", *study.columns, *_COLUMNS, *_SHARES])
