"""The checks of a fitted model's modes: whether each has enough rows, and whether it lasts."""

from collections.abc import Iterator

import numpy as np

from jmls.estimation.em.outcome import Outcome
from jmls.estimation.problem.problem import Problem
from jmls.inference.filters.viterbi import most_probable_path
from jmls.inference.steps.engine import Breakdown
from jmls.model.model import Model
from jmls.support.checks import Array

_MOST_LISTED = 8
# A mode flickers if it is this unlikely to stay, or is brief beside a mode that lasts.
_FLICKER_STAY, _BRIEF_DWELL, _DWELL_CONTRAST = 0.38, 3.0, 8.0
# Under dwell_time, Pi only reflects the prior, so the decoded visits are judged. They flicker if
# shorter than _BRIEF_VISIT steps (at most half of dwell_time), or than _BRIEF_SHARE of dwell_time.
_BRIEF_VISIT, _BRIEF_SHARE = 5.0, 0.1
# With this many visits, chance does not move their lengths' variance from a chain's by this factor.
_VISITS, _UNLIKE_A_CHAIN = 80, 2.5


def weak_modes(problem: Problem, outcome: Outcome, model: Model) -> Iterator[str]:
    """Yield warnings of modes that have too few steps, or that flicker: their visits are brief."""
    n_rows, dwell_times = len(problem.rows), model.dwell_times()
    few = max(problem.fewest_steps, min(10, 0.2 * n_rows / problem.n_modes), min(n_rows / 200, 30))
    is_short = outcome.occupancy < few
    for mode in np.flatnonzero(is_short).tolist():
        held = max(outcome.occupancy[mode], 0)
        verdict = "is empty or nearly so" if held < 0.02 * n_rows + 1 else "is short of data"
        yield (
            f"mode {mode} {verdict}: it holds about {held:.0f} of {n_rows} steps"
            f"{_rows_of(mode, problem, outcome)}, too few to determine its parameters; "
            "fewer modes may do"
        )
    if model.is_driven or (problem.rows.modes >= 0).mean() > 0.5:
        return
    if dwell_time := problem.constraints.priors.dwell_time:
        yield from _flicker_against_prior(problem, outcome, dwell_time, ~is_short)
        return
    is_brief = dwell_times < min(_BRIEF_DWELL, dwell_times.max() / _DWELL_CONTRAST)
    # A brief mode with the others' noise and dynamics cannot stand for outliers or missed dynamics.
    is_brief &= any(np.ptp(getattr(model, name), axis=0).any() for name in "ABCDQR")
    flickers = (np.diag(model.Pi) < _FLICKER_STAY) | is_brief
    is_judged = ~is_short & np.diag(problem.constraints.free("Pi"))
    flickers &= is_judged
    if is_judged.all() and not flickers.any() and dwell_times.min() < _BRIEF_DWELL:
        yield from _flicker_of_all_modes(_decoded(problem, outcome), dwell_times)
    for mode in np.flatnonzero(flickers).tolist():
        yield (
            f"mode {mode} flickers: a visit lasts {dwell_times[mode]:.2g} steps on average"
            f"{_rows_of(mode, problem, outcome)}, so it may stand for outliers or missed dynamics "
            "and not for a regime. If modes should last, say how long with dwell_time "
            "(--dwell-time); or try fewer modes, or noise='student-t'"
        )


def _flicker_of_all_modes(path: np.ndarray, dwell_times: Array) -> Iterator[str]:
    """Warn of brief modes whose visits are far more, or far less, regular than a chain's.

    A plant may well switch fast. But then a visit of mean length m has a variance of m (m - 1).
    """
    entries = np.flatnonzero(np.diff(path)) + 1
    lengths, modes = np.diff(entries), path[entries[:-1]]
    visits = [own for k in range(len(dwell_times)) if len(own := lengths[modes == k]) >= _VISITS]
    ratios = [own.var() / (m * (m - 1)) for own in visits if (m := own.mean()) > 1]
    if any(not 1 / _UNLIKE_A_CHAIN < ratio < _UNLIKE_A_CHAIN for ratio in ratios):
        yield (
            f"all modes flicker: their visits last from {dwell_times.min():.2g} to "
            f"{dwell_times.max():.2g} steps on average, and do not end at random as the model has "
            "it. So they may be the phases of a cycle, and not regimes. If modes should last, say "
            "how long with dwell_time (--dwell-time)"
        )


def _flicker_against_prior(
    problem: Problem, outcome: Outcome, dwell_time: float, is_judged: np.ndarray
) -> Iterator[str]:
    """Yield a warning for each mode whose decoded visits are far briefer than `dwell_time`."""
    if not len(path := _decoded(problem, outcome)):
        return
    is_entry = (np.diff(path, prepend=-1) != 0) & (problem.rows.places > 0)
    # A sequence's first visit is cut short, and counts with the others.
    n_steps, n_visits = (
        np.bincount(each, minlength=problem.n_modes) for each in (path, path[is_entry])
    )
    is_heavy = problem.constraints.heavy_tails
    remedy = "a shorter dwell_time" if is_heavy else "noise='student-t' (--noise student-t)"
    brief = max(min(_BRIEF_VISIT, dwell_time / 2), _BRIEF_SHARE * dwell_time)
    for mode in np.flatnonzero(is_judged & (n_steps < brief * n_visits)).tolist():
        yield (
            f"mode {mode} flickers in spite of dwell_time: on the likeliest path, a visit lasts "
            f"{n_steps[mode] / n_visits[mode]:.2g} steps on average"
            f"{_rows_of(mode, problem, outcome)}, so it may stand for outliers and not for a "
            f"regime. Try {remedy}, or fewer modes"
        )


def _decoded(problem: Problem, outcome: Outcome) -> np.ndarray:
    """Return the likeliest mode path, or an empty array if the filter overflows."""
    try:
        return most_probable_path(problem.series, outcome.theta)
    except Breakdown:
        return np.empty(0, int)


def _rows_of(mode: int, problem: Problem, outcome: Outcome) -> str:
    """Return the first few rows that are decoded as `mode`, as a parenthesis for a warning."""
    given, rows = problem.data, np.flatnonzero(_decoded(problem, outcome) == mode)
    listed = ", ".join(map(given.row_label, rows[:_MOST_LISTED].tolist()))
    if len(rows) > _MOST_LISTED:
        listed += " and more"
    return f" (rows {listed})" if listed else ""
