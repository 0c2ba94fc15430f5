"""Factor analysis, which divides the outputs' covariance into a common part and their own noise."""

import numpy as np

from jmls.support.checks import Array

_ROUNDS = 10  # in which the outputs' noise and the factors are estimated in turn


def factor_analysis(covariance: Array, n_factors: int, floor: Array) -> tuple[Array, Array]:
    """Return the loadings of factors with unit variance, and each output's own variance."""
    variances = np.diag(covariance)
    noise = 0.1 * variances + floor
    for _ in range(_ROUNDS):
        spread = np.sqrt(noise)
        sizes, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
        loadings = spread[:, None] * axes[:, -n_factors:]
        loadings *= np.sqrt(np.maximum(sizes[-n_factors:] - 1, 1e-6))
        noise = np.maximum(variances - (loadings**2).sum(axis=1), 1e-6 * variances + floor)
    return loadings, noise
