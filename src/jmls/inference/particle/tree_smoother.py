"""Lines 16 to 18 of Algorithm 2, and the sufficient statistics of its N weighted paths.

One backward pass serves all paths: where they merge, their messages are added (see `rts`).
"""

from jmls.compiler.jit import ShapedKernel, as_index, step
from jmls.compiler.small import Sizes, Small, add_corner, copy, view
from jmls.inference.particle.rb_cpf_as import Tree, bind_tree, correction_of, state_of
from jmls.inference.steps.gate import drive, is_driven, is_state_driven, tilt
from jmls.inference.steps.gate_backward import undo_tilt
from jmls.inference.steps.kalman import Correction, Gaussian
from jmls.inference.steps.messages import (
    BackwardMessages,
    Ends,
    add_node_marginal,
    bind_messages,
    clear_messages,
    message_of,
)
from jmls.inference.steps.moments import Marginals, Sums, bind_marginals, bind_sums
from jmls.inference.steps.output_sums import Where, undo_condition
from jmls.inference.steps.rts import BackwardMessage, undo_prediction
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind
from jmls.inference.steps.tails import has_tail
from jmls.inference.steps.variants import gate_variant
from jmls.inference.steps.wide_states import pass_on_change


@step
def undo_step(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    mass: float,
    messages: tuple[BackwardMessage, BackwardMessage],
) -> None:
    """Add one node's output and transition to `sums`, and its message to its parent's.

    `data` is (y[t], u[t], u[t-1]). `states` and `messages` are those before and after the step.
    """
    block, t, pattern, mode_before, mode = where
    earlier, message = messages[0], BackwardMessage(copy(messages[1].r), copy(messages[1].H))
    sums.switches[block, mode_before, mode] += mass
    sums.counts[block, pattern, mode] += mass
    undo_condition(model, sums, where, data, states, correction, mass, message)
    if sums.state_moves[t]:
        totals = sums.dynamics[block, mode], sums.AB_score[block, mode], sums.Q_score[block, mode]
        undo_prediction(model.A[mode], data[2], states[0], mass, message, earlier, totals)
    else:
        sums.first_r[block] += message.r
        sums.first_H[block] += message.H
        sums.waits[block, mode] += mass * (mode_before < len(model.A))
    if is_driven(model) and mode_before < len(model.A):
        sums.pairs[t, mode_before, mode] += mass


@step
def _smooth_plain_node(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    messages: BackwardMessages,
    ends: Ends,
) -> None:
    parent, node = ends
    pair = message_of(messages, parent), message_of(messages, node)
    undo_step(model, sums, where, data, states, correction, messages.mass[node], pair)


@step
def _smooth_extended_node(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    messages: BackwardMessages,
    ends: Ends,
) -> None:
    """Undo one node's step, allowing for state-driven switching and for wide states."""
    (before, state), (block, t, pattern, mode_before, mode), (parent, node) = states, where, ends
    earlier, message = (
        message_of(messages, parent),
        message_of(messages, node),
    )
    given, mass = Gaussian(copy(before.mean), copy(before.covariance)), messages.mass[node]
    is_tilted = mode_before < len(model.state_weights)
    if is_tilted:
        tilt(model, mode_before, mode, before, given)
    own = BackwardMessage(copy(message.r), copy(message.H))
    own.r[...] = 0.0
    own.H[...] = 0.0
    undo_step(model, sums, where, data, (given, state), correction, mass, (own, message))
    if is_tilted:
        undo_tilt(model, mode_before, mode, before, mass, own, earlier)
    else:
        earlier.r[...] = earlier.r + own.r
        earlier.H[...] = earlier.H + own.H
    if not len(messages.changes):
        return
    if not has_tail(model, pattern):
        _repair(sums.outputs[block, pattern, mode], state, message, messages.changes[node])
    if sums.state_moves[t]:
        dynamics, later = (model.A[mode], model.Q[mode]), (mass, message.r, messages.changes[node])
        change = 0.0 * own.H
        pass_on_change(dynamics, (before, given, state), later, mass, own, change)
        messages.changes[parent] += change
        if not is_tilted:
            _repair(sums.dynamics[block, mode], before, own, change)


@step
def _repair(gram: Small, state: Gaussian, message: BackwardMessage, change: Small) -> None:
    """Replace the P H P that `add_moments` added to `gram` by `change`."""
    add_corner(gram, change - state.covariance @ message.H @ state.covariance)


@ShapedKernel
def smooth_tree(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    tree_arrays: Tree,
    message_arrays: BackwardMessages,
    sum_arrays: Sums,
    marginal_arrays: Marginals,
) -> None:
    """Add the tree's statistics to the sums and the marginals."""
    _, ny, nu = sizes
    model, tree = bind(tables, sizes), bind_tree(tree_arrays, sizes)
    messages, sums = bind_messages(message_arrays, sizes), bind_sums(sum_arrays, sizes)
    marginals = bind_marginals(marginal_arrays, sizes)
    y, u = view(series.y, (ny,)), view(series.u, (nu,))

    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        n_nodes = tree.first[stop] - tree.first[stop - 1]
        clear_messages(messages, (stop - 1) & 1, n_nodes)
        for i in range(n_nodes):
            messages.mass[(stop - 1) & 1, i] = tree.final_weights[sequence, i]

        for t in range(stop - 1, start - 1, -1):
            now, before, t_before = t & 1, ~t & 1, max(t - 1, start)
            first, parents = tree.first[t], tree.first[t_before]
            clear_messages(messages, before, first - parents)
            if is_state_driven(model):
                drive(model, view(series.drivers, ())[t])
            for i in range(tree.first[t + 1] - first):
                mass = messages.mass[now, i]
                if mass == 0.0:
                    continue
                node = first + i
                mode, parent = as_index(tree.mode[node]), as_index(tree.parent[node])
                state = state_of(tree, node)
                if len(marginals.modes):
                    marginals.modes[t, mode] += mass
                if len(marginals.states):
                    add_node_marginal(model, marginals, t, mode, state, messages, (now, i))
                mode_before = tree.mode[parents + parent] if t > start else len(model.A)
                messages.mass[before, parent] += mass
                gate_variant(model, _smooth_plain_node, _smooth_extended_node)(
                    model,
                    sums,
                    (0, t, as_index(series.pattern[t]), mode_before, mode),
                    (y[t], u[t], u[t_before]),
                    (state_of(tree, parents + parent), state),
                    correction_of(tree, node),
                    messages,
                    ((before, parent), (now, i)),
                )
