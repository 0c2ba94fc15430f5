"""The collapsed filter's pass over the data: K² Kalman steps, merged into K Gaussians."""

import math
from typing import NamedTuple

from jmls.compiler.jit import ShapedKernel, step
from jmls.compiler.small import Sizes, Small, copy, view, zeros
from jmls.inference.steps.gate import drive, predict_switched, switch_law
from jmls.inference.steps.kalman import Correction, Gaussian, begin, condition
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind

# A mode less probable than this is dropped.
_NEGLIGIBLE = 1e-11
# A smaller switch probability goes into the exponent, so that it cannot hide a likelier branch.
_TINY_CHANCE = 1e-12


class Lattice(NamedTuple):
    weights: Small  # (T, K)
    means: Small  # (T, K, nz)
    covariances: Small
    shares: Small  # (T, K, K): the part of a mode's weight that came from each mode before it
    branch_means: Small  # (K, K, nz), for the current step
    branch_covariances: Small
    exponents: Small  # (K, K)
    peaks: Small  # (T,): a step's density is its total times exp(peak)
    totals: Small


@step
def bind_lattice(lattice: Lattice, sizes: Sizes) -> Lattice:
    nz = sizes[0]
    return Lattice(
        view(lattice.weights, ()),
        view(lattice.means, (nz,)),
        view(lattice.covariances, (nz, nz)),
        view(lattice.shares, ()),
        view(lattice.branch_means, (nz,)),
        view(lattice.branch_covariances, (nz, nz)),
        view(lattice.exponents, ()),
        view(lattice.peaks, ()),
        view(lattice.totals, ()),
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


@ShapedKernel
def forward(sizes: Sizes, tables: Tables, series: Series, lattice_arrays: Lattice) -> float:
    """Fill the lattice and return the log-likelihood, which is not finite after an overflow."""
    nz, ny, nu = sizes
    model, lattice = bind(tables, sizes), bind_lattice(lattice_arrays, sizes)
    y, u = view(series.y, (ny,)), view(series.u, (nu,))
    n_modes, exponents = len(model.A), lattice.exponents
    correction = Correction(zeros((ny, nz)), zeros((ny,)), zeros((ny,)))
    log_likelihood, pending_factor = 0.0, 1.0

    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        for t in range(start, stop):
            shares, pattern, highest = lattice.shares[t], series.pattern[t], -math.inf
            drive(model, view(series.drivers, ())[t])
            for i in range(n_modes):
                weight = lattice.weights[t - 1, i] if t > start else 1.0 * (i == 0)
                for j in range(n_modes):
                    shares[j, i] = 0.0
                if weight == 0.0:
                    continue
                t_before = max(t - 1, start)
                before = Gaussian(lattice.means[t_before, i], lattice.covariances[t_before, i])
                law = switch_law(model, i if t > start else n_modes, before)
                for j in range(n_modes):
                    if law[j] == 0.0 or not series.allowed[t, j]:
                        continue
                    state = Gaussian(lattice.branch_means[j, i], lattice.branch_covariances[j, i])
                    if series.state_moves[t]:
                        predict_switched(model, i, j, u[t - 1], before, state)
                    else:
                        begin(model, state)
                    exponent, shrink = condition(model, pattern, j, y[t], u[t], state, correction)
                    if exponent == -math.inf:
                        continue
                    chance = law[j]
                    if chance < _TINY_CHANCE:
                        exponent, chance = exponent + math.log(chance), 1.0
                    exponents[j, i], highest = exponent, max(highest, exponent)
                    shares[j, i] = weight * chance * math.sqrt(shrink)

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

            lattice.peaks[t], lattice.totals[t] = highest, total
            log_likelihood += highest
            pending_factor *= total
            if pending_factor < 1e-100:
                log_likelihood, pending_factor = log_likelihood + math.log(pending_factor), 1.0
    return log_likelihood + math.log(pending_factor)
