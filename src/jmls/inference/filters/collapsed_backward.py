"""The collapsed filter's backward pass, which collects the sums that give its exact gradient."""

import math

import numpy as np

from jmls.compiler.jit import ShapedKernel, as_index, step
from jmls.compiler.small import Sizes, Small, copy, view
from jmls.inference.filters.collapsed_forward import Lattice, bind_lattice
from jmls.inference.particle.tree_smoother import undo_step
from jmls.inference.steps.gate import drive, is_state_driven, switch_law, tilt
from jmls.inference.steps.gate_backward import undo_state_gate
from jmls.inference.steps.kalman import Correction, Gaussian, begin, condition, predict
from jmls.inference.steps.messages import BackwardMessages, bind_messages, clear_messages
from jmls.inference.steps.moments import Sums, bind_sums
from jmls.inference.steps.output_sums import Where
from jmls.inference.steps.rts import BackwardMessage, undo_merge
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind
from jmls.inference.steps.variants import gate_variant

# A branch with less mass than this is left out of the gradient.
_NEGLIGIBLE = 1e-7


@step
def _undo_branch(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    masses: tuple[float, float],
    messages: tuple[BackwardMessage, BackwardMessage],
    lattice: Lattice,
) -> float:
    """Recompute a branch from its parent, undo its merge and its step, and return its mass."""
    (_, t, pattern, _, mode), (y, u, u_before) = where, data
    (before, merged), (share, mass), (earlier, message) = states, masses, messages
    state = Gaussian(copy(merged.mean), copy(merged.covariance))
    own, correction = (
        BackwardMessage(copy(message.r), copy(message.H)),
        Correction(copy(model.WC[0, 0]), copy(y), copy(y)),
    )
    if sums.state_moves[t]:
        predict(model, mode, u_before, before, state)
    else:
        begin(model, state)
    condition(model, pattern, mode, y, u, state, correction)
    own_mass = undo_merge(share, state, merged, mass, message, own)
    undo_step(model, sums, where, data, (before, state), correction, own_mass, (earlier, own))
    return own_mass


@step
def _undo_gated_branch(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    masses: tuple[float, float],
    messages: tuple[BackwardMessage, BackwardMessage],
    lattice: Lattice,
) -> float:
    """Undo a branch as `_undo_branch` does, for a model with driven switching.

    If the state drives the switching, the branch's message is stored in the lattice for
    `_undo_gate`.
    """
    (mode_before, mode), (before, merged), (earlier, message) = where[3:], states, messages
    given = Gaussian(copy(before.mean), copy(before.covariance))
    if mode_before < len(model.state_weights):
        tilt(model, mode_before, mode, before, given)
        earlier = _waiting(lattice, mode_before, mode)
    return _undo_branch(
        model, sums, where, data, (given, merged), masses, (earlier, message), lattice
    )


@step
def _waiting(lattice: Lattice, mode_before: int, mode: int) -> BackwardMessage:
    """Return a branch's stored message, which reuses the forward pass's branch buffers."""
    return BackwardMessage(
        lattice.branch_means[mode, mode_before], lattice.branch_covariances[mode, mode_before]
    )


@step
def _no_gate(
    model: Tables,
    sums: Sums,
    lattice: Lattice,
    where: tuple[int, int, int],
    earlier: BackwardMessage,
) -> None:
    pass


@step
def _undo_gate(
    model: Tables,
    sums: Sums,
    lattice: Lattice,
    where: tuple[int, int, int],
    earlier: BackwardMessage,
) -> None:
    """Add the derivatives of the probabilities of the switches from one mode into step t."""
    block, t, before = where
    if not len(sums.pairs):
        return
    masses, total = sums.pairs[t, before], 0.0
    for mode in range(len(masses)):
        total += masses[mode]
    if total == 0.0:
        return
    state = Gaussian(lattice.means[t - 1, before], lattice.covariances[t - 1, before])
    slopes = surplus = masses - total * switch_law(model, before, state)
    if len(model.state_weights):
        slopes = 0.0 * surplus
        scores = slopes, sums.state_gate_score[block, before]
        for mode in range(len(masses)):
            if model.log_switch[before, mode] > -math.inf:
                message = _waiting(lattice, before, mode)
                undo_state_gate(model, before, mode, state, surplus[mode], message, earlier, scores)
    for mode in range(len(masses)):
        score = sums.gate_score[block, before, mode]
        score[0] += slopes[mode]
        for column in range(1, len(score)):
            score[column] += slopes[mode] * sums.drivers[t, column - 1]


@ShapedKernel
def backward(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    lattice_arrays: Lattice,
    message_arrays: BackwardMessages,
    sum_arrays: Sums,
    mode_masses: np.ndarray,
) -> None:
    """Add the derivatives of the last `forward` to the sums, spread over their blocks."""
    _, ny, nu = sizes
    model, lattice = bind(tables, sizes), bind_lattice(lattice_arrays, sizes)
    messages, sums = bind_messages(message_arrays, sizes), bind_sums(sum_arrays, sizes)
    y, u = view(series.y, (ny,)), view(series.u, (nu,))
    n_modes, blocks_per_step = len(model.A), len(sums.counts) / len(y)

    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        clear_messages(messages, (stop - 1) & 1, n_modes)
        messages.mass[(stop - 1) & 1] = lattice.weights[stop - 1]
        for t in range(stop - 1, start - 1, -1):
            now, earlier, t_before = t & 1, ~t & 1, max(t - 1, start)
            pattern, block = as_index(series.pattern[t]), int(t * blocks_per_step)
            clear_messages(messages, earlier, n_modes)
            drive(model, sums.drivers[t])
            if is_state_driven(model):
                lattice.branch_means[...] = 0.0
                lattice.branch_covariances[...] = 0.0
            for j in range(n_modes):
                mass = mode_masses[t, j] = messages.mass[now, j]
                merged = Gaussian(lattice.means[t, j], lattice.covariances[t, j])
                message = BackwardMessage(messages.r[now, j], messages.H[now, j])
                for i in range(n_modes):
                    share = lattice.shares[t, j, i]
                    if not share * abs(mass) > _NEGLIGIBLE:
                        continue
                    before = Gaussian(lattice.means[t_before, i], lattice.covariances[t_before, i])
                    undo = gate_variant(model, _undo_branch, _undo_gated_branch)
                    messages.mass[earlier, i] += undo(
                        model,
                        sums,
                        (block, t, pattern, i if t > start else n_modes, j),
                        (y[t], u[t], u[t_before]),
                        (before, merged),
                        (share, mass),
                        (BackwardMessage(messages.r[earlier, i], messages.H[earlier, i]), message),
                        lattice,
                    )
            if t > start:
                for i in range(n_modes):
                    message = BackwardMessage(messages.r[earlier, i], messages.H[earlier, i])
                    gate_variant(model, _no_gate, _undo_gate)(
                        model, sums, lattice, (block, t, i), message
                    )
