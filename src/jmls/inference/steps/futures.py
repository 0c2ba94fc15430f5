"""What a backward pass keeps for its nodes, and the marginals that it gives."""

from typing import NamedTuple

import numpy as np

from jmls.inference.compiler.jit import Shape, step
from jmls.inference.compiler.small import Sizes, Small, add_corner, add_outer, copy, view
from jmls.inference.steps.engine import Engine
from jmls.inference.steps.kalman import Gaussian
from jmls.inference.steps.moments import Marginals
from jmls.inference.steps.rts import Future
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import ExtendedTables, Tables
from jmls.inference.steps.variants import variant
from jmls.inference.steps.wide_states import pass_on_change

Node = tuple[int, int]  # its step's parity, and its index
Ends = tuple[Node, Node]  # a branch's parent and node


class Futures(NamedTuple):
    """(mass, r, H) of the nodes of two successive steps, indexed by the step's parity."""

    mass: Small  # (2, nodes)
    r: Small
    H: Small
    changes: Small  # P H P, see `wide_states`; it has no rows without them


def empty_futures(n_nodes: int, nz: int, *, wide_states: bool = False) -> Futures:
    arrays = [np.zeros((2, n_nodes, *[nz] * rank)) for rank in range(3)]
    return Futures._make([*arrays, np.zeros((2 * wide_states, n_nodes, nz, nz))])


def smoothing_inputs(engine: Engine, futures: Futures) -> tuple[Shape, Tables, Series]:
    """`kernel_inputs` for a backward pass, which takes its extended form for wide states."""
    shape, tables, series = engine.kernel_inputs
    return shape, ExtendedTables(*tables) if len(futures.changes) else tables, series


@step
def bind_futures(futures: Futures, sizes: Sizes) -> Futures:
    nz = sizes[0]
    matrices = view(futures.H, (nz, nz)), view(futures.changes, (nz, nz))
    return Futures(view(futures.mass, ()), view(futures.r, (nz,)), *matrices)


@step
def future_of(futures: Futures, node: Node) -> Future:
    return Future(futures.r[node], futures.H[node])


@step
def clear_futures(futures: Futures, side: int, n_nodes: int) -> None:
    for i in range(n_nodes):
        futures.mass[side, i] = 0.0
        futures.r[side, i] = 0.0
        futures.H[side, i] = 0.0
    for i in range(n_nodes if len(futures.changes) else 0):
        futures.changes[side, i] = 0.0


@step
def add_marginal(
    out: Marginals, t: int, mode: int, state: Gaussian, mass: float, future: Future
) -> None:
    P = state.covariance
    shift, offset = future.r @ P, state.mean - out.centres[t]
    out.states[t, mode] += mass * state.mean + shift
    add_outer(out.squares[t], offset, mass * offset + shift)
    add_outer(out.squares[t], shift, offset)
    add_corner(out.squares[t], mass * P + P @ future.H @ P)


@step
def _add_plainly(
    out: Marginals, t: int, mode: int, state: Gaussian, futures: Futures, node: Node
) -> None:
    add_marginal(out, t, mode, state, futures.mass[node], future_of(futures, node))


@step
def _add_carefully(
    out: Marginals, t: int, mode: int, state: Gaussian, futures: Futures, node: Node
) -> None:
    future = Future(futures.r[node], copy(futures.H[node]))
    if len(futures.changes):
        future.H[...] = 0.0
        out.squares[t] += futures.changes[node]
    add_marginal(out, t, mode, state, futures.mass[node], future)


@step
def add_node_marginal(
    model: Tables,
    out: Marginals,
    t: int,
    mode: int,
    state: Gaussian,
    futures: Futures,
    node: Node,
) -> None:
    """`add_marginal` for a node of `futures`, whose state may be wide."""
    variant(model, _add_plainly, _add_carefully)(out, t, mode, state, futures, node)


@step
def _pass_on_nothing(
    model: Tables,
    mode: int,
    states: tuple[Gaussian, Gaussian, Gaussian],
    futures: Futures,
    ends: Ends,
    mass: float,
    passed_on: Future,
) -> None:
    pass


@step
def _pass_on_if_wide(
    model: Tables,
    mode: int,
    states: tuple[Gaussian, Gaussian, Gaussian],
    futures: Futures,
    ends: Ends,
    mass: float,
    passed_on: Future,
) -> None:
    if len(futures.changes):
        (parent, node), dynamics = ends, (model.A[mode], model.Q[mode])
        later = futures.mass[node], futures.r[node], futures.changes[node]
        pass_on_change(dynamics, states, later, mass, passed_on, futures.changes[parent])


@step
def pass_on_wide(
    model: Tables,
    mode: int,
    states: tuple[Gaussian, Gaussian, Gaussian],
    futures: Futures,
    ends: Ends,
    mass: float,
    passed_on: Future,
) -> None:
    """`pass_on_change` along a branch, if `futures` is for wide states."""
    chosen = variant(model, _pass_on_nothing, _pass_on_if_wide)
    chosen(model, mode, states, futures, ends, mass, passed_on)
