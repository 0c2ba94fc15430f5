"""The Kalman filter's steps along one mode path (Section 3.1 of the paper)."""

import math
from typing import NamedTuple

from jmls.compiler.jit import step
from jmls.compiler.small import Small, add_outer, copy, symmetric
from jmls.inference.steps.tables import Tables
from jmls.inference.steps.tails import has_tail, log_falloff, row_weight, tail_of
from jmls.inference.steps.variants import variant

# The grid over log λ (see `tails`) ends at a node with at most this share of the density.
_LAST_SHARE = 1e-4


class Gaussian(NamedTuple):
    mean: Small
    covariance: Small


class Correction(NamedTuple):
    """The terms of the measurement update for each whitened output, kept for the smoother.

    Where `has_tail` is true, the fields are reused: they hold only the log density in `pull[0]`,
    E[λ] in `precision[0]`, and the grid's last log λ in `gain[0, 0]`.
    """

    gain: Small  # (ny, nz)
    pull: Small  # (ny,): the innovation over its variance
    precision: Small  # (ny,): 1 over that variance


@step
def predict(model: Tables, mode: int, u: Small, before: Gaussian, after: Gaussian) -> None:
    """Set `after` to ẑ = A ẑ + B u and P = A P Aᵀ + Q, with u[t-1] and the mode at t."""
    A = model.A[mode]
    after.mean[...] = A @ before.mean + model.B[mode] @ u
    after.covariance[...] = symmetric(A @ before.covariance @ A.T + model.Q[mode])


@step
def begin(model: Tables, state: Gaussian) -> None:
    """Set `state` to the prior (m1, P1) of a sequence's first state."""
    state.mean[...] = model.m1
    state.covariance[...] = model.P1


@step
def correct(
    WC: Small, target: Small, scale: float, peak: float, state: Gaussian, correction: Correction
) -> tuple[float, float]:
    """Condition on `target = WC z + noise`, whose channels have the variance 1 / `scale`."""
    mean, P = copy(state.mean), copy(state.covariance)
    exponent, shrink = peak, 1.0
    for channel in range(len(target)):
        c = WC[channel]
        spread = c @ P
        noise_share = 1.0 / (1.0 + scale * abs(c @ spread))
        precision, innovation = scale * noise_share, target[channel] - c @ mean
        gain = spread * precision
        mean += gain * innovation
        add_outer(P, gain, -1.0 * spread)
        correction.gain[channel] = gain
        correction.pull[channel] = innovation * precision
        correction.precision[channel] = precision
        exponent -= 0.5 * innovation * (innovation * precision)
        exponent, shrink = shrunk(exponent, shrink, noise_share)
    state.mean[...] = mean
    state.covariance[...] = P
    return exponent, shrink


@step
def _condition_gaussian(
    model: Tables, pattern: int, mode: int, target: Small, state: Gaussian, correction: Correction
) -> tuple[float, float]:
    peak = model.log_peak[pattern, mode]
    return correct(model.WC[pattern, mode], target, 1.0, peak, state, correction)


@step
def condition_at_node(
    model: Tables,
    pattern: int,
    mode: int,
    target: Small,
    node: tuple[float, float],
    state: Gaussian,
    correction: Correction,
) -> tuple[float, float]:
    """Condition on the whitened output at one grid `node`, (log λ, λ).

    The density that is returned includes the node's quadrature weight.
    """
    tail, (log_scale, scale) = tail_of(model, pattern), node
    peak = model.log_peak[pattern, mode] + tail.log_node
    peak += 0.5 * ((tail.dof + tail.count) * log_scale - tail.dof * scale)
    return correct(model.WC[pattern, mode], target, scale, peak, state, correction)


@step
def _lowest_node(model: Tables, pattern: int, mode: int, target: Small, state: Gaussian) -> float:
    """Return the log λ below which the density only falls, as the whole innovation is noise."""
    innovation = target - model.WC[pattern, mode] @ state.mean
    weight = row_weight(tail_of(model, pattern), innovation @ innovation)
    return math.log(weight) if weight > 1e-250 else math.inf


@step
def _mix_in(share: float, part: Gaussian, mixture: Gaussian) -> None:
    """Replace this share of `mixture` by `part`."""
    gap = part.mean - mixture.mean
    mixture.mean[...] = mixture.mean + share * gap
    mixture.covariance[...] = (1.0 - share) * mixture.covariance + share * part.covariance
    add_outer(mixture.covariance, gap, (share * (1.0 - share)) * gap)


@step
def _condition_student(
    model: Tables, pattern: int, mode: int, target: Small, state: Gaussian, correction: Correction
) -> tuple[float, float]:
    if not has_tail(model, pattern):
        return _condition_gaussian(model, pattern, mode, target, state, correction)
    tail = tail_of(model, pattern)
    if len(state.mean):
        log_density, weight = _sum_over_grid(model, pattern, mode, target, state, correction)
    else:
        log_density = model.log_peak[pattern, mode] + log_falloff(tail, target @ target)
        weight = row_weight(tail, target @ target)
    correction.pull[0], correction.precision[0] = log_density, weight
    return log_density, 1.0


@step
def _sum_over_grid(
    model: Tables, pattern: int, mode: int, target: Small, state: Gaussian, scratch: Correction
) -> tuple[float, float]:
    """Moment-match the updated states over the grid of λ, and return the log density and E[λ]."""
    predicted = Gaussian(copy(state.mean), copy(state.covariance))
    node, tail = Gaussian(copy(state.mean), copy(state.covariance)), tail_of(model, pattern)
    log_scale, lowest = tail.top, _lowest_node(model, pattern, mode, target, state)
    scale, ratio = math.exp(log_scale), math.exp(-tail.spacing)
    highest, total, weight = -math.inf, 0.0, 0.0
    while True:
        node.mean[...] = predicted.mean
        node.covariance[...] = predicted.covariance
        at = log_scale, scale
        exponent, shrink = condition_at_node(model, pattern, mode, target, at, node, scratch)
        if not (exponent > -math.inf and lowest < math.inf):
            return -math.inf, 0.0
        part, factor = math.sqrt(shrink), math.exp(-min(abs(exponent - highest), 600.0))
        if exponent > highest:
            highest, total = exponent, total * factor
        else:
            part *= factor
        is_last = log_scale < lowest and not part > _LAST_SHARE * total
        part *= tail.rest if is_last else 1.0
        total += part
        _mix_in(part / total, node, state)
        weight += part / total * (scale - weight)
        if is_last:
            scratch.gain[0, 0] = log_scale
            state.covariance[...] = symmetric(state.covariance)
            return highest + math.log(total), weight
        log_scale, scale = log_scale - tail.spacing, scale * ratio


@step
def condition(
    model: Tables,
    pattern: int,
    mode: int,
    y: Small,
    u: Small,
    state: Gaussian,
    correction: Correction,
) -> tuple[float, float]:
    """Condition `state` on y[t], and return the predictive density of y[t].

    The density is `exp(exponent) * sqrt(shrink)`, which spares a logarithm in each step.
    """
    target = model.W[pattern, mode] @ y - model.WD[pattern, mode] @ u
    chosen = variant(model, _condition_gaussian, _condition_student)
    return chosen(model, pattern, mode, target, state, correction)


@step
def shrunk(exponent: float, shrink: float, factor: float) -> tuple[float, float]:
    """Return (exponent, shrink * factor), moving the product into the exponent if it is tiny.

    This keeps it from underflowing.
    """
    shrink *= factor
    if shrink < 1e-12:
        return exponent + 0.5 * math.log(shrink), 1.0
    return exponent, shrink
