"""Choosing the numbers of modes and states."""

import itertools
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.data.sequences import Data, read_data
from jmls.estimation.fitting import fit
from jmls.estimation.result import FitResult
from jmls.model.model import Model
from jmls.queries.filtering import filter
from jmls.support.checks import number_within, whole_number
from jmls.support.errors import FitWarning
from jmls.support.progress import progress_bar

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class OrderSelection:
    """`table` has a row for each candidate, lowest BIC first. `best` is the fit of that row."""

    table: "DataFrame"
    results: dict[tuple[int, int], FitResult]  # by (n_modes, n_states), fitted to all the data
    best: FitResult

    def __repr__(self) -> str:
        return str(self.table.to_string(index=False, float_format="{:.1f}".format))


def select_order(
    y: Any,
    u: Any = None,
    *,
    n_modes: int | Iterable[int],
    n_states: int | Iterable[int],
    holdout: float = 0.25,
    progress: bool | None = None,
    **settings: Any,
) -> OrderSelection:
    """Fit each pair of `n_modes` and `n_states`, and rank them by BIC and held-out likelihood.

    Each candidate is fitted twice: to all the data for BIC, and without the last share `holdout`
    of the steps, which it then predicts one step ahead. `holdout=0` skips the second fit. The
    other settings are those of `fit`. Only the best fit's warnings are issued; each result keeps
    its own.
    """
    orders = list(itertools.product(_sizes("n_modes", n_modes, 1), _sizes("n_states", n_states, 0)))
    holdout = number_within("holdout", holdout, 0, 0.9)
    if settings.get("init") is not None:
        raise ValueError("init has one order of its own: leave it out of select_order")
    data = read_data(y, u, settings.get("modes"))
    n_kept = len(data) - round(holdout * len(data))
    if holdout and np.isnan(data.y[n_kept:]).all():
        raise ValueError(f"holdout is {holdout:g}, which holds no measurement: raise it, or use 0")
    for column in np.flatnonzero(
        np.isnan(data.y[:n_kept]).all(axis=0) & (n_kept < len(data))
    ).tolist():
        raise ValueError(
            f"holdout is {holdout:g}, and {data.output_label(column)} has no measurement before "
            "the held-out steps: lower it, or use 0"
        )

    rows, results = [], {}
    with (
        progress_bar("Comparing orders", progress) as report,
        warnings.catch_warnings(action="ignore", category=FitWarning),
    ):
        for K, nz in orders:
            common: dict[str, Any] = settings | {"n_modes": K, "n_states": nz, "progress": False}
            result = results[K, nz] = fit(y, u, **common)
            row: dict[str, Any] = {
                "n_modes": K,
                "n_states": nz,
                "n_parameters": result.n_parameters,
            }
            row |= {"log_likelihood": float(result.log_likelihood), "bic": result.bic}
            if holdout:
                earlier = _arguments(data.windows([(0, n_kept)]))
                model = fit(**common | earlier).model
                row["held_out_log_likelihood"] = _held_out(model, data, n_kept)
            rows.append(row | {"converged": result.converged})
            report(len(rows) / len(orders))
    table = _ranked(rows)
    best = results[table.n_modes[0], table.n_states[0]]
    for note in best.warnings:
        warnings.warn(note, FitWarning, stacklevel=2)
    return OrderSelection(table, results, best)


def _sizes(name: str, sizes: Any, least: int) -> list[int]:
    listed = list(sizes) if np.iterable(sizes) and not isinstance(sizes, str) else [sizes]
    if not listed:
        raise ValueError(f"{name} is empty: give a number, or several such as range(1, 4)")
    return sorted({whole_number(name, size, least) for size in listed})


def _arguments(data: Data) -> dict[str, Any]:
    cuts = data.bounds[1:-1]
    u = np.split(data.u, cuts) if data.u.size else None
    return {"y": np.split(data.y, cuts), "u": u, "modes": np.split(data.modes, cuts)}


def _held_out(model: Model, data: Data, n_kept: int) -> float:
    """log p(the rows from `n_kept` on, given those before)."""
    return float(np.concatenate(filter(model, **_arguments(data)).log_densities)[n_kept:].sum())


def _ranked(rows: list[dict[str, Any]]) -> "DataFrame":
    import pandas as pd

    table = pd.DataFrame(rows).sort_values("bic", kind="stable", ignore_index=True)
    table["bic_rank"] = table.index + 1
    if "held_out_log_likelihood" in table:
        ranks = table.held_out_log_likelihood.rank(ascending=False, method="first")
        table["held_out_rank"] = ranks.astype(int)
    table["converged"] = table.pop("converged")
    return table
