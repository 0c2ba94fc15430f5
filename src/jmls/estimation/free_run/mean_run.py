"""The mean of a free run over its modes, and the derivatives of that mean.

A step maps ξ = (carried values, known values) to `maps[k] @ ξ` with probability
`softmax(gates[i] @ ξ)[k]`. With one gate, the run carries a single mean. With a gate for each mode
that is left, it carries each mode's probability q and q times the mean in that mode. Either is
exact unless a gate reads what is carried. Then it is exact only as far as paths stay together, so
the run also measures the *scatter* that drawing a mode adds in each step.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from jmls.compiler.jit import Kernel, step
from jmls.compiler.small import view, zeros
from jmls.support.checks import Array

BLOCK = 16  # derivatives are padded to whole blocks, which stay in vector registers
_LANES = (0,) * BLOCK
_RUNAWAY = 1e8
_LEAST_MASS = 1e-200


class Recursion(NamedTuple):
    """A model in the form that the kernel runs: a linear map for each mode, and the gates.

    The rows of a map are the carried values, a 1 if there are several gates, and the outputs.
    """

    maps: Array  # (K, rows, len(ξ))
    gates: Array  # (1 or K, K, len(ξ))
    first_law: Array  # the probability of each gate at a window's start


class IndexTables(NamedTuple):
    """The indices at which the kernel stores its results and derivatives.

    Derivatives with respect to the window's start come first. The index -1 means no derivative.
    """

    targets: np.ndarray  # (K, rows): the entry of `Step.result` that a map's row adds to
    map_columns: np.ndarray  # like `maps`
    gate_columns: np.ndarray  # like `gates`


class Rows(NamedTuple):
    """The rows of all windows, end to end."""

    known: Array
    y: Array
    weights: Array  # of each output's error: 0 where it is missing
    bounds: np.ndarray


class Trajectory(NamedTuple):
    """The row-by-row results of a run."""

    errors: Array  # (T, ny), weighted
    regressors: Array  # (T, gates, len(ξ))
    shares: Array  # (T, gates, K): the probability of this gate and this mode
    scatter: Array  # (T, gates, K): the squared distance of this mode's step from the mean step


class Step(NamedTuple):
    """The work space of one step. A result holds the carried values, outputs and scatter."""

    carried: Array
    result: Array
    values: Array  # (K, rows)
    pulls: Array  # (K, rows): half the scatter's derivative by `values`
    odds: Array  # (K,)
    mean: Array  # (results,), given one gate
    by_logit: Array  # (gates, K, results)
    by_value: Array  # (gates, K, rows): the scatter's derivative
    by_carried: Array  # (results, carried)


class Slopes(NamedTuple):
    """Derivatives, with the last axis in blocks."""

    before: Array  # (results, blocks, BLOCK)
    after: Array
    outputs: Array  # (T * ny, blocks, BLOCK), weighted
    by_window: Array  # (windows, starts + 1, blocks, BLOCK): JᵀJ for the start, then the descent


@step
def _evaluate(model: Recursion, metric: Array, work: Step, xi: Array, gate: int) -> None:
    """Compute each mode's probability and step, and how that step differs from the mean step."""
    n_modes, n_rows, width = model.maps.shape
    top, total = -math.inf, 0.0
    for k in range(n_modes):
        logit = 0.0
        for c in range(width):
            logit += model.gates[gate, k, c] * xi[c]
        work.odds[k], top = logit, max(top, logit)
        for a in range(n_rows):
            value = 0.0
            for c in range(width):
                value += model.maps[k, a, c] * xi[c]
            work.values[k, a], work.pulls[k, a] = value, 0.0
    for k in range(n_modes):
        gap = work.odds[k] - top
        work.odds[k] = 1.0 if gap == 0 else math.exp(gap) if gap > -40 else 0.0
        total += work.odds[k]
    for k in range(n_modes):
        work.odds[k] /= total
    for a in range(n_rows):
        mean = 0.0
        for k in range(n_modes):
            mean += work.odds[k] * work.values[k, a]
        for k in range(n_modes):
            for b in range(n_rows):
                work.pulls[k, b] += metric[a, b] * (work.values[k, a] - mean)


@step
def _advance(
    indices: IndexTables, work: Step, trajectory: Trajectory, t: int, gate: int, mass: float
) -> None:
    """Add one gate's part to the result."""
    n_modes, n_rows = work.values.shape
    last = len(work.mean) - 1
    for row in range(last + 1):
        work.mean[row] = 0.0
    for k in range(n_modes):
        scatter = 0.0
        for a in range(n_rows):
            work.mean[indices.targets[k, a]] += work.odds[k] * work.values[k, a]
            centre = 0.0
            for other in range(n_modes):
                centre += work.odds[other] * work.values[other, a]
            scatter += work.pulls[k, a] * (work.values[k, a] - centre)
        work.mean[last] += work.odds[k] * scatter
        trajectory.shares[t, gate, k], trajectory.scatter[t, gate, k] = mass * work.odds[k], scatter
    for row in range(last + 1):
        work.result[row] += mass * work.mean[row]


@step
def _linearise(
    model: Recursion,
    indices: IndexTables,
    work: Step,
    trajectory: Trajectory,
    t: int,
    gate: int,
    n_carried: int,
) -> None:
    """Differentiate the result with respect to one gate's logits and its carried values."""
    n_modes, n_rows = work.values.shape
    last, first = len(work.mean) - 1, gate * (n_carried + 1)
    by_logit, by_carried = work.by_logit[gate], work.by_carried
    for row in range(last + 1):
        for c in range(n_carried):
            by_carried[row, first + c] = 0.0
    for k in range(n_modes):
        odds = work.odds[k]
        if odds == 0:
            continue
        for row in range(last + 1):
            by_logit[k, row] = -work.mean[row]
        by_logit[k, last] += trajectory.scatter[t, gate, k]
        for a in range(n_rows):
            target, pull = indices.targets[k, a], 2 * work.pulls[k, a]
            by_logit[k, target] += work.values[k, a]
            work.by_value[gate, k, a] = pull
            for c in range(n_carried):
                by_carried[target, first + c] += odds * model.maps[k, a, c]
                by_carried[last, first + c] += odds * model.maps[k, a, c] * pull
        for row in range(last + 1):
            for c in range(n_carried):
                by_carried[row, first + c] += odds * by_logit[k, row] * model.gates[gate, k, c]
    if len(model.gates) > 1:
        for row in range(last + 1):
            by_mass = work.mean[row]
            for c in range(n_carried):
                by_mass -= by_carried[row, first + c] * trajectory.regressors[t, gate, c]
            by_carried[row, first + n_carried] = by_mass


@step
def _place(column: int) -> tuple[np.uint64, np.uint64]:
    """Return a column's block and lane, unsigned so as to skip the check for a negative index."""
    return uint64(column) // uint64(BLOCK), uint64(column) % uint64(BLOCK)


@step
def _chain(
    indices: IndexTables, work: Step, trajectory: Trajectory, t: int, before: Array, after: Array
) -> None:
    """Compute the derivatives after a step: through the carried values, plus the direct terms."""
    n_results, n_blocks, _ = after.shape
    old, new = view(before, (_LANES,)), view(after, (_LANES,))
    for block in range(n_blocks):
        for row in range(n_results):
            total = zeros((_LANES,))
            for c in range(len(work.carried)):
                total[...] = total + old[c, block] * work.by_carried[row, c]
            new[row, block] = total
    n_gates, n_modes, width = indices.gate_columns.shape
    for gate in range(n_gates):
        for k in range(n_modes):
            share = trajectory.shares[t, gate, k]
            if share == 0:
                continue
            for a in range(indices.targets.shape[1]):
                row, pull = uint64(indices.targets[k, a]), work.by_value[gate, k, a]
                for c in range(width):
                    column, push = (
                        indices.map_columns[k, a, c],
                        share * trajectory.regressors[t, gate, c],
                    )
                    if column >= 0:
                        block, lane = _place(column)
                        after[row, block, lane] += push
                        after[uint64(n_results - 1), block, lane] += push * pull
            for c in range(width):
                column, push = (
                    indices.gate_columns[gate, k, c],
                    share * trajectory.regressors[t, gate, c],
                )
                if column >= 0:
                    block, lane = _place(column)
                    for result in range(n_results):
                        after[result, block, lane] += push * work.by_logit[gate, k, result]


@step
def _collect(
    rows: Rows, trajectory: Trajectory, slopes: Slopes, after: Array, window: int, t: int
) -> None:
    """Store the weighted Jacobian of row t, and add it to the window's normal equations."""
    n_results, n_blocks, _ = after.shape
    n_outputs, n_starts = rows.y.shape[1], slopes.by_window.shape[1] - 1
    new, sums = view(after, (_LANES,)), view(slopes.by_window, (_LANES,))[window]
    for block in range(n_blocks):
        sums[n_starts, block] -= new[n_results - 1, block] * 0.5
    for output in range(n_outputs):
        line = view(slopes.outputs, (_LANES,))[t * n_outputs + output]
        for block in range(n_blocks):
            line[block] = new[n_results - 1 - n_outputs + output, block] * rows.weights[t, output]
            sums[n_starts, block] += line[block] * trajectory.errors[t, output]
        for c in range(n_starts):
            # Most runs soon forget their start, and what is left would become subnormal and slow.
            if abs(line[0, c]) > 1e-30:
                for block in range(n_blocks):
                    sums[c, block] += line[block] * line[0, c]
    for c in range(n_starts):
        for row in range(n_results):
            if abs(new[row, 0, c]) < 1e-60:
                new[row, 0, c] = 0.0


@step
def _begin(work: Step, before: Array, start: Array, law: Array) -> None:
    """Set the carried values and their derivatives at the start of a window."""
    n_gates, n_carried, old = len(law), len(start), view(before, (_LANES,))
    for row in range(len(before)):
        for block in range(before.shape[1]):
            old[row, block] = 0.0
    for gate in range(n_gates):
        first = gate * (n_carried + 1)
        for c in range(n_carried):
            work.carried[first + c] = start[c] * law[gate]
            old[first + c, 0, c] = law[gate]
        if n_gates > 1:
            work.carried[first + n_carried] = law[gate]


@Kernel
def run_mean(
    model: Recursion,
    metric: Array,
    indices: IndexTables,
    rows: Rows,
    starts: Array,
    work: Step,
    trajectory: Trajectory,
    slopes: Slopes,
    differentiate: bool,
) -> float:
    """Run all windows and return the sum of squared errors and scatter, or `inf` on overflow."""
    n_gates, n_carried, n_all = len(model.gates), starts.shape[1], len(work.carried)
    before, after, cost = slopes.before, slopes.after, 0.0
    for window in range(len(starts)):
        _begin(work, before, starts[window], model.first_law)
        for t in range(rows.bounds[window], rows.bounds[window + 1]):
            for row in range(len(work.result)):
                work.result[row] = 0.0
            for gate in range(n_gates):
                first, xi = gate * (n_carried + 1), trajectory.regressors[t, gate]
                mass = work.carried[first + n_carried] if n_gates > 1 else 1.0
                for c in range(n_carried):
                    xi[c] = work.carried[first + c] / max(mass, _LEAST_MASS)
                for c in range(rows.known.shape[1]):
                    xi[n_carried + c] = rows.known[t, c]
                _evaluate(model, metric, work, xi, gate)
                _advance(indices, work, trajectory, t, gate, mass)
                if differentiate:
                    _linearise(model, indices, work, trajectory, t, gate, n_carried)
            for row in range(len(work.result) - 1):
                if not abs(work.result[row]) < _RUNAWAY:
                    return math.inf
            for output in range(rows.y.shape[1]):
                error = (rows.y[t, output] - work.result[n_all + output]) * rows.weights[t, output]
                trajectory.errors[t, output] = error
                cost += error * error
            cost += work.result[len(work.result) - 1]
            for c in range(n_all):
                work.carried[c] = work.result[c]
            if differentiate:
                _chain(indices, work, trajectory, t, before, after)
                _collect(rows, trajectory, slopes, after, window, t)
                before, after = after, before
    return cost
