"""Lemma 1: each mode's coefficients and noise covariance in closed form, from its Gram matrix."""

import numpy as np

from jmls.compiler.jit import BriefKernel, step
from jmls.compiler.small import Small, copy, view, zeros
from jmls.inference.steps.linalg import cholesky, solve_lower, solve_upper

# A mode with less expected time than this keeps its parameters.
EMPTY = 1e-6
# A regressor that the others explain to this precision keeps its coefficient.
_COLLINEAR = 1e-12
# Variances below this share of the mean square are rounding error.
RESOLUTION = 1e-13


@step
def _solve(gram: Small, free: np.ndarray, coefficients: Small) -> None:
    """Set [A B] = Ψ Σ⁻¹, as a correction to the free columns, so that Σ may be singular."""
    nx = len(free)
    Sigma, root, change = zeros((nx, nx)), zeros((nx, nx)), zeros((nx,))
    for i in range(nx):
        for j in range(nx):
            Sigma[i, j] = gram[i, j] if free[i] and free[j] else 0.0
    cholesky(Sigma, root, _COLLINEAR)
    for row in range(len(coefficients)):
        for j in range(nx):
            change[j] = gram[nx + row, j] - coefficients[row] @ gram[j]
        solve_lower(root, change)
        solve_upper(root, change)
        coefficients[row] += change


@step
def _scatter(gram: Small, coefficients: Small, out: Small) -> None:
    """Write the residuals' sum of squares to `out`. At the optimum it is Φ - Ψ Σ⁻¹ Ψᵀ."""
    n, nx = len(out), len(gram) - len(out)
    negated = -1.0 * coefficients
    products = negated @ gram
    for i in range(n):
        products[i] += gram[nx + i]
        for j in range(i + 1):
            out[i, j] = out[j, i] = negated[j] @ products[i] + products[i, nx + j]


@step
def _set_if_above_floor(
    scatter: Small, gram: Small, count: float, floor: Small, covariance: Small
) -> bool:
    """Set `covariance` to scatter / count if that exceeds the floor. Return whether it does."""
    n, nx = len(scatter), len(gram) - len(scatter)
    excess, root = copy(scatter), copy(scatter)
    for i in range(n):
        excess[i, i] -= max(count * floor[i], RESOLUTION * gram[nx + i, nx + i])
    cholesky(excess, root)
    for i in range(n):
        if not root[i, i] > 0.0:
            return False
    covariance[...] = scatter * (1.0 / count)
    return True


@BriefKernel
def regress(
    grams: np.ndarray,
    counts: np.ndarray,
    free_columns: np.ndarray,
    floor: np.ndarray,
    sets_covariances: bool,
    coefficients: np.ndarray,
    covariances: np.ndarray,
    scatters: np.ndarray,
) -> bool:
    """Update each mode's `coefficients`, `covariances` and `scatters` in place.

    Return whether the covariances are final. If they are not, the caller must set them.
    """
    done = sets_covariances
    for k in range(len(counts)):
        gram, scatter = view(grams, ())[k], view(scatters, ())[k]
        if counts[k] >= EMPTY:
            _solve(gram, free_columns[k], view(coefficients, ())[k])
        _scatter(gram, view(coefficients, ())[k], scatter)
        if sets_covariances and counts[k] >= EMPTY:
            covariance = view(covariances, ())[k]
            done &= _set_if_above_floor(scatter, gram, counts[k], view(floor, ()), covariance)
    return done
