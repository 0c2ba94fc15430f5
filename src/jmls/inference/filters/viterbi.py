"""The most probable mode path, by a Viterbi search with a Kalman filter along each candidate.

A candidate is given up when another in the same mode leads it by more than the difference between
their states could make up. That is exact with no state. On a short series all paths are tried.
"""

import math

import numpy as np

from jmls.compiler.jit import ShapedKernel, as_index, step
from jmls.compiler.small import Sizes, Small, view, zeros
from jmls.inference.filters.branches import (
    Branches,
    Gaussians,
    Mixtures,
    bind_branches,
    bind_components,
    bind_mixtures,
    branch_out,
    component,
    copy_component,
    empty_branches,
    empty_components,
    empty_mixtures,
)
from jmls.inference.filters.discrete_filter import all_paths_fit
from jmls.inference.filters.reduction import squared_distance
from jmls.inference.steps.engine import Breakdown, Engine
from jmls.inference.steps.kalman import Correction
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind

_MOST_CANDIDATES, _FEWEST_CANDIDATES = 4096, 32
_CANDIDATE_BUDGET, _HEAVY_TAILS_COST = 200_000, 10
# Later outputs are trusted to lie within about this many standard deviations.
_SURPRISE = 8.0
# The cap on d + d²: however far apart two states are, a long lead is seldom lost.
_FAR = 10.0


@step
def _surprise_needed(new: Gaussians, scores: Small, i: int, leader: int) -> float:
    """Return the surprise s, in standard deviations, that candidate i needs to catch `leader`.

    The candidate is taken to gain s (d + d²) in log probability when their states are a distance d
    apart.
    """
    lead = scores[leader] - scores[i]
    if i == leader or lead < 0.0:
        return 0.0
    squared = squared_distance(component(new, leader), component(new, i), math.inf)
    return lead / min(squared**0.5 + squared, _FAR) if squared > 0.0 else math.inf


@step
def _rank(new: Gaussians, scores: Small, n: int, needs: Small) -> None:
    """Set `needs` to the surprise each candidate needs to catch its mode's leader or a neighbour.

    The larger of those counts. A leader gets -1.
    """
    first = 0
    while first < n:
        leader, end = first, first
        while end < n and new.modes[end] == new.modes[first]:
            leader = end if scores[end] > scores[leader] else leader
            end += 1
        last = -1
        for i in range(first, end):
            needs[i] = _surprise_needed(new, scores, i, leader)
            if needs[i] >= _SURPRISE:
                continue
            if last >= 0:
                ahead, behind = (i, last) if scores[i] > scores[last] else (last, i)
                if ahead != leader and behind != leader:
                    need = _surprise_needed(new, scores, behind, ahead)
                    needs[behind] = max(needs[behind], need)
            last = i if needs[i] < _SURPRISE else last
        needs[leader], first = -1.0, end


@step
def _cut_off(needs: Small, n: int, room: int) -> float:
    """Return a limit on `needs` that keeps at most `room` candidates, and each mode's leader."""
    limit = _SURPRISE
    while limit > 1e-9:
        count = 0
        for i in range(n):
            count += needs[i] < limit
        if count <= room:
            return limit
        limit *= 0.85
    return 0.0


@ShapedKernel
def _search(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    keeps_all: bool,
    work: tuple[Gaussians, Branches, Mixtures, np.ndarray],
    trail: tuple[np.ndarray, np.ndarray],
    path: np.ndarray,
) -> bool:
    """Write the best mode path to `path`. Return False if none has a finite likelihood.

    `trail` holds the back-pointers: the index of each step's first row, and a row (parent, mode)
    for each candidate kept.
    """
    nz, ny, nu = sizes
    model, data = bind(tables, sizes), (series, view(series.y, (ny,)), view(series.u, (nu,)))
    kept, branches = bind_components(work[0], sizes), bind_branches(work[1], sizes)
    unwanted, rows = bind_mixtures(work[2], sizes), view(work[3], ())
    new, scores, kept_scores, needs = branches.components, branches.exponents, rows[0], rows[1]
    correction = Correction(zeros((ny, nz)), zeros((ny,)), zeros((ny,)))
    firsts, steps = trail

    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        n_kept, n_rows, best = 0, 0, 0
        kept_scores[0] = 0.0
        for t in range(start, stop):
            n = branch_out(model, data, t, (kept, n_kept), branches, correction, unwanted)
            best = 0
            for i in range(n):
                scores[i] += kept_scores[branches.parent[i]] + math.log(new.weights[i])
                best = i if scores[i] > scores[best] else best
            if n == 0 or not abs(scores[best]) < math.inf:
                return False
            if t == stop - 1:
                break
            limit = 0.0
            if not keeps_all:
                _rank(new, scores, n, needs)
                limit = _cut_off(needs, n, len(kept.weights))
            firsts[t], n_kept = n_rows, 0
            for i in range(n):
                if keeps_all or needs[i] < limit:
                    copy_component(new, i, kept, n_kept)
                    kept.weights[n_kept], kept_scores[n_kept] = 1.0, scores[i] - scores[best]
                    steps[n_rows, 0], steps[n_rows, 1] = branches.parent[i], new.modes[i]
                    n_kept, n_rows = n_kept + 1, n_rows + 1
        path[stop - 1], best = new.modes[best], branches.parent[best]
        for t in range(stop - 2, start - 1, -1):
            path[t], best = steps[firsts[t] + best, 1], as_index(steps[firsts[t] + best, 0])
    return True


def _affordable_room(series: Series, nz: int) -> int:
    """Return the number of candidates that a step may keep within the budget of work."""
    n_steps, n_modes = series.allowed.shape
    if nz == 0:
        return n_modes
    cost = n_steps * max(nz / 4, 1) ** 2 * (_HEAVY_TAILS_COST if series.heavy_tails else 1)
    room = np.clip(_CANDIDATE_BUDGET / cost, _FEWEST_CANDIDATES, _MOST_CANDIDATES)
    return max(int(room), 2 * n_modes)


def most_probable_path(series: Series, theta: Parameters) -> np.ndarray:
    (n_steps, n_modes), nz = series.allowed.shape, len(theta.m1)
    room = _affordable_room(series, nz)
    keeps_all = nz > 0 and all_paths_fit(series, room)
    longest = int(np.diff(series.bounds).max())
    n_bytes = 4 * longest * room + 8 * room * (n_modes + 1) * (nz + 3) ** 2
    engine = Engine(series, nz, many_passes=False, extra_bytes=n_bytes)
    engine.load(theta)
    candidates = empty_components(room, nz), empty_branches(room, n_modes, nz)
    work = *candidates, empty_mixtures(0, n_modes, nz), np.zeros((2, room * n_modes))
    trail = np.zeros(n_steps, np.int64), np.zeros((longest * room, 2), np.uint16)
    path = np.zeros(n_steps, np.int64)
    if not _search(*engine.kernel_inputs, keeps_all, work, trail, path):
        raise Breakdown("no mode path has a finite likelihood")
    return path
