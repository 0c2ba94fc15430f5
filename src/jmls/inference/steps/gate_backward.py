"""The steps of `gate` in reverse, for a gradient or a smoother."""

import math

from jmls.compiler.jit import step
from jmls.compiler.small import Small, add_outer, copy, zeros
from jmls.inference.steps.gate import MODERATION, contest, fill_shares
from jmls.inference.steps.kalman import Gaussian
from jmls.inference.steps.rts import BackwardMessage
from jmls.inference.steps.tables import Tables


@step
def _stakes(spread: Small, message: BackwardMessage) -> tuple[float, float]:
    """Return the likelihood's gains from a shift by `spread`, and from a widening by its square."""
    return message.r @ spread, 0.5 * (spread @ (spread @ message.H))


@step
def _undo_contest(
    normal: Small,
    spread: Small,
    state: Gaussian,
    slopes: tuple[float, float, float, float],
    message: BackwardMessage,
    earlier: BackwardMessage,
    scores: tuple[Small, Small],
) -> None:
    """Propagate the derivatives of one `contest` back to the state and the two modes' weights."""
    odds_slope, variance_slope, shift, narrowing = slopes
    spread_slope = shift * message.r - narrowing * (spread @ message.H) + variance_slope * normal
    earlier.r[...] = earlier.r + odds_slope * normal
    add_outer(earlier.H, spread_slope, normal)
    add_outer(earlier.H, normal, spread_slope)
    normal_slope = (
        odds_slope * state.mean + variance_slope * spread + spread_slope @ state.covariance
    )
    scores[0][...] = scores[0] + normal_slope
    scores[1][...] = scores[1] - normal_slope


@step
def undo_state_gate(
    model: Tables,
    before: int,
    mode: int,
    state: Gaussian,
    surplus: float,
    message: BackwardMessage,
    earlier: BackwardMessage,
    scores: tuple[Small, Small],
) -> None:
    """Add the exact derivatives of one switch's unnormalised probability and of its `tilt`.

    `surplus` is the likelihood's derivative in the log of that probability, and `message` holds its
    derivatives in the tilted moments. The derivatives in `state` are added to `earlier`, and those
    in each mode's log-odds and state weights to `scores`.
    """
    odds_scores, weight_scores = scores
    weights, n_modes = model.state_weights[before], len(model.law)
    shares, spread, normal = zeros((n_modes,)), copy(state.mean), copy(state.mean)
    fill_shares(model, before, mode, state, shares)
    earlier.r[...] = earlier.r + message.r
    earlier.H[...] = earlier.H + message.H
    own, average = shares[mode], surplus
    for rival in range(n_modes):
        if rival != mode and shares[rival] > 0.0:
            moderation = contest(model, before, mode, rival, state, spread)[1]
            along, across = _stakes(spread, message)
            average += shares[rival] * moderation * (along - 2.0 * own * moderation * across)
    for rival in range(n_modes):
        if rival == mode or not shares[rival] > 0.0:
            continue
        odds, moderation = contest(model, before, mode, rival, state, spread)
        (along, across), share = _stakes(spread, message), shares[rival]
        logit_slope = share * (moderation * (along - own * moderation * across) - average)
        moderation_slope = share * (along - 2.0 * own * moderation * across) - odds * logit_slope
        odds_slope, shift = -moderation * logit_slope, share * moderation
        variance_slope = -0.5 * MODERATION * moderation * moderation * moderation * moderation_slope
        odds_scores[mode] += odds_slope
        odds_scores[rival] -= odds_slope
        normal[...] = weights[mode]
        normal -= weights[rival]
        slopes = odds_slope, variance_slope, shift, own * shift * moderation
        pair = weight_scores[mode], weight_scores[rival]
        _undo_contest(normal, spread, state, slopes, message, earlier, pair)


@step
def _add_contest(
    weights: Small, pair: tuple[int, int], shift: float, narrowing: float, evidence: BackwardMessage
) -> None:
    normal = weights[pair[0]] - weights[pair[1]]
    evidence.r[...] = evidence.r + shift * normal
    add_outer(evidence.H, math.sqrt(narrowing) * normal, -math.sqrt(narrowing) * normal)


@step
def undo_tilt(
    model: Tables,
    before: int,
    mode: int,
    state: Gaussian,
    mass: float,
    message: BackwardMessage,
    earlier: BackwardMessage,
) -> None:
    """Make `message` relative to `state` instead of its `tilt`, and add it to `earlier`.

    The switch counts as a measurement, so this suits a smoother of paths with given masses.
    """
    shares, spread = zeros((len(model.law),)), copy(state.mean)
    evidence = BackwardMessage(0.0 * state.mean, 0.0 * state.covariance)
    fill_shares(model, before, mode, state, shares)
    for rival in range(len(shares)):
        if rival != mode and shares[rival] > 0.0:
            moderation = contest(model, before, mode, rival, state, spread)[1]
            shift = shares[rival] * moderation
            narrowing = shares[mode] * shift * moderation
            _add_contest(model.state_weights[before], (mode, rival), shift, narrowing, evidence)
    carry = evidence.H @ state.covariance
    for i in range(len(carry)):
        carry[i, i] += 1.0
    r = carry @ message.r
    earlier.r[...] = earlier.r + r + mass * evidence.r
    earlier.H[...] = earlier.H + carry @ message.H @ carry.T + mass * evidence.H
    add_outer(earlier.H, evidence.r, mass * evidence.r + r)
    add_outer(earlier.H, r, evidence.r)
