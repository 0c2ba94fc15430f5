"""Two ways to keep a mixture small: merging similar branches, and resampling.

A Kalman filter forgets its past, so branches that differ only in their older modes are nearly
equal, and they are neighbours in `Gaussians`. Merging them costs almost no accuracy. One Gaussian
remains for each plausible recent mode history, and at most steps there are only a few.
"""

import math
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import step
from jmls.compiler.small import add_outer, copy
from jmls.inference.filters.branches import Gaussians, component, copy_component
from jmls.inference.steps.kalman import Gaussian
from jmls.inference.steps.linalg import cholesky, solve_lower

# A branch lighter than this is dropped or resampled even when there is room for it.
LIGHT = 1e-13
SPARE_ROOM = 128
_ROUNDING = 1e-20
_LOOSENING, _TIGHTENING = 8.0, 0.7


class Limits(NamedTuple):
    """The limits on the number of components that a step keeps, and on the cost of a merge."""

    room: int  # the usual maximum number of components
    tolerance: float = 0.0  # merges that cost less than this are made even when there is room
    harmful: float = math.inf  # those that cost more are made only to stay within `SPARE_ROOM`
    early_steps: int = 24  # a sequence's first steps merge only to stay within `SPARE_ROOM`


class Merger(NamedTuple):
    """The workspace of `merge_alike`."""

    merged: Gaussians
    target: np.ndarray  # the component that each branch became part of, or -1
    tolerance: np.ndarray  # (1,): the tolerance that the next step starts with


@step
def squared_distance(one: Gaussian, other: Gaussian, enough: float) -> float:
    """Return the squared distance between two Gaussians' moments, in units of their spread.

    If the diagonals alone show that it is above `enough`, that lower bound is returned.
    """
    n, bound = len(one.mean), 0.0
    spread, gap = one.covariance + other.covariance, one.mean - other.mean
    for i in range(n):
        # Where the variance is 0, a real difference must count as large and rounding must not.
        spread[i, i] += 1e-12 * abs(spread[i, i]) + 1e-24 * one.mean[i] ** 2 + 1e-200
        widening = (one.covariance[i, i] - other.covariance[i, i]) / spread[i, i]
        bound = max(bound, gap[i] ** 2 / spread[i, i] + widening**2)
    if n <= 1 or bound > enough:
        return bound
    root, change = copy(spread), one.covariance - other.covariance
    cholesky(spread, root)
    solve_lower(root, gap)
    for i in range(n):
        solve_lower(root, change[i])
    whitened, total = change.T, gap @ gap
    for i in range(n):
        solve_lower(root, whitened[i])
        total += whitened[i] @ whitened[i]
    return max(total, bound)


@step
def _absorb(into: Gaussians, j: int, weight: float, state: Gaussian) -> None:
    """Give component j the weight, mean and covariance that it has together with `state`."""
    into.weights[j] += weight
    share, gap = weight / into.weights[j], state.mean - into.means[j]
    into.means[j] += share * gap
    into.covariances[j] += share * (state.covariance - into.covariances[j])
    add_outer(into.covariances[j], gap, share * (1.0 - share) * gap)


@step
def _sweep(branches: Gaussians, n: int, tolerance: float, merger: Merger) -> int:
    """Merge each branch into the component before it, if that costs less than `tolerance`.

    The cost is the lesser weight times the fourth power of the distance: the first two moments
    are kept, so the error is of higher order.
    """
    out, n_out = merger.merged, 0
    # Without a state there is one branch for each mode, and nothing is gained by dropping it.
    least = LIGHT if len(out.means[0]) else 0.0
    for i in range(n):
        weight, state, last = branches.weights[i], component(branches, i), n_out - 1
        merger.target[i] = -1
        if not weight > least:
            continue
        is_alike = False
        if n_out and out.modes[last] == branches.modes[i]:
            reach = (tolerance / min(weight, out.weights[last])) ** 0.5
            is_alike = not squared_distance(component(out, last), state, reach) > reach
        if is_alike:
            _absorb(out, last, weight, state)
        else:
            copy_component(branches, i, out, n_out)
            n_out += 1
        merger.target[i] = n_out - 1
    return n_out


@step
def merge_alike(branches: Gaussians, n: int, age: int, limits: Limits, merger: Merger) -> int:
    """Merge `n` branches into `merger.merged`, and return the number of components.

    `age` counts the steps since the sequence began. The tolerance is loosened until the components
    fit the limits, and then tightens again from step to step.
    """
    room, tolerance, harmful, early_steps = limits
    if age < early_steps:
        room, tolerance = max(room, SPARE_ROOM), 0.0
    if age and (n > room or tolerance > 0.0):
        tolerance = max(tolerance, merger.tolerance[0])
    while True:
        n_merged = _sweep(branches, n, tolerance, merger)
        if n_merged <= room:
            merger.tolerance[0] = tolerance * (_TIGHTENING if 2 * n_merged > room else 0.1)
            return n_merged
        if tolerance >= harmful and n_merged <= SPARE_ROOM:
            merger.tolerance[0] = max(tolerance * _TIGHTENING, harmful)
            return n_merged
        looser = max(_LOOSENING * tolerance, _ROUNDING)
        tolerance = min(looser, harmful) if tolerance < harmful else looser


@step
def resample(branches: Gaussians, n: int, offset: float, room: int, out: Gaussians) -> int:
    """Copy at most `room` branches to `out`, and return their number.

    This is Fearnhead and Clifford's resampling, which preserves the expected weights.
    """
    weights, threshold, n_heavy = branches.weights, LIGHT, -1
    if n > room:
        threshold = 1.0 / room
        while threshold > LIGHT:
            light, count = 0.0, 0
            for i in range(n):
                is_heavy = weights[i] >= threshold
                count += is_heavy
                light += 0.0 if is_heavy else weights[i]
            if count <= n_heavy or count >= room:
                break
            n_heavy, threshold = count, max(light / (room - count), LIGHT)
    n_kept, level = 0, offset * threshold
    for i in range(n):
        if weights[i] < threshold:
            level -= weights[i]
            if level >= 0.0:
                continue
            level += threshold
        if n_kept < room:
            copy_component(branches, i, out, n_kept)
            out.weights[n_kept] = max(weights[i], threshold)
            n_kept += 1
    return n_kept
