"""The backward step of `condition`, which also adds each output's statistics to the sums."""

import math

from jmls.compiler.jit import step
from jmls.compiler.small import Small, add_corner, copy, join
from jmls.inference.steps.kalman import (
    Correction,
    Gaussian,
    begin,
    condition_at_node,
    predict,
)
from jmls.inference.steps.moments import Sums
from jmls.inference.steps.rts import BackwardMessage, add_moments, undo_correction, undo_merge
from jmls.inference.steps.tables import Tables
from jmls.inference.steps.tails import add_tail, has_tail, tail_of
from jmls.inference.steps.variants import variant

# A node of the grid with less than this share of the density adds nothing to the sums.
_NEGLIGIBLE = 1e-8

Where = tuple[int, int, int, int, int]
"""The block of the sums, the step, its pattern, the mode before (K at a first step), the mode."""


@step
def _add_row(row: Small, state: Gaussian, mass: float, message: BackwardMessage) -> None:
    add_corner(row, mass * state.mean + message.r @ state.covariance)
    row[len(state.mean)] += mass


@step
def _add_output(
    sums: Sums,
    where: Where,
    y: Small,
    u: Small,
    state: Gaussian,
    mass: float,
    message: BackwardMessage,
) -> None:
    block, t, pattern, _, mode = where
    add_moments(sums.outputs[block, pattern, mode], join(u, y), state, mass, message)
    if len(sums.rows):
        _add_row(sums.rows[t, mode], state, mass, message)


@step
def _undo_gaussian(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    mass: float,
    message: BackwardMessage,
) -> None:
    _add_output(sums, where, data[0], data[1], states[1], mass, message)
    undo_correction(model.WC[where[2], where[4]], correction, mass, message)


@step
def _undo_node(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    levels: tuple[float, float, float],
    mass: float,
    messages: tuple[BackwardMessage, BackwardMessage],
    scratch: Correction,
) -> None:
    """Undo the update at one grid value of λ, and add its share to the sums and the message.

    `levels` is (log λ, λ, the log of the total density that the share is taken of).
    """
    (block, _, pattern, _, mode), (y, u, target) = where, data
    (predicted, merged), (log_scale, scale, log_density), (later, total) = states, levels, messages
    node = Gaussian(copy(predicted.mean), copy(predicted.covariance))
    exponent, shrink = condition_at_node(model, pattern, mode, target, levels[:2], node, scratch)
    share = math.exp(exponent - log_density) * math.sqrt(shrink)
    if share > _NEGLIGIBLE:
        own = BackwardMessage(copy(later.r), copy(later.H))
        own_mass = undo_merge(share, node, merged, mass, later, own)
        _add_output(
            sums, where, y, u, node, scale * own_mass, BackwardMessage(scale * own.r, scale * own.H)
        )
        add_tail(sums.tails[block], own_mass, scale, log_scale)
        undo_correction(model.WC[pattern, mode], scratch, own_mass, own)
        total.r[...] = total.r + own.r
        total.H[...] = total.H + own.H


@step
def _undo_student(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    mass: float,
    message: BackwardMessage,
) -> None:
    (block, _, pattern, mode_before, mode), (y, u, u_before) = where, data
    if not has_tail(model, pattern):
        _undo_gaussian(model, sums, where, data, states, correction, mass, message)
        return
    (before, merged), tail = states, tail_of(model, pattern)
    log_density, weight = correction.pull[0], correction.precision[0]
    if not len(merged.mean):
        _add_output(sums, where, y, u, merged, mass * weight, message)
        add_tail(sums.tails[block], mass, weight, math.log(weight) + tail.log_gap)
        return
    predicted = Gaussian(copy(merged.mean), copy(merged.covariance))
    if mode_before < len(model.A):
        predict(model, mode, u_before, before, predicted)
    else:
        begin(model, predicted)
    later = BackwardMessage(copy(message.r), copy(message.H))
    target = model.W[pattern, mode] @ y - model.WD[pattern, mode] @ u
    message.r[...] = 0.0
    message.H[...] = 0.0
    scratch = Correction(copy(correction.gain), copy(correction.pull), copy(correction.pull))
    log_scale, last = tail.top, correction.gain[0, 0]
    scale, ratio = math.exp(log_scale), math.exp(-tail.spacing)
    while log_scale >= last and log_density > -math.inf:
        levels = log_scale, scale, log_density - (math.log(tail.rest) if log_scale == last else 0.0)
        known, moments, pair = (y, u, target), (predicted, merged), (later, message)
        _undo_node(model, sums, where, known, moments, levels, mass, pair, scratch)
        log_scale, scale = log_scale - tail.spacing, scale * ratio


@step
def undo_condition(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    mass: float,
    message: BackwardMessage,
) -> None:
    """Add a step's output to `sums`, and make `message` relative to its predicted state.

    `data` is (y[t], u[t], u[t-1]), and `states` is what `predict` took and `condition` left.
    """
    undo = variant(model, _undo_gaussian, _undo_student)
    undo(model, sums, where, data, states, correction, mass, message)
