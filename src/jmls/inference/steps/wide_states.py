"""Smoothing of wide states, whose filtered covariance far exceeds their smoothed one.

A diffuse P1 makes such states. The smoothed covariance P + P H P of `rts` is then lost to rounding,
since H has errors of the size of the narrow directions' precision. So P H P is carried beside H,
and where later outputs narrow a state greatly, it comes from the classical recursion in Joseph's
form, which adds only squares.
"""

import numpy as np

from jmls.compiler.jit import step
from jmls.compiler.small import Small, add_outer, copy, symmetric
from jmls.inference.steps.kalman import Gaussian
from jmls.inference.steps.linalg import cholesky, solve_lower, solve_upper
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.rts import BackwardMessage
from jmls.inference.steps.series import Series

# The classical recursion inverts a covariance, so it is kept to steps that narrow one this much.
_NARROWING = 100.0
_TOLERATED_ERROR = 1e-5


def has_wide_states(series: Series, theta: Parameters) -> bool:
    """Return whether a diffuse P1 or a long gap may make the smoothed covariances imprecise."""
    nz = len(theta.m1)
    A, C = theta.AB[..., :nz], theta.CD[..., :nz]
    complete = np.flatnonzero(np.take(series.observed.all(axis=1), series.pattern))
    longest_gap = int(np.diff(complete, prepend=-1, append=len(series.y)).max()) - 1
    with np.errstate(all="ignore"):
        noise = np.einsum("kij,kjl,kil->ki", C, theta.Q, C) + np.einsum("kii->ki", theta.R)
        seen, precisions = C, np.zeros((len(A), nz))
        for _ in range(nz):
            precisions += (seen**2 / noise[..., None]).sum(axis=1)
            seen = seen @ A
        power, grown = A, theta.Q * (longest_gap > 0)
        for _ in range(longest_gap.bit_length()):
            power, grown = power @ power, grown + power @ grown @ power.mT
        variances = np.diag(theta.P1) + np.einsum("kii->ki", grown)
        width = (variances * precisions).max(initial=0.0)
        # The less a state moves, the further the future narrows it.
        calm = np.clip(np.einsum("kii->ki", theta.Q) * precisions, 1e-8, 1.0).min(initial=1.0)
        return not np.finfo(float).eps * width**2 * calm**-0.75 <= _TOLERATED_ERROR


@step
def _solve_row(root: Small, row: Small) -> None:
    solve_lower(root, row)
    solve_upper(root, row)


@step
def _classical_change(A: Small, Q: Small, P: Small, later: Small, out: Small) -> None:
    """Set `out` to the smoothed covariance minus `P`, given the next step's, `later`."""
    root, gain = copy(P), P @ A.T
    cholesky(A @ gain + Q, root)
    for row in range(len(gain)):
        _solve_row(root, gain[row])
    kept = -1.0 * (gain @ A)
    for row in range(len(kept)):
        kept[row, row] += 1.0
    out[...] = symmetric(kept @ P @ kept.T + gain @ (Q + later) @ gain.T) - P


@step
def pass_on_change(
    dynamics: tuple[Small, Small],
    states: tuple[Gaussian, Gaussian, Gaussian],
    later: tuple[float, Small, Small],
    mass: float,
    passed_on: BackwardMessage,
    change: Small,
) -> None:
    """Add the contribution of a branch with this `mass` to its parent's P H P, `change`.

    `dynamics` is (A, Q). `states` holds the parent's state, the state that `predict` was given, and
    the node's state. `later` is the node's mass, r and P H P. `passed_on` is relative to the second
    of the states.
    """
    if not mass > 0.0:
        return
    (A, Q), (parent, given, node), P = dynamics, states, states[1].covariance
    shift = (later[1] @ node.covariance) * (1.0 / later[0])
    smoothed = node.covariance + later[2] * (1.0 / later[0])
    add_outer(smoothed, shift, -1.0 * shift)
    carried, is_narrowed = A @ P @ A.T, False
    for i in range(len(P)):
        is_narrowed |= carried[i, i] > _NARROWING * smoothed[i, i]
    own, shift = P @ passed_on.H @ P, (passed_on.r @ P) * (1.0 / mass)
    if is_narrowed:
        _classical_change(A, Q, P, smoothed, own)
        own *= mass
    else:
        add_outer(own, shift, -mass * shift)
    shift += given.mean - parent.mean
    add_outer(own, shift, mass * shift)
    change += own + mass * (P - parent.covariance)
