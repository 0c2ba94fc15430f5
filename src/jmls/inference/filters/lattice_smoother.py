"""A deterministic smoother: one backward pass over the lattice that the merging filter leaves.

Along each branch it is the smoother of `rts`, and where branches were merged, `unmerging` divides
the node's message among them. So it is exact as long as the filter merges only equal branches.
"""

import numpy as np

from jmls.compiler.jit import ShapedKernel, as_index, step
from jmls.compiler.small import Sizes, Small, copy, symmetric, view, zeros
from jmls.inference.filters.branches import bind_components, component
from jmls.inference.filters.discrete_filter import DiscreteFilter
from jmls.inference.filters.forward import MergedLattice, empty_lattice
from jmls.inference.filters.unmerging import unmerge
from jmls.inference.steps.engine import Breakdown, Engine
from jmls.inference.steps.gate import drive, is_state_driven, tilt
from jmls.inference.steps.gate_backward import undo_tilt
from jmls.inference.steps.kalman import Correction, Gaussian, begin, condition, predict
from jmls.inference.steps.messages import (
    BackwardMessages,
    Ends,
    add_node_marginal,
    bind_messages,
    clear_messages,
    empty_messages,
    message_of,
    pass_on_wide,
    smoothing_inputs,
)
from jmls.inference.steps.moments import Marginals, Sums, bind_marginals, bind_sums
from jmls.inference.steps.output_sums import Where, undo_condition
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.rts import BackwardMessage, undo_correction
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind
from jmls.inference.steps.variants import variant
from jmls.inference.steps.wide_states import has_wide_states
from jmls.support import memory
from jmls.support.checks import Array

_NEGLIGIBLE = 1e-13
# A longer lattice is smoothed in pieces, each filtered again from a copy of its first parents.
_LATTICE_BYTES = 64e6


@step
def _undo_plain(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    mass: float,
    message: BackwardMessage,
) -> None:
    """Do `undo_condition` without adding to the sums, which only heavy tails need here."""
    undo_correction(model.WC[where[2], where[4]], correction, mass, message)


@step
def _back_along_link(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    share: float,
    messages: BackwardMessages,
    ends: Ends,
    correction: Correction,
) -> float:
    """Add one branch's backward message to its parent's, and return the branch's mass.

    `states` and `ends` are (parent, node) pairs, and `share` is the branch's share of the node's
    weight. A state that starts from the prior, as in a sequence's first step, passes nothing back.
    """
    (_, t, pattern, mode_before, mode), (y, u, u_before) = where, data
    (parent, node), mass = states, messages.mass[ends[1]]
    earlier, message = message_of(messages, ends[0]), message_of(messages, ends[1])
    moves = sums.state_moves[t]
    given = Gaussian(copy(parent.mean), copy(parent.covariance))
    state = Gaussian(copy(node.mean), copy(node.covariance))
    is_tilted = mode_before < len(model.A) and is_state_driven(model)
    if is_tilted:
        tilt(model, mode_before, mode, parent, given)
    if moves:
        predict(model, mode, u_before, given, state)
    else:
        begin(model, state)
    condition(model, pattern, mode, y, u, state, correction)
    own = BackwardMessage(copy(message.r), copy(message.H))
    if share < 1.0:
        mass = unmerge(share, state, node, mass, message, own)
    undo = variant(model, _undo_plain, undo_condition)
    undo(model, sums, where, data, (given, state), correction, mass, own)
    A = model.A[mode] * (1.0 * moves)
    passed_on = BackwardMessage(own.r @ A, symmetric(A.T @ own.H @ A))
    if is_tilted:
        undo_tilt(model, mode_before, mode, parent, mass, passed_on, earlier)
    else:
        earlier.r[...] = earlier.r + passed_on.r
        earlier.H[...] = earlier.H + passed_on.H
    if moves:
        pass_on_wide(model, mode, (parent, given, node), messages, ends, mass, passed_on)
    return mass


@step
def _rescale(messages: BackwardMessages, side: int, i: int, factor: float) -> None:
    messages.mass[side, i] *= factor
    messages.r[side, i] *= factor
    messages.H[side, i] *= factor
    if len(messages.changes):
        messages.changes[side, i] *= factor


@ShapedKernel
def _run_back(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    span: tuple[int, int],
    lattice: MergedLattice,
    message_arrays: BackwardMessages,
    outputs: tuple[Marginals, Sums, np.ndarray],
) -> None:
    """Fill the marginals of the steps in `span`. The messages carry over from the span after it."""
    nz, ny, nu = sizes
    model, y, u = bind(tables, sizes), view(series.y, (ny,)), view(series.u, (nu,))
    nodes, messages = bind_components(lattice.nodes, sizes), bind_messages(message_arrays, sizes)
    marginals, sums = bind_marginals(outputs[0], sizes), bind_sums(outputs[1], sizes)
    link_masses, sequence = outputs[2], len(series.bounds) - 2
    correction = Correction(zeros((ny, nz)), zeros((ny,)), zeros((ny,)))

    for t in range(span[1] - 1, span[0] - 1, -1):
        while series.bounds[sequence] > t:
            sequence -= 1
        now, earlier, row = t & 1, ~t & 1, t - span[0]
        parents, first = lattice.first_node[row], lattice.first_node[row + 1]
        n_nodes, total, heaviest = lattice.first_node[row + 2] - first, 0.0, 0
        if t + 1 == series.bounds[sequence + 1]:
            clear_messages(messages, now, n_nodes)
            for i in range(n_nodes):
                messages.mass[now, i] = nodes.weights[first + i]
        for i in range(n_nodes):
            total += messages.mass[now, i]
            heaviest = i if messages.mass[now, i] > messages.mass[now, heaviest] else heaviest
        marginals.centres[t] = nodes.means[first + heaviest]
        for i in range(n_nodes):
            if messages.mass[now, i] > 0.0:
                _rescale(messages, now, i, 1.0 / total)
                mode, mass = nodes.modes[first + i], messages.mass[now, i]
                marginals.modes[t, mode] += mass
                state = component(nodes, first + i)
                add_node_marginal(model, marginals, t, mode, state, messages, (now, i))

        is_first = t == series.bounds[sequence]
        t_before, parents = (t, first) if is_first else (t - 1, parents)
        clear_messages(messages, earlier, max(first - parents, 1))
        if is_state_driven(model):
            drive(model, view(series.drivers, ())[t])
        for link in range(lattice.first_link[row], lattice.first_link[row + 1]):
            parent, i = as_index(lattice.ends[link, 0]), as_index(lattice.ends[link, 1])
            if not messages.mass[now, i] > _NEGLIGIBLE:
                continue
            mode_before = len(model.A) if is_first else nodes.modes[parents + parent]
            messages.mass[earlier, parent] += _back_along_link(
                model,
                sums,
                (0, t, as_index(series.pattern[t]), mode_before, nodes.modes[first + i]),
                (y[t], u[t], u[t_before]),
                (component(nodes, parents + parent), component(nodes, first + i)),
                lattice.shares[link],
                messages,
                ((earlier, parent), (now, i)),
                correction,
            )
        for i in range(max(first - parents, 1)):
            link_masses[t] += messages.mass[earlier, i]


def smooth_lattice(series: Series, theta: Parameters) -> tuple[Marginals, Array]:
    """Return each step's smoothed modes and states, and its E[λ] (1 for Gaussian noise)."""
    (n_steps, n_modes), nz = series.allowed.shape, len(theta.m1)
    engine, node_bytes = DiscreteFilter(series, nz), 8 * (2 + nz + nz**2 + 2 * n_modes)
    memory.require(16 * n_steps * (n_modes + nz) * (1 + nz), f"smoothing {n_steps:,} steps")
    engine.load(theta)
    widest = len(engine.work.branches.laws)
    n_nodes = max(min(int(_LATTICE_BYTES / node_bytes), (n_steps + 3) * widest), 16 * widest)
    engine.lattice = empty_lattice(min(n_steps, n_nodes), n_nodes, n_modes, nz)
    work, start = engine.work, 0
    carried = *(field[:widest] for field in work.merger.merged), work.merger.tolerance, work.counts

    pieces = []
    while start < n_steps:
        copies = [array.copy() for array in carried]
        stop = engine.run_span(start, n_steps)
        if stop < 0:
            raise Breakdown("the filter overflows")
        pieces.append((start, stop, copies))
        start = stop

    messages = empty_messages(widest, nz, wide_states=has_wide_states(series, theta))
    marginals = engine.new_marginals(states=True)
    link_masses = np.zeros(n_steps)
    with engine.collecting(engine.sums) as sums:
        for start, stop, copies in reversed(pieces):
            if stop < n_steps:
                for array, saved in zip(carried, copies, strict=True):
                    array[:] = saved
                engine.run_span(start, stop)
            outputs = marginals, sums, link_masses
            inputs = smoothing_inputs(engine, messages)
            _run_back(*inputs, (start, stop), engine.lattice, messages, outputs)
    if not (np.isfinite(marginals.states).all() and np.isfinite(marginals.squares).all()):
        raise Breakdown("the smoothed states overflow")
    return marginals, row_weights(engine) / (link_masses if series.heavy_tails else 1)


def row_weights(engine: Engine) -> Array:
    """Return each row's E[λ] from the sums of `engine`, or 1 for Gaussian noise."""
    if not engine.series.heavy_tails:
        return np.ones(engine.n_steps)
    return engine.sums.rows[..., -1].sum(axis=1).clip(0)
