"""The Kalman filter's steps along one mode path (Section 3.1 of the paper)."""

import math
from typing import NamedTuple

from jmls.inference.compiler.jit import step
from jmls.inference.compiler.small import Small, add_outer, copy, symmetric
from jmls.inference.steps.tables import Tables


class Gaussian(NamedTuple):
    mean: Small
    covariance: Small


class Correction(NamedTuple):
    """What conditioning on each whitened output did, for the smoother to undo."""

    gain: Small  # (ny, nz)
    pull: Small  # (ny,): the innovation over its variance
    precision: Small  # (ny,): 1 over that variance


@step
def predict(model: Tables, mode: int, u: Small, before: Gaussian, after: Gaussian) -> None:
    """ẑ = A ẑ + B u and P = A P Aᵀ + Q, with u[t-1] and the mode at t."""
    A = model.A[mode]
    after.mean[...] = A @ before.mean + model.B[mode] @ u
    after.covariance[...] = symmetric(A @ before.covariance @ A.T + model.Q[mode])


@step
def begin(model: Tables, state: Gaussian) -> None:
    """The prediction of a sequence's first state."""
    state.mean[...] = model.m1
    state.covariance[...] = model.P1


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
    mean, P = copy(state.mean), copy(state.covariance)
    exponent, shrink = model.log_peak[pattern, mode], 1.0
    for channel in range(len(y)):
        c = model.WC[pattern, mode, channel]
        spread = c @ P
        precision = 1.0 / (1.0 + abs(c @ spread))
        innovation = target[channel] - c @ mean
        gain = spread * precision
        mean += gain * innovation
        add_outer(P, gain, -1.0 * spread)
        correction.gain[channel] = gain
        correction.pull[channel] = innovation * precision
        correction.precision[channel] = precision
        exponent -= 0.5 * innovation * (innovation * precision)
        exponent, shrink = shrunk(exponent, shrink, precision)
    state.mean[...] = mean
    state.covariance[...] = P
    return exponent, shrink


@step
def shrunk(exponent: float, shrink: float, factor: float) -> tuple[float, float]:
    """Multiply `shrink` by `factor`, and move it into the exponent before it can underflow."""
    shrink *= factor
    if shrink < 1e-12:
        return exponent + 0.5 * math.log(shrink), 1.0
    return exponent, shrink
