"""The M-step for cases that Lemma 1 does not cover: fixed entries, tied modes, variance floors."""

import numpy as np

from jmls.support.checks import Array


def update_coefficients(
    grams: Array, covariances: Array, numbering: np.ndarray, coefficients: Array
) -> None:
    """Update the free and tied coefficients in place, by generalised least squares."""
    nx, n_free = coefficients.shape[2], numbering.max() + 1
    hessian, gradient = np.zeros((n_free, n_free)), np.zeros(n_free)
    for gram, covariance, numbers, current in zip(
        grams, covariances, numbering, coefficients, strict=True
    ):
        # The jitter turns a direction without noise into a nearly hard constraint.
        variances = np.diag(covariance)
        jitter = 1e-10 * np.where(variances > 0, variances, variances.max() or 1.0)
        precision = np.linalg.inv(covariance + np.diag(jitter))
        rows, columns = np.nonzero(numbers >= 0)
        cells = numbers[rows, columns]
        gradient[cells] += (precision @ (gram[nx:, :nx] - current @ gram[:nx, :nx]))[rows, columns]
        curvature = precision[np.ix_(rows, rows)] * gram[np.ix_(columns, columns)]
        hessian[np.ix_(cells, cells)] += curvature
    scale = np.sqrt(np.maximum(np.diag(hessian), 0))
    scale[scale < 1e-100] = 1.0
    damped = hessian / np.outer(scale, scale) + 1e-11 * np.eye(n_free)
    change = np.linalg.solve(damped, gradient / scale) / scale
    coefficients[numbering >= 0] += change[numbering[numbering >= 0]]


def best_covariance(sample: Array, free: np.ndarray, floor: Array, current: Array) -> Array:
    """Return the likeliest covariance for `sample` that keeps the fixed entries of `current`."""
    result = current.copy()
    linked = free | (current != 0)
    for _ in range(len(free).bit_length()):
        linked = linked @ linked
    # Blocks that are uncorrelated by constraint are separate problems.
    for members in np.unique(linked, axis=0):
        block = np.ix_(members, members)
        if free[block].all():
            result[block] = above_floor(sample[block], floor[members])
        elif free[block].any():
            target = above_floor(sample[block], floor[members])
            result[block] = _by_scoring(target, free[block], current[block])
    return result


def above_floor(covariance: Array, floor: Array) -> Array:
    """Return the likeliest covariance that exceeds `diag(floor)`, given a sample covariance."""
    unit = np.outer(np.sqrt(floor), np.sqrt(floor))
    variances, axes = np.linalg.eigh(covariance / unit)
    lift = (axes * np.maximum(1 - variances, 0)) @ axes.T
    return covariance + (lift + lift.T) / 2 * unit


def _by_scoring(sample: Array, free: np.ndarray, covariance: Array) -> Array:
    """Return the covariance with its free entries optimised by Fisher scoring.

    Each step is halved until the likelihood rises.
    """
    rows, columns = np.nonzero(np.triu(free))

    def cost(candidate: Array) -> float:
        try:
            root = np.linalg.cholesky(candidate)
        except np.linalg.LinAlgError:
            return np.inf
        return 2 * np.log(np.diag(root)).sum() + np.trace(np.linalg.solve(candidate, sample))

    lowest = cost(covariance)
    for _ in range(200):
        precision = np.linalg.inv(covariance)
        slope = (precision @ sample @ precision - precision)[rows, columns]
        information = precision[np.ix_(rows, rows)] * precision[np.ix_(columns, columns)]
        information += precision[np.ix_(rows, columns)] * precision[np.ix_(columns, rows)]
        scale = np.sqrt(np.diag(information))
        change = np.zeros_like(covariance)
        solved = np.linalg.lstsq(information / np.outer(scale, scale), slope / scale)[0]
        change[rows, columns] = solved / scale
        candidates = (covariance + 0.5**halvings * (change + change.T) for halvings in range(40))
        better = next((c for c in candidates if cost(c) < lowest - 1e-14), None)
        if better is None:
            break
        covariance, lowest = better, cost(better)
    return covariance
