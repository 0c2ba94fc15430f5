"""Choosing the numbers of modes, of states or lags, and the delay."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.data.sequences import Channels, Data, Measured
from jmls.estimation.problem.problem import Problem, read_problem
from jmls.estimation.problem.specification import Specification
from jmls.evaluation.gate_check import gate_faults
from jmls.evaluation.scores import HeldOut
from jmls.evaluation.splits import Split
from jmls.evaluation.verdict import BETTER, judged
from jmls.fitting.candidates import Candidate, Contest
from jmls.fitting.fit import read_arguments
from jmls.fitting.foresight import foresee_kernels
from jmls.fitting.result import FitResult, evaluated
from jmls.model.features import require_compatible
from jmls.support.checks import generator, number_within, one_of, whole_number
from jmls.support.errors import InputError, warn_of
from jmls.support.progress import progress_bar
from jmls.support.spare_cores import spare_cores

if TYPE_CHECKING:
    from pandas import DataFrame

_RANKS = {"bic": "bic", "held_out": "held_out_log_likelihood", "free_run": "free_run_fit_percent"}
_COLUMNS = (
    *("n_modes", "n_states", "n_parameters", "log_likelihood", "bic", "held_out_log_likelihood"),
    *("bic_rank", "held_out_rank", "converged", "lags", "delay", "free_run_rmse"),
    *("one_mode_free_run_rmse", "free_run_fit_percent", "free_run_rank", "failure"),
)
_MOST_CANDIDATES = 10_000
# Limits on the noise of a difference in the logarithm of the error. Four blocks estimate it
# roughly, and one run that explodes would make any difference look like noise.
_NOISE_LIMITS = 0.02, 0.15


@dataclass(frozen=True, eq=False)
class OrderSelection:
    """The candidates of `select_order`, ranked.

    Attributes
    ----------
    table : DataFrame
        A row for each candidate, the best first. One that cannot be fitted keeps its row, and the
        column `failure` then says why.
    results : dict of FitResult
        The fits to all the data, by ``(n_modes, n_states)``, or by ``(n_modes, lags)`` if several
        lags are compared, with the delay added if several of those are.
    best : FitResult
        That of the first row.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> orders = jmls.select_order(model.simulate(n_steps=500).y, n_modes=[1, 2], n_states=0)
    >>> orders.table["n_modes"].tolist(), orders.results[2, 0] is orders.best
    ([2, 1], True)
    """

    table: "DataFrame"
    results: dict[tuple[int, ...], FitResult]
    best: FitResult
    _held_out: HeldOut | None = None

    def __repr__(self) -> str:
        errors = {name: "{:.4g}".format for name in self.table if name.endswith("rmse")}
        return str(
            self.table.to_string(index=False, formatters=errors, float_format="{:.1f}".format)
        )


def held_out_of(selection: OrderSelection) -> HeldOut | None:
    """Return the held-out scores of the best candidate, for the rest of the package."""
    return selection._held_out


def select_order(
    y: Measured,
    u: Channels | None = None,
    *,
    n_modes: int | Iterable[int],
    n_states: int | Iterable[int] | None = None,
    lags: int | Iterable[int] = 0,
    delay: int | Iterable[int] | None = 0,
    holdout: float = 0.25,
    rank_by: str | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> OrderSelection:
    """Fit each combination of `n_modes`, of `n_states` or `lags`, and of `delay`, and rank them.

    Under BIC, a candidate that its first starts leave far behind a smaller one is not searched
    further, and its result's warnings say so. The best fit is always the one that `fit` gives.
    Only its warnings are issued; each result keeps its own.

    Parameters
    ----------
    y, u : array_like, or lists of arrays
        As for `fit`.
    n_modes, n_states, lags, delay : int or iterable of int
        The candidates. Those with different lags or delays are scored on the same rows.
    holdout : float
        Each candidate is fitted again without this last share of the steps, which it then
        predicts. 0 skips that second fit.
    rank_by : {"bic", "held_out", "free_run"}, optional
        The default is "free_run" with ``focus="simulation"``, and otherwise "bic". A ranking by the
        free run holds out four blocks of the rows in turn, and takes the candidate with the fewest
        parameters among those within the noise of the best. Under the other rankings, a fit by
        likelihood runs free on `holdout` alone.
    progress : bool, optional
        Whether a long comparison shows a bar. Default: on a terminal.
    **settings
        The other arguments of `fit`, but for `init` and `structure`.

    Returns
    -------
    OrderSelection

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> orders = jmls.select_order(model.simulate(n_steps=500).y, n_modes=[1, 2], n_states=0)
    >>> orders.best.model.n_modes
    2
    """
    if settings.get("structure") is not None:
        raise InputError(
            "a structure has one order of its own: fit each structure, and compare their bic"
        )
    all_delays = _sizes("delay", 0 if delay is None else delay, 0)
    all_lags = _sizes("lags", lags, 0)
    if n_states is None and not any(all_lags):
        raise InputError("n_states or lags is required")
    all_states = _sizes("n_states", 0 if n_states is None else n_states, 0)
    require_compatible(lags=any(all_lags), state=any(all_states))
    all_modes = _sizes("n_modes", n_modes, 1)
    whole_number(
        "the number of candidates",
        len(all_modes) * len(all_states) * len(all_lags) * len(all_delays),
        1,
        _MOST_CANDIDATES,
    )
    if settings.get("init") is not None:
        raise InputError("init has one order of its own: leave it out of select_order")
    common, data = read_arguments(y, u, n_modes=1, n_states=0, **settings)
    warn_of(data.notes)
    is_for_run = common.focus == "simulation"
    rank_by = one_of("rank_by", rank_by or ("free_run" if is_for_run else "bic"), _RANKS)
    split = _read_split(data, holdout, rank_by, is_for_run)
    orders = [
        replace(common, n_modes=K, n_states=nz, lags=n_lags, delay=n_late)
        for K, nz, n_lags, n_late in itertools.product(all_modes, all_states, all_lags, all_delays)
    ]
    contest = Contest(data, split, refits_blocks=rank_by == "free_run" and not is_for_run)
    with spare_cores(common.n_jobs), progress_bar("Comparing orders", progress) as report:
        foresee_kernels(list(_problems_of_each_shape(orders, data)))
        for done, order in enumerate(orders, start=1):
            contest.enter(order, generator(settings.get("seed", 0)), by_bic=rank_by == "bic")
            report(done / len(orders))

    candidates = contest.candidates
    keys = ["n_modes", "lags" if len(all_lags) > 1 else "n_states"]
    if len(all_delays) > 1:
        keys.append("delay")
    fitted = [(each.specification, each.result) for each in candidates if each.result]
    results = {tuple(getattr(order, key) for key in keys): result for order, result in fitted}
    if not results:
        raise next(each.failure for each in candidates if each.failure)
    table = _ranked(contest.score(), rank_by, candidates)
    best = results[tuple(table[key][0] for key in keys)]
    best.warnings += tuple(gate_faults(evaluated(best)))
    warn_of(note for note in best.warnings if note not in data.notes)
    warn_of(_faults(candidates, rank_by))
    unused = [] if any(all_lags) else ["lags"]
    if len(all_delays) == 1:
        unused.append("delay")
    scores = next(each.held_out for each in candidates if each.result is best)
    return OrderSelection(table.drop(columns=unused), results, best, scores)


def _problems_of_each_shape(orders: list[Specification], data: Data) -> Iterator[Problem]:
    for order in {(order.n_states, order.n_modes > 1): order for order in orders}.values():
        with suppress(InputError):  # the fit will say why
            yield read_problem(order, data)


def _faults(candidates: list[Candidate], rank_by: str) -> Iterator[str]:
    if n_failed := sum(bool(each.failure) for each in candidates):
        yield f"{n_failed} candidate(s) lack some scores; the table's column failure says why"
    if n_exact := sum(each.interpolates for each in candidates):
        yield (
            f"{n_exact} candidate(s) have a mode that passes through a few rows almost exactly. "
            "That makes their BIC meaningless, so they are ranked last by it"
        )
    ratios = [each.free_runs.own.over_constant for each in candidates if each.free_runs]
    if rank_by == "free_run" and ratios and judged(min(ratios)) != BETTER:
        yield (
            f"no candidate's free run beats a constant on held-out rows: the best has "
            f"{min(ratios):.3g} times its error, so the ranking means little. Try longer delays; "
            "if the plant integrates or is unstable, use focus='prediction' and rank_by='held_out'"
        )


def _read_split(data: Data, holdout: Any, rank_by: str, is_for_run: bool) -> Split | None:
    holdout = number_within("holdout", holdout, 0, 0.9)
    if rank_by == "free_run" and not (data.u.size or data.covariates.size):
        raise InputError("rank_by is 'free_run', but without an input there is nothing to simulate")
    if not holdout:
        if rank_by == "held_out" or (rank_by == "free_run" and not is_for_run):
            raise InputError(f"rank_by is {rank_by!r}, which needs a holdout above 0")
        return None
    split = Split.last_share(data, holdout)
    if np.isnan(data.y[split.is_held]).all():
        raise InputError(f"holdout is {holdout:g}, which holds no measurement: raise it, or use 0")
    if (is_unmeasured := np.isnan(data.y[~split.is_held]).all(axis=0)).any():
        column = int(is_unmeasured.argmax())
        raise InputError(
            f"holdout is {holdout:g}, and {data.output_label(column)} has no measurement before "
            "the held-out steps: lower it, or use 0"
        )
    return split


def _simplest_within_noise(candidates: list[Candidate]) -> int:
    """Return the place of the candidate with the fewest parameters among the best free runs.

    The noise is the standard error of the differences from the best, block by block.
    """
    scores = {
        place: np.log(each.free_runs.own.blocks_over_constant)
        for place, each in enumerate(candidates)
        if each.free_runs
    }
    best, choices = min(scores.values(), key=np.mean), []
    for place, own in scores.items():
        noise = np.std(own - best, ddof=1) / np.sqrt(len(own)) if len(own) > 1 else 0.0
        result, excess = candidates[place].result, own.mean() - best.mean()
        if result and excess <= np.clip(noise, *_NOISE_LIMITS):
            choices.append((result.n_parameters, excess, place))
    return min(choices)[2]


def _sizes(name: str, sizes: Any, least: int) -> list[int]:
    is_several = np.iterable(sizes) and not isinstance(sizes, str)
    listed = list(itertools.islice(sizes, _MOST_CANDIDATES + 1)) if is_several else [sizes]
    if not listed:
        raise InputError(f"{name} is empty: give a number, or several such as range(1, 4)")
    return sorted({whole_number(name, size, least) for size in listed})


def _ranked(rows: list[dict[str, Any]], rank_by: str, candidates: list[Candidate]) -> "DataFrame":
    """Return the table of the candidates with their ranks, sorted by `rank_by`."""
    import pandas as pd

    table = pd.DataFrame(rows).sort_values("bic", kind="stable")  # BIC breaks any tie
    if "failure" in table:
        table["failure"] = table["failure"].fillna("")
    is_exact = pd.Series([each.interpolates for each in candidates])
    for name, score in _RANKS.items():
        if score in table:
            values = table[score].mask(is_exact) if name == "bic" else table[score]
            ranks = values.rank(ascending=name == "bic", method="first", na_option="bottom")
            table[f"{name}_rank"] = ranks.astype(int)
    if "free_run_rank" in table:
        ranks = table["free_run_rank"].where(table.index != _simplest_within_noise(candidates), 0)
        table["free_run_rank"] = ranks.rank().astype(int)
    if f"{rank_by}_rank" not in table and "failure" not in table:
        raise InputError("rank_by is 'free_run', but the held-out rows are too few for one")
    order = f"{rank_by}_rank" if f"{rank_by}_rank" in table else "bic_rank"
    table = table.sort_values(order, ignore_index=True)
    return table[[name for name in _COLUMNS if name in table]]
