"""Choosing the numbers of modes and states."""

import itertools
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.data.regressors import Layout
from jmls.data.sequences import Data, read_data
from jmls.estimation.fitting import fit
from jmls.estimation.held_out import Split
from jmls.estimation.result import FitResult
from jmls.model.model import Model
from jmls.queries.filtering import filter
from jmls.support.checks import number_within, one_of, whole_number
from jmls.support.errors import FitWarning, InputError, caution
from jmls.support.progress import progress_bar

if TYPE_CHECKING:
    from pandas import DataFrame

_RANKS = {"bic": "bic", "held_out": "held_out_log_likelihood", "free_run": "free_run_fit_percent"}
_COLUMNS = (
    *("n_modes", "n_states", "n_parameters", "log_likelihood", "bic", "held_out_log_likelihood"),
    *("bic_rank", "held_out_rank", "converged", "lags", "free_run_rmse"),
    *("one_mode_free_run_rmse", "free_run_fit_percent", "free_run_rank"),
)


@dataclass(frozen=True, eq=False)
class OrderSelection:
    """`table` has a row for each candidate, the best first. `best` is the fit of that row."""

    table: "DataFrame"
    results: dict[tuple[int, int], FitResult]  # fitted to all the data
    best: FitResult

    def __repr__(self) -> str:
        errors = {name: "{:.4g}".format for name in self.table if name.endswith("rmse")}
        return str(
            self.table.to_string(index=False, formatters=errors, float_format="{:.1f}".format)
        )


def select_order(
    y: Any,
    u: Any = None,
    *,
    n_modes: int | Iterable[int],
    n_states: int | Iterable[int] | None = None,
    lags: int | Iterable[int] = 0,
    holdout: float = 0.25,
    rank_by: str = "bic",
    progress: bool | None = None,
    **settings: Any,
) -> OrderSelection:
    """Fit each pair of `n_modes` and `n_states`, or of `n_modes` and `lags`, and rank them.

    Each candidate is fitted twice: to all the data for BIC, and without the last share `holdout`
    of the steps, which it then predicts one step ahead and in a free run. `holdout=0` skips the
    second fit. `rank_by` is "bic", "held_out" or "free_run". Candidates with different lags are
    scored on the same rows.

    The other settings are those of `fit`. Only the best fit's warnings are issued; each result
    keeps its own. `results` is keyed by `(n_modes, n_states)`, or by `(n_modes, lags)` if several
    lags are compared.
    """
    all_lags = _sizes("lags", lags, 0)
    if n_states is None and not any(all_lags):
        raise InputError("n_states or lags is required")
    all_states = _sizes("n_states", 0 if n_states is None else n_states, 0)
    if any(all_lags) and any(all_states):
        raise InputError("lags take the place of latent states: leave out n_states")
    orders = list(itertools.product(_sizes("n_modes", n_modes, 1), all_states, all_lags))
    if settings.get("init") is not None:
        raise InputError("init has one order of its own: leave it out of select_order")
    modes, covariates = settings.pop("modes", None), settings.pop("covariates", None)
    given = read_data(y, u, modes, covariates=covariates)
    split = _read_split(given, holdout, one_of("rank_by", rank_by, _RANKS))
    judge = _Judge(given, split, all_lags, settings)

    rows, results = [], {}
    with (
        progress_bar("Comparing orders", progress) as report,
        warnings.catch_warnings(action="ignore", category=FitWarning),
    ):
        for K, nz, n_lags in orders:
            sizes = {"n_modes": K, "n_states": nz, "lags": n_lags}
            arguments: dict[str, Any] = settings | sizes | {"progress": False}
            results[K, n_lags if len(all_lags) > 1 else nz] = result = fit(given, **arguments)
            rows.append(sizes | judge.scores(result, arguments))
            report(len(rows) / len(orders))
    table = _ranked(rows, rank_by)
    best = results[table.n_modes[0], table["lags" if len(all_lags) > 1 else "n_states"][0]]
    for note in best.warnings:
        if note not in given.notes:
            caution(note)
    return OrderSelection(table if any(all_lags) else table.drop(columns="lags"), results, best)


def _read_split(given: Data, holdout: Any, rank_by: str) -> Split | None:
    holdout = number_within("holdout", holdout, 0, 0.9)
    if rank_by == "free_run" and not (given.u.size or given.covariates.size):
        raise InputError("rank_by is 'free_run', but without an input there is nothing to simulate")
    if not holdout:
        if rank_by != "bic":
            raise InputError(f"rank_by is {rank_by!r}, which needs a holdout above 0")
        return None
    split = Split.last_share(given, holdout)
    if np.isnan(given.y[split.is_held]).all():
        raise InputError(f"holdout is {holdout:g}, which holds no measurement: raise it, or use 0")
    for column in np.flatnonzero(np.isnan(given.y[~split.is_held]).all(axis=0)).tolist():
        raise InputError(
            f"holdout is {holdout:g}, and {given.output_label(column)} has no measurement before "
            "the held-out steps: lower it, or use 0"
        )
    return split


class _Judge:
    """Scores the candidates alike."""

    def __init__(
        self, given: Data, split: Split | None, all_lags: list[int], settings: dict[str, Any]
    ) -> None:
        self.given, self.split = replace(given, is_list=False), split
        self.compares_lags, self.rows = len(all_lags) > 1, np.ones(len(given), dtype=bool)
        if self.compares_lags:
            delay = whole_number("delay", settings.get("delay") or 0, 0)
            self.rows = (
                Layout(given.y.shape[1], given.u.shape[1], 0, all_lags[-1], delay)
                .rows(given)
                .complete
            )
        self.one_mode_errors: dict[tuple[int, int], float] = {}

    def scores(self, result: FitResult, arguments: dict[str, Any]) -> dict[str, Any]:
        height, bic = float(result.log_likelihood), result.bic
        if self.compares_lags:
            height = self._log_likelihood(result.model, self.rows)
            n_observations = max((~np.isnan(self.given.y[self.rows])).any(axis=1).sum(), 1)
            bic = np.log(n_observations) * result.n_parameters - 2 * height
        row = {"n_parameters": result.n_parameters, "log_likelihood": height, "bic": bic}
        row["converged"] = result.converged
        if self.split is None:
            return row
        model = self.split.fit(arguments).model
        row["held_out_log_likelihood"] = self._log_likelihood(model, self.rows & self.split.is_held)
        if run := self.split.free_run(model):
            order = model.n_states, model.lags
            if order not in self.one_mode_errors:
                linear = (
                    model if model.n_modes == 1 else self.split.fit(arguments, one_mode=True).model
                )
                self.one_mode_errors[order] = _pooled((self.split.free_run(linear) or run).rmse)
            row["free_run_rmse"] = _pooled(run.rmse)
            row["one_mode_free_run_rmse"] = self.one_mode_errors[order]
            row["free_run_fit_percent"] = float(np.nanmean(run.fit_percent))
        return row

    def _log_likelihood(self, model: Model, rows: np.ndarray) -> float:
        """Of these rows, each given those before it."""
        return float(filter(model, self.given).log_densities[rows].sum())


def _pooled(errors: np.ndarray) -> float:
    return float(np.hypot.reduce(errors[~np.isnan(errors)]) / np.sqrt(np.sum(~np.isnan(errors))))


def _sizes(name: str, sizes: Any, least: int) -> list[int]:
    listed = list(sizes) if np.iterable(sizes) and not isinstance(sizes, str) else [sizes]
    if not listed:
        raise InputError(f"{name} is empty: give a number, or several such as range(1, 4)")
    return sorted({whole_number(name, size, least) for size in listed})


def _ranked(rows: list[dict[str, Any]], rank_by: str) -> "DataFrame":
    import pandas as pd

    table = pd.DataFrame(rows)
    for name, score in _RANKS.items():
        if score in table:
            ranks = table[score].rank(ascending=name == "bic", method="first", na_option="bottom")
            table[f"{name}_rank"] = ranks.astype(int)
    if f"{rank_by}_rank" not in table:
        raise InputError("rank_by is 'free_run', but the held-out rows are too few for one")
    table = table.sort_values(f"{rank_by}_rank", ignore_index=True)
    return table[[name for name in _COLUMNS if name in table]]
