"""The backward messages of a smoother's nodes, and the smoothed marginals computed from them."""

from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import Shape, step
from jmls.compiler.small import Sizes, Small, add_corner, add_outer, copy, view
from jmls.inference.steps.engine import Engine
from jmls.inference.steps.kalman import Gaussian
from jmls.inference.steps.moments import Marginals
from jmls.inference.steps.rts import BackwardMessage
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import ExtendedTables, Tables
from jmls.inference.steps.variants import variant
from jmls.inference.steps.wide_states import pass_on_change

Node = tuple[int, int]  # the parity of the node's step, and its index within that step
Ends = tuple[Node, Node]  # a branch's parent and node


class BackwardMessages(NamedTuple):
    """The (mass, r, H) of the nodes of two successive steps, indexed by the step's parity."""

    mass: Small  # (2, nodes)
    r: Small
    H: Small
    changes: Small  # P H P; it has no rows unless the states are wide (see `wide_states`)


def empty_messages(n_nodes: int, nz: int, *, wide_states: bool = False) -> BackwardMessages:
    arrays = [np.zeros((2, n_nodes, *[nz] * rank)) for rank in range(3)]
    return BackwardMessages._make([*arrays, np.zeros((2 * wide_states, n_nodes, nz, nz))])


def smoothing_inputs(engine: Engine, messages: BackwardMessages) -> tuple[Shape, Tables, Series]:
    """Return `engine.kernel_inputs`, with `ExtendedTables` if `messages` is for wide states."""
    shape, tables, series = engine.kernel_inputs
    return shape, ExtendedTables(*tables) if len(messages.changes) else tables, series


@step
def bind_messages(messages: BackwardMessages, sizes: Sizes) -> BackwardMessages:
    nz = sizes[0]
    matrices = view(messages.H, (nz, nz)), view(messages.changes, (nz, nz))
    return BackwardMessages(view(messages.mass, ()), view(messages.r, (nz,)), *matrices)


@step
def message_of(messages: BackwardMessages, node: Node) -> BackwardMessage:
    return BackwardMessage(messages.r[node], messages.H[node])


@step
def clear_messages(messages: BackwardMessages, side: int, n_nodes: int) -> None:
    for i in range(n_nodes):
        messages.mass[side, i] = 0.0
        messages.r[side, i] = 0.0
        messages.H[side, i] = 0.0
    if len(messages.changes):
        for i in range(n_nodes):
            messages.changes[side, i] = 0.0


@step
def add_marginal(
    out: Marginals, t: int, mode: int, state: Gaussian, mass: float, message: BackwardMessage
) -> None:
    """Add the smoothed first and second moments of `state`, weighted by `mass`, to step t."""
    P = state.covariance
    shift, offset = message.r @ P, state.mean - out.centres[t]
    out.states[t, mode] += mass * state.mean + shift
    add_outer(out.squares[t], offset, mass * offset + shift)
    add_outer(out.squares[t], shift, offset)
    add_corner(out.squares[t], mass * P + P @ message.H @ P)


@step
def _add_plainly(
    out: Marginals, t: int, mode: int, state: Gaussian, messages: BackwardMessages, node: Node
) -> None:
    add_marginal(out, t, mode, state, messages.mass[node], message_of(messages, node))


@step
def _add_carefully(
    out: Marginals, t: int, mode: int, state: Gaussian, messages: BackwardMessages, node: Node
) -> None:
    """Add a node's moments, taking P H P from `messages.changes` if the states are wide."""
    message = BackwardMessage(messages.r[node], copy(messages.H[node]))
    if len(messages.changes):
        message.H[...] = 0.0
        out.squares[t] += messages.changes[node]
    add_marginal(out, t, mode, state, messages.mass[node], message)


@step
def add_node_marginal(
    model: Tables,
    out: Marginals,
    t: int,
    mode: int,
    state: Gaussian,
    messages: BackwardMessages,
    node: Node,
) -> None:
    """Call `add_marginal` for a node of `messages`, whose state may be wide."""
    variant(model, _add_plainly, _add_carefully)(out, t, mode, state, messages, node)


@step
def _pass_on_nothing(
    model: Tables,
    mode: int,
    states: tuple[Gaussian, Gaussian, Gaussian],
    messages: BackwardMessages,
    ends: Ends,
    mass: float,
    passed_on: BackwardMessage,
) -> None:
    pass


@step
def _pass_on_if_wide(
    model: Tables,
    mode: int,
    states: tuple[Gaussian, Gaussian, Gaussian],
    messages: BackwardMessages,
    ends: Ends,
    mass: float,
    passed_on: BackwardMessage,
) -> None:
    if len(messages.changes):
        (parent, node), dynamics = ends, (model.A[mode], model.Q[mode])
        later = messages.mass[node], messages.r[node], messages.changes[node]
        pass_on_change(dynamics, states, later, mass, passed_on, messages.changes[parent])


@step
def pass_on_wide(
    model: Tables,
    mode: int,
    states: tuple[Gaussian, Gaussian, Gaussian],
    messages: BackwardMessages,
    ends: Ends,
    mass: float,
    passed_on: BackwardMessage,
) -> None:
    """Call `pass_on_change` along a branch, if `messages` is for wide states."""
    chosen = variant(model, _pass_on_nothing, _pass_on_if_wide)
    chosen(model, mode, states, messages, ends, mass, passed_on)
