"""A smooth, deterministic stand-in for the log-likelihood, with its exact gradient.

The filter keeps one Gaussian for each mode: it runs each through every next mode, and merges the
results that end in the same mode by their moments (the GPB2 filter). That is exact for one mode,
for known modes and for no state. The backward pass is the smoother of `rts`, with the derivative
of the merge between its steps, so its sums give the gradient by Fisher's identity.
"""

import math
from typing import NamedTuple

import numpy as np

from jmls.inference.compiler.jit import ShapedKernel, step
from jmls.inference.compiler.small import Sizes, Small, copy, inner, view, zeros
from jmls.inference.particle.samplers import empty_futures
from jmls.inference.particle.tree_smoother import Futures, bind_futures, clear_futures, smooth_node
from jmls.inference.steps.engine import Engine
from jmls.inference.steps.kalman import Correction, Gaussian, begin, condition, predict
from jmls.inference.steps.moments import Sums, bind_sums, empty_sums
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.rts import Future
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind

# A mode this improbable is not carried on, and a branch this light adds nothing to the gradient.
_NEGLIGIBLE = 1e-11
_NEGLIGIBLE_IN_GRADIENT = 1e-7


class Lattice(NamedTuple):
    weights: Small  # (T, K)
    means: Small  # (T, K, nz)
    covariances: Small
    shares: Small  # (T, K, K): the part of a mode's weight that came from each mode before it
    branch_means: Small  # (K, K, nz), for the current step
    branch_covariances: Small
    exponents: Small  # (K, K)


@step
def _bind_lattice(lattice: Lattice, sizes: Sizes) -> Lattice:
    nz = sizes[0]
    return Lattice(
        view(lattice.weights, ()),
        view(lattice.means, (nz,)),
        view(lattice.covariances, (nz, nz)),
        view(lattice.shares, ()),
        view(lattice.branch_means, (nz,)),
        view(lattice.branch_covariances, (nz, nz)),
        view(lattice.exponents, ()),
    )


@step
def _merge(shares: Small, means: Small, covariances: Small, merged: Gaussian) -> None:
    mean, covariance, gap = copy(merged.mean), copy(merged.covariance), copy(merged.mean)
    mean[...] = 0.0
    covariance[...] = 0.0
    for i in range(len(shares)):
        if shares[i] > 0.0:
            for row in range(len(mean)):
                mean[row] += shares[i] * means[i, row]
    for i in range(len(shares)):
        if shares[i] > 0.0:
            for row in range(len(mean)):
                gap[row] = means[i, row] - mean[row]
            for row in range(len(mean)):
                for column in range(len(mean)):
                    spread = covariances[i, row, column] + gap[row] * gap[column]
                    covariance[row, column] += shares[i] * spread
    merged.mean[...] = mean
    merged.covariance[...] = covariance


@step
def _undo_merge(
    share: float, branch: Gaussian, merged: Gaussian, mass: float, future: Future, out: Future
) -> float:
    """The derivatives with respect to a branch's moments, and to its log weight (returned)."""
    gap = branch.mean - merged.mean
    H_gap = gap @ future.H
    out.r[...] = share * (future.r + H_gap)
    out.H[...] = share * future.H
    widening = inner(future.H, branch.covariance - merged.covariance) + gap @ H_gap
    return share * (mass + future.r @ gap + 0.5 * widening)


@ShapedKernel
def forward(sizes: Sizes, tables: Tables, series: Series, lattice_arrays: Lattice) -> float:
    """Fill the lattice and return the log-likelihood, which is not finite after an overflow."""
    nz, ny, nu = sizes
    model, lattice = bind(tables, sizes), _bind_lattice(lattice_arrays, sizes)
    y, u = view(series.y, (ny,)), view(series.u, (nu,))
    n_modes, exponents = len(model.A), lattice.exponents
    correction = Correction(zeros((ny, nz)), zeros((ny,)), zeros((ny,)))
    log_likelihood, pending_factor = 0.0, 1.0

    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        for t in range(start, stop):
            shares, pattern, highest = lattice.shares[t], series.pattern[t], -math.inf
            for i in range(n_modes):
                weight = lattice.weights[t - 1, i] if t > start else 1.0 * (i == 0)
                law = model.switch[i if t > start else n_modes]
                for j in range(n_modes):
                    shares[j, i] = 0.0
                    if weight == 0.0 or law[j] == 0.0 or not series.allowed[t, j]:
                        continue
                    state = Gaussian(lattice.branch_means[j, i], lattice.branch_covariances[j, i])
                    if t > start:
                        before = Gaussian(lattice.means[t - 1, i], lattice.covariances[t - 1, i])
                        predict(model, j, u[t - 1], before, state)
                    else:
                        begin(model, state)
                    exponent, shrink = condition(model, pattern, j, y[t], u[t], state, correction)
                    exponents[j, i], highest = exponent, max(highest, exponent)
                    shares[j, i] = weight * law[j] * math.sqrt(shrink)

            total = 0.0
            for j in range(n_modes):
                weight = 0.0
                for i in range(n_modes):
                    if shares[j, i] > 0.0:
                        gap = exponents[j, i] - highest
                        shares[j, i] *= 0.0 if gap < -70.0 else math.exp(gap)
                        weight += shares[j, i]
                lattice.weights[t, j] = weight
                total += weight
            if not total > 0.0:
                return -math.inf
            for j in range(n_modes):
                weight = lattice.weights[t, j]
                lattice.weights[t, j] = weight / total if weight > _NEGLIGIBLE * total else 0.0
                if weight > _NEGLIGIBLE * total:
                    scale = 1.0 / weight
                    for i in range(n_modes):
                        shares[j, i] *= scale
                    merged = Gaussian(lattice.means[t, j], lattice.covariances[t, j])
                    _merge(
                        shares[j], lattice.branch_means[j], lattice.branch_covariances[j], merged
                    )

            log_likelihood += highest
            pending_factor *= total
            if pending_factor < 1e-100:
                log_likelihood, pending_factor = log_likelihood + math.log(pending_factor), 1.0
    return log_likelihood + math.log(pending_factor)


@ShapedKernel
def backward(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    lattice_arrays: Lattice,
    future_arrays: Futures,
    sum_arrays: Sums,
    mode_masses: np.ndarray,
) -> None:
    """Add the derivatives of the last `forward` to the sums, spread over their blocks."""
    nz, ny, nu = sizes
    model, lattice = bind(tables, sizes), _bind_lattice(lattice_arrays, sizes)
    futures, sums = bind_futures(future_arrays, sizes), bind_sums(sum_arrays, sizes)
    y, u = view(series.y, (ny,)), view(series.u, (nu,))
    n_modes, blocks_per_step = len(model.A), len(sums.counts) / len(y)
    correction = Correction(zeros((ny, nz)), zeros((ny,)), zeros((ny,)))
    state, own = Gaussian(zeros((nz,)), zeros((nz, nz))), Future(zeros((nz,)), zeros((nz, nz)))

    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        clear_futures(futures, (stop - 1) & 1, n_modes)
        futures.mass[(stop - 1) & 1] = lattice.weights[stop - 1]
        for t in range(stop - 1, start - 1, -1):
            now, earlier, t_before = t & 1, ~t & 1, max(t - 1, start)
            pattern, block = series.pattern[t], int(t * blocks_per_step)
            clear_futures(futures, earlier, n_modes)
            for j in range(n_modes):
                mass = mode_masses[t, j] = futures.mass[now, j]
                merged = Gaussian(lattice.means[t, j], lattice.covariances[t, j])
                future = Future(futures.r[now, j], futures.H[now, j])
                for i in range(n_modes):
                    share = lattice.shares[t, j, i]
                    if not share * abs(mass) > _NEGLIGIBLE_IN_GRADIENT:
                        continue
                    before = Gaussian(lattice.means[t_before, i], lattice.covariances[t_before, i])
                    if t > start:
                        predict(model, j, u[t_before], before, state)
                    else:
                        begin(model, state)
                    condition(model, pattern, j, y[t], u[t], state, correction)
                    own_mass = _undo_merge(share, state, merged, mass, future, own)
                    futures.mass[earlier, i] += own_mass
                    smooth_node(
                        model,
                        sums,
                        (block, pattern, i if t > start else n_modes, j),
                        (y[t], u[t], u[t_before]),
                        (before, state),
                        correction,
                        own_mass,
                        (Future(futures.r[earlier, i], futures.H[earlier, i]), own),
                    )


class CollapsedFilter(Engine):
    """`log_likelihood(theta)`, then `differentiate()` for the sums that give its gradient."""

    def __init__(self, series: Series, n_states: int, many_passes: bool = True) -> None:
        (n_steps, n_modes), nz = series.allowed.shape, n_states
        n_bytes = 8 * n_steps * n_modes * (2 + nz + nz**2 + n_modes)
        super().__init__(series, nz, many_passes=many_passes, extra_bytes=n_bytes)
        per_step = [(n_steps, n_modes, *shape) for shape in ((), (nz,), (nz, nz), (n_modes,))]
        per_branch = [(n_modes, n_modes, *shape) for shape in ((nz,), (nz, nz), ())]
        self.lattice = Lattice(*map(np.zeros, per_step + per_branch))
        self.futures = empty_futures(n_modes, nz)
        # Close to the smoothed mode probabilities, but a derivative: it may leave [0, 1].
        self.mode_masses = np.zeros((n_steps, n_modes))

    def log_likelihood(self, theta: Parameters) -> float:
        self.load(theta)
        return float(forward(self.shape, self.tables, self.series, self.lattice))

    def differentiate(self, n_blocks: int = 1) -> Sums:
        if n_blocks == 1:
            self.flat_sums.fill(0.0)
            sums = self.sums
        else:
            _, sums = empty_sums(n_blocks, self.n_modes, self.n_patterns, *self.sizes)
        buffers = self.lattice, self.futures, sums, self.mode_masses
        backward(self.shape, self.tables, self.series, *buffers)
        return sums
