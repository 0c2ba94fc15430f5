"""A deterministic smoother: one backward pass over the lattice that the merging filter leaves.

Along each branch it is the smoother of `rts`. Where branches were merged, what the later outputs
say of the merged Gaussian is taken as a Gaussian likelihood, and applied to each of them in turn.
So it is exact as long as the filter merges only equal branches.
"""

import math

import numpy as np

from jmls.inference.compiler.jit import ShapedKernel, step
from jmls.inference.compiler.small import Sizes, Small, add_outer, copy, symmetric, view, zeros
from jmls.inference.filters.branches import bind_components, state_of
from jmls.inference.filters.discrete_filter import (
    DiscreteFilter,
    Lattice,
    empty_lattice,
    run_filter,
)
from jmls.inference.particle.samplers import empty_futures
from jmls.inference.particle.tree_smoother import Futures, add_marginal, bind_futures, clear_futures
from jmls.inference.steps.engine import Breakdown
from jmls.inference.steps.kalman import Correction, Gaussian, condition, predict
from jmls.inference.steps.linalg import cholesky
from jmls.inference.steps.moments import Marginals, bind_marginals
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.rts import Future, undo_correction
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind
from jmls.support import memory

_NEGLIGIBLE = 1e-13
# A longer lattice is smoothed in pieces, each filtered again from a copy of its first parents.
_LATTICE_BYTES = 64e6


@step
def _widen(covariance: Small, sign: float, slope: Small, curvature: Small) -> tuple[float, float]:
    """Average a log-likelihood's expansion over a noise, or with `sign` -1 undo such an average.

    The likelihood changes by exp(exponent) / sqrt(determinant). The latter is 0 if it diverges.
    """
    root, exponent, determinant = copy(covariance), 0.0, 1.0
    cholesky(covariance, root)
    for row in range(len(root)):
        spread, along = root[row] @ curvature, root[row] @ slope
        pivot = 1.0 + sign * (root[row] @ spread)
        if not pivot > 1e-9:
            return 0.0, 0.0
        add_outer(curvature, spread * (-sign / pivot), spread)
        slope -= spread * (sign * along / pivot)
        exponent += 0.5 * sign * along * along / pivot
        determinant *= pivot
    return exponent, determinant


@step
def _unmerge(
    share: float, branch: Gaussian, merged: Gaussian, mass: float, future: Future, out: Future
) -> float:
    """The mass of a branch (returned) and its future, from those of the node that it is part of."""
    mean_slope = future.r * (1.0 / mass)
    slope, curvature = copy(mean_slope), future.H * (-1.0 / mass)
    add_outer(curvature, slope, slope)
    undone, shrunk = _widen(merged.covariance, -1.0, slope, curvature)
    redone, grown = _widen(branch.covariance, 1.0, slope, curvature)
    if not (shrunk > 0.0 and max(shrunk, 1.0) * grown > 0.2):
        # The later outputs are too far from Gaussian to tell this branch from the others.
        out.r[...] = share * future.r
        out.H[...] = share * future.H
        return share * mass
    gap = branch.mean - merged.mean
    pull = gap @ curvature
    # A mixture's likelihood can be convex where the node lies, but does not stay so far from it.
    pull *= 1.0 / (1.0 + 2.0 * max(-(gap @ pull), 0.0))
    exponent = undone + redone + slope @ gap - 0.5 * (gap @ pull)
    own = mass * min(share * math.exp(min(max(exponent, -20.0), 50.0)) / (shrunk * grown) ** 0.5, 1)
    slope -= pull
    out.r[...] = own * slope
    out.H[...] = -own * curvature
    add_outer(out.H, out.r, slope)
    return own


@step
def _pass_back(A: Small, future: Future, earlier: Future) -> None:
    earlier.r[...] = earlier.r + future.r @ A
    earlier.H[...] = earlier.H + symmetric(A.T @ future.H @ A)


@step
def _rescale(futures: Futures, side: int, i: int, factor: float) -> None:
    futures.mass[side, i] *= factor
    futures.r[side, i] *= factor
    futures.H[side, i] *= factor


@ShapedKernel
def _run_back(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    span: tuple[int, int],
    lattice: Lattice,
    future_arrays: Futures,
    marginal_arrays: Marginals,
) -> None:
    """Fill the marginals of the steps in `span`. The futures carry over from the span after it."""
    nz, ny, nu = sizes
    model, y, u = bind(tables, sizes), view(series.y, (ny,)), view(series.u, (nu,))
    nodes, futures = bind_components(lattice.nodes, sizes), bind_futures(future_arrays, sizes)
    marginals, sequence = bind_marginals(marginal_arrays, sizes), len(series.bounds) - 2
    correction = Correction(zeros((ny, nz)), zeros((ny,)), zeros((ny,)))
    state, own = Gaussian(zeros((nz,)), zeros((nz, nz))), Future(zeros((nz,)), zeros((nz, nz)))

    for t in range(span[1] - 1, span[0] - 1, -1):
        while series.bounds[sequence] > t:
            sequence -= 1
        now, earlier, row, pattern = t & 1, ~t & 1, t - span[0], series.pattern[t]
        parents, first = lattice.first_node[row], lattice.first_node[row + 1]
        n_nodes, total, heaviest = lattice.first_node[row + 2] - first, 0.0, 0
        if t + 1 == series.bounds[sequence + 1]:
            clear_futures(futures, now, n_nodes)
            for i in range(n_nodes):
                futures.mass[now, i] = nodes.weights[first + i]
        for i in range(n_nodes):
            total += futures.mass[now, i]
            heaviest = i if futures.mass[now, i] > futures.mass[now, heaviest] else heaviest
        marginals.centres[t] = nodes.means[first + heaviest]
        for i in range(n_nodes):
            if futures.mass[now, i] > 0.0:
                _rescale(futures, now, i, 1.0 / total)
                mode, mass = nodes.modes[first + i], futures.mass[now, i]
                future = Future(futures.r[now, i], futures.H[now, i])
                marginals.modes[t, mode] += mass
                add_marginal(marginals, t, mode, state_of(nodes, first + i), mass, future)
        if t == series.bounds[sequence]:
            continue

        clear_futures(futures, earlier, first - parents)
        for link in range(lattice.first_link[row], lattice.first_link[row + 1]):
            parent, i, share = lattice.ends[link, 0], lattice.ends[link, 1], lattice.shares[link]
            mode, mass = nodes.modes[first + i], futures.mass[now, i]
            if not mass > _NEGLIGIBLE:
                continue
            predict(model, mode, u[t - 1], state_of(nodes, parents + parent), state)
            condition(model, pattern, mode, y[t], u[t], state, correction)
            future = Future(futures.r[now, i], futures.H[now, i])
            if share < 1.0:
                mass = _unmerge(share, state, state_of(nodes, first + i), mass, future, own)
            else:
                own.r[...] = future.r
                own.H[...] = future.H
            undo_correction(model.WC[pattern, mode], correction, mass, own)
            futures.mass[earlier, parent] += mass
            before = Future(futures.r[earlier, parent], futures.H[earlier, parent])
            _pass_back(model.A[mode], own, before)


def smooth_lattice(series: Series, theta: Parameters) -> Marginals:
    """Each step's modes and states given all of the data."""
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
        stop = run_filter(engine.shape, *engine.arguments(start, n_steps))
        if stop < 0:
            raise Breakdown("the filter overflows")
        pieces.append((start, stop, copies))
        start = stop

    futures, marginals = empty_futures(widest, nz), engine.new_marginals(states=True)
    for start, stop, copies in reversed(pieces):
        if stop < n_steps:
            for array, saved in zip(carried, copies, strict=True):
                array[:] = saved
            run_filter(engine.shape, *engine.arguments(start, stop))
        buffers = engine.lattice, futures, marginals
        _run_back(engine.shape, engine.tables, series, (start, stop), *buffers)
    if not (np.isfinite(marginals.states).all() and np.isfinite(marginals.squares).all()):
        raise Breakdown("the smoothed states overflow")
    return marginals
