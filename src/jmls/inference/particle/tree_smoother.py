"""Lines 16 to 18 of Algorithm 2, and the sufficient statistics of its N weighted paths.

One backward pass serves all paths: where they merge, their futures are added (see `rts`).
"""

from typing import NamedTuple

from jmls.inference.compiler.jit import ShapedKernel, as_index, step
from jmls.inference.compiler.small import Sizes, Small, add_corner, add_outer, copy, view
from jmls.inference.particle.rb_cpf_as import Tree, bind_tree, correction_of, state_of
from jmls.inference.steps.gate import drive, is_driven, is_state_driven, tilt
from jmls.inference.steps.gate_backward import undo_tilt
from jmls.inference.steps.kalman import Correction, Gaussian
from jmls.inference.steps.moments import Marginals, Sums, bind_marginals, bind_sums
from jmls.inference.steps.output_sums import Where, undo_condition
from jmls.inference.steps.rts import Future, undo_prediction
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind
from jmls.inference.steps.variants import variant


class Futures(NamedTuple):
    """(mass, r, H) of the nodes of two successive steps, indexed by the step's parity."""

    mass: Small  # (2, nodes)
    r: Small
    H: Small


@step
def bind_futures(futures: Futures, sizes: Sizes) -> Futures:
    nz = sizes[0]
    return Futures(view(futures.mass, ()), view(futures.r, (nz,)), view(futures.H, (nz, nz)))


@step
def clear_futures(futures: Futures, side: int, n_nodes: int) -> None:
    for i in range(n_nodes):
        futures.mass[side, i] = 0.0
        futures.r[side, i] = 0.0
        futures.H[side, i] = 0.0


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
def undo_step(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    mass: float,
    futures: tuple[Future, Future],
) -> None:
    """`smooth_node` from the state that `predict` took, which a gate may have tilted."""
    block, t, pattern, mode_before, mode = where
    earlier, future = futures[0], Future(copy(futures[1].r), copy(futures[1].H))
    sums.switches[block, mode_before, mode] += mass
    sums.counts[block, pattern, mode] += mass
    undo_condition(model, sums, where, data, states, correction, mass, future)
    if mode_before < len(model.A):
        totals = sums.dynamics[block, mode], sums.AB_score[block, mode], sums.Q_score[block, mode]
        undo_prediction(model.A[mode], data[2], states[0], mass, future, earlier, totals)
        if is_driven(model):
            sums.pairs[t, mode_before, mode] += mass
    else:
        sums.first_r[block] += future.r
        sums.first_H[block] += future.H


@step
def _undo_tilted_step(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    mass: float,
    futures: tuple[Future, Future],
) -> None:
    (before, state), (mode_before, mode) = states, where[3:]
    is_tilted = mode_before < len(model.state_weights)
    given, passed_on = Gaussian(copy(before.mean), copy(before.covariance)), futures[0]
    if is_tilted:
        tilt(model, mode_before, mode, before, given)
    own = Future(copy(passed_on.r), copy(passed_on.H))
    own.r[...] = 0.0
    own.H[...] = 0.0
    target = own if is_tilted else passed_on
    undo_step(model, sums, where, data, (given, state), correction, mass, (target, futures[1]))
    if is_tilted:
        undo_tilt(model, mode_before, mode, before, mass, own, passed_on)


@step
def smooth_node(
    model: Tables,
    sums: Sums,
    where: Where,
    data: tuple[Small, Small, Small],
    states: tuple[Gaussian, Gaussian],
    correction: Correction,
    mass: float,
    futures: tuple[Future, Future],
) -> None:
    """Add one node's output and transition to `sums`, and its future to its parent's.

    `data` is (y[t], u[t], u[t-1]); `states` and `futures` are the parent's and the node's.
    A state-driven model must have been through `drive` for this step.
    """
    undo = variant(model, undo_step, _undo_tilted_step)
    undo(model, sums, where, data, states, correction, mass, futures)


@ShapedKernel
def smooth_tree(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    tree_arrays: Tree,
    future_arrays: Futures,
    sum_arrays: Sums,
    marginal_arrays: Marginals,
) -> None:
    """Add the tree's statistics to the sums and the marginals."""
    _, ny, nu = sizes
    model, tree = bind(tables, sizes), bind_tree(tree_arrays, sizes)
    futures, sums = bind_futures(future_arrays, sizes), bind_sums(sum_arrays, sizes)
    marginals = bind_marginals(marginal_arrays, sizes)
    y, u = view(series.y, (ny,)), view(series.u, (nu,))

    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        n_nodes = tree.first[stop] - tree.first[stop - 1]
        clear_futures(futures, (stop - 1) & 1, n_nodes)
        for i in range(n_nodes):
            futures.mass[(stop - 1) & 1, i] = tree.final_weights[sequence, i]

        for t in range(stop - 1, start - 1, -1):
            now, before, t_before = t & 1, ~t & 1, max(t - 1, start)
            first, parents = tree.first[t], tree.first[t_before]
            clear_futures(futures, before, first - parents)
            if is_state_driven(model):
                drive(model, view(series.drivers, ())[t])
            for i in range(tree.first[t + 1] - first):
                mass = futures.mass[now, i]
                if mass == 0.0:
                    continue
                node = first + i
                mode, parent = as_index(tree.mode[node]), tree.parent[node]
                state, future = state_of(tree, node), Future(futures.r[now, i], futures.H[now, i])
                if len(marginals.modes):
                    marginals.modes[t, mode] += mass
                if len(marginals.states):
                    add_marginal(marginals, t, mode, state, mass, future)
                mode_before = tree.mode[parents + parent] if t > start else len(model.A)
                futures.mass[before, parent] += mass
                smooth_node(
                    model,
                    sums,
                    (0, t, as_index(series.pattern[t]), mode_before, mode),
                    (y[t], u[t], u[t_before]),
                    (state_of(tree, parents + parent), state),
                    correction_of(tree, node),
                    mass,
                    (Future(futures.r[before, parent], futures.H[before, parent]), future),
                )
