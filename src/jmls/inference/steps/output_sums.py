"""`condition` in reverse, with what it adds to the sums."""

import math

from jmls.inference.compiler.jit import step
from jmls.inference.compiler.small import Small, add_corner, copy, join
from jmls.inference.steps.kalman import (
    NEGLIGIBLE_NODE,
    Correction,
    Gaussian,
    begin,
    condition_at_node,
    lowest_node,
    predict,
)
from jmls.inference.steps.moments import Sums
from jmls.inference.steps.rts import Future, add_moments, undo_correction, undo_merge
from jmls.inference.steps.tables import Tables
from jmls.inference.steps.tails import add_tail, has_tail, tail_of
from jmls.inference.steps.variants import variant

Where = tuple[int, int, int, int, int]
"""The block of the sums, the step, its pattern, the mode before (K at a first step), the mode."""


@step
def _add_row(row: Small, state: Gaussian, mass: float, future: Future) -> None:
    add_corner(row, mass * state.mean + future.r @ state.covariance)
    row[len(state.mean)] += mass


@step
def _add_output(
    sums: Sums, where: Where, y: Small, u: Small, state: Gaussian, mass: float, future: Future
) -> None:
    block, t, pattern, _, mode = where
    add_moments(sums.outputs[block, pattern, mode], join(u, y), state, mass, future)
    if len(sums.rows):
        _add_row(sums.rows[t, mode], state, mass, future)


@step
def _undo_gaussian(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    mass: float,
    future: Future,
) -> None:
    _add_output(sums, where, data[0], data[1], states[1], mass, future)
    undo_correction(model.WC[where[2], where[4]], correction, mass, future)


@step
def _undo_node(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    levels: tuple[float, float],
    mass: float,
    futures: tuple[Future, Future],
    scratch: Correction,
) -> float:
    """One value of λ. Returns its share of the predictive density."""
    (block, _, pattern, _, mode), (y, u, target) = where, data
    (predicted, merged), (log_scale, log_density), (later, total) = states, levels, futures
    node = Gaussian(copy(predicted.mean), copy(predicted.covariance))
    exponent, shrink = condition_at_node(model, pattern, mode, target, log_scale, node, scratch)
    share = math.exp(exponent - log_density) * math.sqrt(shrink)
    if share > NEGLIGIBLE_NODE:
        own, scale = Future(copy(later.r), copy(later.H)), math.exp(log_scale)
        own_mass = undo_merge(share, node, merged, mass, later, own)
        _add_output(sums, where, y, u, node, scale * own_mass, Future(scale * own.r, scale * own.H))
        add_tail(sums.tails[block], own_mass, scale, log_scale)
        undo_correction(model.WC[pattern, mode], scratch, own_mass, own)
        total.r[...] = total.r + own.r
        total.H[...] = total.H + own.H
    return share


@step
def _undo_student(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    mass: float,
    future: Future,
) -> None:
    (block, _, pattern, mode_before, mode), (y, u, u_before) = where, data
    if not has_tail(model, pattern):
        _undo_gaussian(model, sums, where, data, states, correction, mass, future)
        return
    (before, merged), tail = states, tail_of(model, pattern)
    log_density, weight = correction.pull[0], correction.precision[0]
    if not len(merged.mean):
        _add_output(sums, where, y, u, merged, mass * weight, future)
        add_tail(sums.tails[block], mass, weight, math.log(weight) + tail.log_gap)
        return
    predicted = Gaussian(copy(merged.mean), copy(merged.covariance))
    if mode_before < len(model.A):
        predict(model, mode, u_before, before, predicted)
    else:
        begin(model, predicted)
    later = Future(copy(future.r), copy(future.H))
    target = model.W[pattern, mode] @ y - model.WD[pattern, mode] @ u
    future.r[...] = 0.0
    future.H[...] = 0.0
    scratch = Correction(copy(correction.gain), copy(correction.pull), copy(correction.pull))
    log_scale, lowest = tail.top, lowest_node(model, pattern, mode, target, predicted)
    share = 1.0
    while share > NEGLIGIBLE_NODE or log_scale > lowest:
        share = _undo_node(
            model,
            sums,
            where,
            (y, u, target),
            (predicted, merged),
            (log_scale, log_density),
            mass,
            (later, future),
            scratch,
        )
        log_scale -= tail.spacing


@step
def undo_condition(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    mass: float,
    future: Future,
) -> None:
    """Add a step's output to `sums`, and make `future` relative to its predicted state.

    `data` is (y[t], u[t], u[t-1]), and `states` is what `predict` took and `condition` left.
    """
    undo = variant(model, _undo_gaussian, _undo_student)
    undo(model, sums, where, data, states, correction, mass, future)
