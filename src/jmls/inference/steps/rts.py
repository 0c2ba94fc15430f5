"""The Rauch-Tung-Striebel smoother's steps, in Bryson and Frazier's form.

Instead of the smoothed moments, it carries their offsets from the filter's `(ẑ, P)`::

    E[z - ẑ] = P r        E[(z - ẑ)(z - ẑ)ᵀ] = P + P H P

No covariance is inverted, so Q may be singular. `r` and `H / 2` are also the gradients of the
log-likelihood with respect to ẑ and P. Every step is linear in (mass, r, H), where r and H are
scaled by the mass, so the paths that share a past are added up and then smoothed as one.
"""

from typing import NamedTuple

from jmls.compiler.jit import step
from jmls.compiler.small import Small, add_corner, add_outer, inner, join, symmetric
from jmls.inference.steps.kalman import Correction, Gaussian


class BackwardMessage(NamedTuple):
    """The information (r, H) that later outputs give about a state."""

    r: Small
    H: Small


@step
def undo_correction(
    WC: Small, correction: Correction, mass: float, message: BackwardMessage
) -> None:
    """Make `message` relative to the predicted state instead of the filtered one."""
    r, H = message
    for channel in range(len(WC) - 1, -1, -1):
        c, gain, pull = WC[channel], correction.gain[channel], correction.pull[channel]
        H_gain, along = gain @ H, gain @ r
        surprise = mass * (pull * pull - correction.precision[channel])
        change = pull * r - H_gain + (0.5 * (gain @ H_gain + surprise) - pull * along) * c
        add_outer(H, c, change)
        add_outer(H, change, c)
        r += (mass * pull - along) * c


@step
def add_moments(
    gram: Small, known: Small, state: Gaussian, mass: float, message: BackwardMessage
) -> None:
    """Add mass times E[ξ ξᵀ] to the top left of `gram`, for ξ = (z, known)."""
    P = state.covariance
    shift = message.r @ P
    centre = join(state.mean, known)
    add_outer(gram, centre, join(mass * state.mean + shift, mass * known))
    add_outer(gram, shift, centre)
    add_corner(gram, mass * P + P @ message.H @ P)


@step
def undo_prediction(
    A: Small,
    u: Small,
    before: Gaussian,
    mass: float,
    message: BackwardMessage,
    earlier: BackwardMessage,
    sums: tuple[Small, Small, Small],
) -> None:
    """Propagate `message` one step back into `earlier`, and add this transition to `sums`.

    With x = (z[t-1], u[t-1]) and the noise w, `sums` collects E[x xᵀ], Q⁻¹ E[w xᵀ] and
    Q⁻¹ (E[w wᵀ] - Q) Q⁻¹. The second holds the lag-one covariance.
    """
    gram, AB_score, Q_score = sums
    HA = message.H @ A
    passed_on = BackwardMessage(message.r @ A, symmetric(A.T @ HA))
    add_moments(gram, u, before, mass, passed_on)
    add_outer(AB_score, message.r, join(before.mean, u))
    add_corner(AB_score, HA @ before.covariance)
    add_corner(Q_score, message.H)
    earlier.r[...] = earlier.r + passed_on.r
    earlier.H[...] = earlier.H + passed_on.H


@step
def undo_merge(
    share: float,
    branch: Gaussian,
    merged: Gaussian,
    mass: float,
    message: BackwardMessage,
    out: BackwardMessage,
) -> float:
    """Propagate the derivatives in a merged Gaussian back to one of its branches.

    Those in the branch's moments are written to `out`, and the one in its log weight is returned.
    """
    gap = branch.mean - merged.mean
    H_gap = gap @ message.H
    out.r[...] = share * (message.r + H_gap)
    out.H[...] = share * message.H
    widening = inner(message.H, branch.covariance - merged.covariance) + gap @ H_gap
    return share * (mass + message.r @ gap + 0.5 * widening)
