"""Choosing the numbers of modes and states."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.analysis.residuals import predict_one_step
from jmls.data.sequences import Data
from jmls.data.split import Split
from jmls.estimation.fitting import estimate, read_arguments
from jmls.estimation.held_out import Scorer
from jmls.estimation.problem.specification import Specification
from jmls.estimation.result import FitResult
from jmls.queries.comparison import pooled_rmse
from jmls.reporting.scores import HeldOut
from jmls.support.checks import generator, number_within, one_of, whole_number
from jmls.support.errors import DivergenceError, InputError, warn_of
from jmls.support.progress import progress_bar

if TYPE_CHECKING:
    from pandas import DataFrame

_RANKS = {"bic": "bic", "held_out": "held_out_log_likelihood", "free_run": "free_run_fit_percent"}
_COLUMNS = (
    *("n_modes", "n_states", "n_parameters", "log_likelihood", "bic", "held_out_log_likelihood"),
    *("bic_rank", "held_out_rank", "converged", "lags", "free_run_rmse"),
    *("one_mode_free_run_rmse", "free_run_fit_percent", "free_run_rank", "failure"),
)
_MOST_CANDIDATES = 10_000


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
    lags are compared. A candidate that cannot be fitted gets a row that says why, in the column
    `failure`.
    """
    all_lags = _sizes("lags", lags, 0)
    if n_states is None and not any(all_lags):
        raise InputError("n_states or lags is required")
    all_states = _sizes("n_states", 0 if n_states is None else n_states, 0)
    if any(all_lags) and any(all_states):
        raise InputError("lags take the place of latent states: leave out n_states")
    all_modes = _sizes("n_modes", n_modes, 1)
    whole_number(
        "the number of candidates",
        len(all_modes) * len(all_states) * len(all_lags),
        1,
        _MOST_CANDIDATES,
    )
    if settings.get("init") is not None:
        raise InputError("init has one order of its own: leave it out of select_order")
    common, data = read_arguments(y, u, n_modes=1, n_states=0, **settings)
    warn_of(data.notes)
    split = _read_split(data, holdout, one_of("rank_by", rank_by, _RANKS))
    candidates = [
        _Candidate(replace(common, n_modes=K, n_states=nz, lags=n_lags))
        for K, nz, n_lags in itertools.product(all_modes, all_states, all_lags)
    ]
    scorer = Scorer(split) if split else None
    with progress_bar("Comparing orders", progress) as report:
        for done, candidate in enumerate(candidates, start=1):
            candidate.fit(data, scorer, generator(settings.get("seed", 0)))
            report(done / len(candidates))

    second = "lags" if len(all_lags) > 1 else "n_states"
    fitted = [(each.specification, each.result) for each in candidates if each.result]
    results = {(order.n_modes, getattr(order, second)): result for order, result in fitted}
    if not results:
        raise next(each.failure for each in candidates if each.failure)
    deepest = max((order for order, _ in fitted), key=lambda order: order.lags)
    rows = deepest.layout(data).rows(data).complete if len(all_lags) > 1 else None
    table = _ranked([each.row(data, split, rows) for each in candidates], rank_by)
    best = results[table.n_modes[0], table[second][0]]
    warn_of(note for note in best.warnings if note not in data.notes)
    if n_failed := sum(bool(each.failure) for each in candidates):
        warn_of([f"{n_failed} candidate(s) lack some scores; the table's column failure says why"])
    return OrderSelection(table if any(all_lags) else table.drop(columns="lags"), results, best)


def _read_split(data: Data, holdout: Any, rank_by: str) -> Split | None:
    holdout = number_within("holdout", holdout, 0, 0.9)
    if rank_by == "free_run" and not (data.u.size or data.covariates.size):
        raise InputError("rank_by is 'free_run', but without an input there is nothing to simulate")
    if not holdout:
        if rank_by != "bic":
            raise InputError(f"rank_by is {rank_by!r}, which needs a holdout above 0")
        return None
    split = Split.last_share(data, holdout)
    if np.isnan(data.y[split.is_held]).all():
        raise InputError(f"holdout is {holdout:g}, which holds no measurement: raise it, or use 0")
    for column in np.flatnonzero(np.isnan(data.y[~split.is_held]).all(axis=0)).tolist():
        raise InputError(
            f"holdout is {holdout:g}, and {data.output_label(column)} has no measurement before "
            "the held-out steps: lower it, or use 0"
        )
    return split


@dataclass(eq=False)
class _Candidate:
    """One order, with its fit to all of the data and its held-out scores, as far as they exist."""

    specification: Specification
    result: FitResult | None = None
    held_out: HeldOut | None = None
    failure: Exception | None = None

    def fit(self, data: Data, scorer: Scorer | None, rng: np.random.Generator) -> None:
        try:
            self.result = estimate(self.specification, data, rng)
            self.held_out = scorer.scores(self.specification) if scorer else None
        except (InputError, DivergenceError) as error:
            self.failure = error

    def row(self, data: Data, split: Split | None, rows: np.ndarray | None) -> dict[str, Any]:
        """Its row of the table. With `rows`, the likelihoods are of those alone."""
        result, own = self.result, self.specification
        row: dict[str, Any] = {"n_modes": own.n_modes, "n_states": own.n_states, "lags": own.lags}
        row["converged"] = result is not None and result.converged
        if error := self.failure:
            row["failure"] = (
                f"without {split.description}, {error}" if result and split else str(error)
            )
        if result is None:
            return row
        likelihood, bic = float(result.log_likelihood), result.bic
        if rows is not None:
            scored = predict_one_step(result.model, data).rows(rows)
            likelihood = scored.log_likelihood
            bic = np.log(max(scored.n_measured, 1)) * result.n_parameters - 2 * likelihood
        row |= {"n_parameters": result.n_parameters, "log_likelihood": likelihood, "bic": bic}
        if split and self.held_out:
            one_step, run = self.held_out.switching.one_step, self.held_out.switching.free_run
            scored = one_step if rows is None else one_step.rows(rows[split.is_held])
            row["held_out_log_likelihood"] = scored.log_likelihood
            if run:
                row["free_run_rmse"] = pooled_rmse(run)
                row["one_mode_free_run_rmse"] = pooled_rmse(self.held_out.one_mode.free_run or run)
                row["free_run_fit_percent"] = float(np.nanmean(run.fit_percent))
        return row


def _sizes(name: str, sizes: Any, least: int) -> list[int]:
    is_several = np.iterable(sizes) and not isinstance(sizes, str)
    listed = list(itertools.islice(sizes, _MOST_CANDIDATES + 1)) if is_several else [sizes]
    if not listed:
        raise InputError(f"{name} is empty: give a number, or several such as range(1, 4)")
    return sorted({whole_number(name, size, least) for size in listed})


def _ranked(rows: list[dict[str, Any]], rank_by: str) -> "DataFrame":
    import pandas as pd

    table = pd.DataFrame(rows).sort_values("bic", kind="stable")  # BIC breaks any tie
    if "failure" in table:
        table["failure"] = table["failure"].fillna("")
    for name, score in _RANKS.items():
        if score in table:
            ranks = table[score].rank(ascending=name == "bic", method="first", na_option="bottom")
            table[f"{name}_rank"] = ranks.astype(int)
    if f"{rank_by}_rank" not in table and "failure" not in table:
        raise InputError("rank_by is 'free_run', but the held-out rows are too few for one")
    order = f"{rank_by}_rank" if f"{rank_by}_rank" in table else "bic_rank"
    table = table.sort_values(order, ignore_index=True)
    return table[[name for name in _COLUMNS if name in table]]
