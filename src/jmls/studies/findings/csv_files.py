"""A study's tidy table of errors."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jmls.io.writing import append_table, columns_of
from jmls.studies.findings.runs import Runs
from jmls.studies.jobs.store import FilePath
from jmls.studies.plan.study import Study
from jmls.support.files import write_atomically


def write_csv(path: FilePath, parts: Iterable[pd.DataFrame]) -> None:
    """Write tables with the same columns as one CSV file, holding one at a time."""
    with (
        write_atomically(path) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        for index, part in enumerate(parts):
            append_table(file, columns_of(part), ",", header=index == 0)


def write_errors(path: FilePath, study: Study, runs: Mapping[str, Runs]) -> None:
    """One row for each cell, listed method, seed, stored iterate and mode; with no truth, none."""
    parts = (
        _errors(method, cell.columns, runs[cell.arms[method].key])
        for cell in study.cells
        for method in study.methods
    )
    write_csv(path, [next(parts)[:0]] if study.is_measured else parts)


def _errors(method: str, varied: Mapping[str, Any], runs: Runs) -> pd.DataFrame:
    n_iterates, n_modes = runs.h2_error.shape
    return pd.DataFrame(
        {
            "method": method,
            "seed": runs.seed[runs.owner].repeat(n_modes),
            "iteration": runs.iteration.repeat(n_modes),
            "cpu_seconds": runs.cpu_seconds.round(7).repeat(n_modes),
            "mode": np.tile(np.arange(n_modes), n_iterates),
            "h2_error": runs.h2_error.ravel(),
            "relative_h2_error": (runs.h2_error / runs.true_norm[runs.owner]).ravel(),
            **varied,
            "circle_error": runs.circle_error.ravel(),
            "diverged": runs.diverged[runs.owner].repeat(n_modes),
        }
    )
