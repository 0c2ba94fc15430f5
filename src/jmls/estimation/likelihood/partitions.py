"""Rough guesses at which steps belong together, made without a model."""

import numpy as np

from jmls.estimation.likelihood import tuning
from jmls.estimation.problem.problem import Problem
from jmls.support.checks import Array

_KMEANS_STEPS = 5  # a rough partition is enough, as EM goes on from it


def guess_labels(
    problem: Problem, rows: np.ndarray, n_parts: int, rng: np.random.Generator
) -> np.ndarray:
    """Return a label below `n_parts` for each of `rows`, by a rule that is drawn at random."""
    drivers = problem.series.drivers[rows]
    if drivers.size and rng.random() < tuning.SHARE_OF_PARTITIONS_BY_DRIVERS:
        return _kmeans(drivers @ rng.standard_normal((drivers.shape[1], 1)), n_parts, rng)
    rule = rng.choice(["stretches", "level", "residual", "noise"], p=[0.4, 0.2, 0.2, 0.2])
    if rule == "stretches" or len(rows) < 2 * n_parts:
        longest = max(len(rows) / (2 * n_parts), 4)
        length = np.exp(rng.uniform(np.log(4), np.log(longest)))
        stretch = np.cumsum((np.diff(rows, prepend=-2) > 1) | (rng.random(len(rows)) < 1 / length))
        return rng.permutation(stretch[-1] + 1)[stretch] % n_parts
    features = problem.series.y[rows] if rule == "level" else _residuals(problem, rows)
    if rule == "noise":
        width = min(5, len(rows))
        power = np.convolve((features**2).sum(axis=1), np.ones(width), "same")
        features = np.log(power + 1e-3 * power.mean() + 1e-300)[:, None]
    return _kmeans(features, n_parts, rng)


def _residuals(problem: Problem, rows: np.ndarray) -> Array:
    """Return the residuals of a regression on the inputs and, with a state, the recent past."""
    y, u = problem.series.y, problem.series.u
    lags = range(1, min(problem.n_states, 4) + 1)
    past = (signal[np.maximum(rows - lag, 0)] for lag in lags for signal in (y, u))
    # Under feedback, a direct term that the model lacks would explain the output away.
    regressors = np.hstack([u[rows][:, problem.direct_inputs], *past])
    return y[rows] - regressors @ np.linalg.lstsq(regressors, y[rows])[0]


def _kmeans(points: Array, n_parts: int, rng: np.random.Generator) -> np.ndarray:
    """Return labels from a few steps of k-means. Importing scipy's would take a second."""
    centres = points[[rng.integers(len(points))]]

    def distances() -> Array:
        squares = (centres**2).sum(axis=1) - 2 * points @ centres.T
        return np.maximum(squares + (points**2).sum(axis=1, keepdims=True), 0)

    while len(centres) < n_parts:
        odds = np.sqrt(distances().min(axis=1)) + 1e-100
        centres = np.vstack([centres, points[rng.choice(len(points), p=odds / odds.sum())]])
    for _ in range(_KMEANS_STEPS):
        members = distances().argmin(axis=1) == np.arange(n_parts)[:, None]
        centres = members @ points / np.maximum(members.sum(axis=1, keepdims=True), 1)
    return distances().argmin(axis=1)
