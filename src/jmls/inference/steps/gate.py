"""Driven switching: P(s[t] = j | s[t-1] = i) is proportional to Pi[i, j] exp(w[i, j] · x[t]).

Known drivers only change the transition matrix from step to step, which `drive` does. The state
z[t-1] is not known, so the law is averaged over its Gaussian: the log-odds of each pair of modes,
with variance v, are divided by sqrt(1 + π v / 8), as in MacKay's rule for two classes.
"""

import math

from jmls.compiler.jit import step
from jmls.compiler.small import Small, add_outer, copy, zeros
from jmls.inference.steps.kalman import Gaussian, predict
from jmls.inference.steps.tables import Tables
from jmls.inference.steps.variants import gate_variant

MODERATION = math.pi / 8
# A switch that is possible at all keeps a probability that does not underflow.
_LOWEST_LOG = -600.0


@step
def _never(model: Tables) -> bool:
    return False


@step
def _has_gate(model: Tables) -> bool:
    return len(model.log_Pi) > 0


@step
def _has_state_gate(model: Tables) -> bool:
    return len(model.state_weights) > 0


@step
def is_driven(model: Tables) -> bool:
    return gate_variant(model, _never, _has_gate)(model)


@step
def is_state_driven(model: Tables) -> bool:
    return gate_variant(model, _never, _has_state_gate)(model)


@step
def softmax(logs: Small, law: Small) -> float:
    """Write the softmax of `logs` to `law`, and return the log of the normalising sum.

    `law` may be `logs` itself.
    """
    highest, total = -math.inf, 0.0
    for k in range(len(logs)):
        highest = max(highest, logs[k])
    for k in range(len(logs)):
        gap = logs[k] - highest
        law[k] = 1.0 if gap == 0.0 else 0.0 if gap == -math.inf else math.exp(max(gap, _LOWEST_LOG))
        total += law[k]
    law *= 1.0 / total
    return highest + math.log(total)


@step
def _keep_law(model: Tables, drivers: Small) -> None:
    pass


@step
def _set_law(model: Tables, drivers: Small) -> None:
    for before in range(len(model.driver_weights)):
        logs = model.log_switch[before]
        for mode in range(len(logs)):
            logs[mode] = model.log_Pi[before, mode] + model.driver_weights[before, mode] @ drivers
        logs -= softmax(logs, model.switch[before])


@step
def drive(model: Tables, drivers: Small) -> None:
    """Set `switch` and `log_switch` to the transition matrix for these drivers, at z = 0."""
    gate_variant(model, _keep_law, _set_law)(model, drivers)


@step
def _law_of_chain(model: Tables, before: int, state: Small) -> Small:
    return model.switch[before]


@step
def _fill_law_at(model: Tables, before: int, z: Small) -> float:
    for mode in range(len(model.law)):
        model.law[mode] = model.log_switch[before, mode] + model.state_weights[before, mode] @ z
    return softmax(model.law, model.law)


@step
def _law_at(model: Tables, before: int, z: Small) -> Small:
    if before >= len(model.state_weights):
        return model.switch[before]
    _fill_law_at(model, before, z)
    return model.law


@step
def switch_law_at(model: Tables, before: int, z: Small) -> Small:
    """Return the next mode's probabilities, as `switch_law` does, for a known state `z`."""
    return gate_variant(model, _law_of_chain, _law_at)(model, before, z)


@step
def _no_factor(model: Tables, before: int, mode: int, z: Small) -> float:
    return 0.0


@step
def _state_factor(model: Tables, before: int, mode: int, z: Small) -> float:
    if not len(model.state_weights):
        return 0.0
    return model.state_weights[before, mode] @ z - _fill_law_at(model, before, z)


@step
def log_state_factor(model: Tables, before: int, mode: int, z: Small) -> float:
    """Return the term that a known state `z` adds to `log_switch[before, mode]`."""
    return gate_variant(model, _no_factor, _state_factor)(model, before, mode, z)


@step
def contest(
    model: Tables, before: int, mode: int, rival: int, state: Gaussian, spread: Small
) -> tuple[float, float]:
    """Return the mean log-odds of `mode` against `rival`, and MacKay's factor that shrinks them.

    `spread` is set to the covariance of the log-odds with the state.
    """
    normal = model.state_weights[before, mode] - model.state_weights[before, rival]
    spread[...] = normal @ state.covariance
    odds = model.log_switch[before, mode] - model.log_switch[before, rival] + normal @ state.mean
    return odds, 1.0 / math.sqrt(1.0 + MODERATION * max(normal @ spread, 0.0))


@step
def fill_shares(model: Tables, before: int, mode: int, state: Gaussian, shares: Small) -> None:
    """Set `shares` to the softmax of each mode's moderated log-odds against `mode`."""
    spread = copy(state.mean)
    for rival in range(len(shares)):
        odds, moderation = contest(model, before, mode, rival, state, spread)
        shares[rival] = -moderation * odds
    softmax(shares, shares)


@step
def _average_law(model: Tables, before: int, state: Gaussian) -> None:
    law, shares, total = model.law, copy(model.law), 0.0
    for mode in range(len(law)):
        law[mode] = 0.0
        if model.log_switch[before, mode] > -math.inf:
            fill_shares(model, before, mode, state, shares)
            law[mode] = shares[mode]
            total += law[mode]
    law *= 1.0 / total


@step
def _law_given(model: Tables, before: int, state: Gaussian) -> Small:
    if before >= len(model.state_weights):
        return model.switch[before]
    _average_law(model, before, state)
    return model.law


@step
def switch_law(model: Tables, before: int, state: Gaussian) -> Small:
    """Return the next mode's probabilities, given the mode `before` and its filtered state.

    Call `drive` first. For `before` = K the result is p1. The result is a view that the next call
    overwrites.
    """
    return gate_variant(model, _law_of_chain, _law_given)(model, before, state)


@step
def _lean(share: float, own_share: float, moderation: float, spread: Small, out: Gaussian) -> None:
    """Shift the mean of `out` and shrink its covariance by one rival's terms in `tilt`."""
    out.mean[...] = out.mean + (share * moderation) * spread
    narrowing = (math.sqrt(own_share * share) * moderation) * spread
    add_outer(out.covariance, narrowing, -1.0 * narrowing)


@step
def tilt(model: Tables, before: int, mode: int, state: Gaussian, out: Gaussian) -> None:
    """Set `out` to the moments of `state`, given that it led to the switch `before` → `mode`.

    The model must be state-driven.

    The mean follows the slope of the switch's log probability, and the covariance its curvature
    against each rival. No variance falls below 1 - 2/π of what it was.
    """
    shares, spread = zeros((len(model.law),)), copy(state.mean)
    fill_shares(model, before, mode, state, shares)
    out.mean[...] = state.mean
    out.covariance[...] = state.covariance
    for rival in range(len(shares)):
        if rival != mode and shares[rival] > 0.0:
            moderation = contest(model, before, mode, rival, state, spread)[1]
            _lean(shares[rival], shares[mode], moderation, spread, out)


@step
def _predict(
    model: Tables, before: int, mode: int, u: Small, state: Gaussian, out: Gaussian
) -> None:
    predict(model, mode, u, state, out)


@step
def _tilt_and_predict(
    model: Tables, before: int, mode: int, u: Small, state: Gaussian, out: Gaussian
) -> None:
    given = Gaussian(copy(state.mean), copy(state.covariance))
    if len(model.state_weights):
        tilt(model, before, mode, state, given)
    predict(model, mode, u, given, out)


@step
def predict_switched(
    model: Tables, before: int, mode: int, u: Small, state: Gaussian, out: Gaussian
) -> None:
    """Run `predict`, after conditioning `state` on the switch from `before` to `mode`."""
    gate_variant(model, _predict, _tilt_and_predict)(model, before, mode, u, state, out)
