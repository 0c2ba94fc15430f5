"""Subspace estimates of the states, which need only regressions."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jmls.support.checks import Array


def subspace_states(y: Array, u: Array, bounds: np.ndarray, n_states: int, horizon: int) -> Array:
    """Return whitened states that summarise what each row's past says of its future outputs.

    They are NaN near the ends of a window. `y` must have no gaps. This is the canonical variate
    analysis of Larimore, with unweighted outputs.
    """
    rows = np.concatenate([np.arange(a + horizon, b - horizon + 1) for a, b in pairwise(bounds)])
    # States that the data do not determine stay random, so that a descent has a gradient there.
    states = np.random.default_rng(0).standard_normal((len(y), n_states))
    if len(rows) < 2:
        return states

    def stacked(signal: Array, shift: int) -> Array:
        block = sliding_window_view(signal, horizon, axis=0)[rows + shift].reshape(
            len(rows), signal.shape[1] * horizon
        )
        return block - block.mean(axis=0)

    past, coming = stacked(np.hstack([y, u]), -horizon), stacked(u, 0)
    weights = ridge_slopes(np.hstack([past, coming]), stacked(y, 0))[: past.shape[1]]
    told = past @ weights
    sizes, axes = np.linalg.eigh(told.T @ told / len(told))
    sizes, axes = sizes[::-1][:n_states], axes[:, ::-1][:, :n_states]
    states[np.setdiff1d(np.arange(len(y)), rows)] = np.nan
    states[rows, : len(sizes)] = told @ axes / np.sqrt(np.maximum(sizes, 1e-14 * sizes[0] + 1e-100))
    return states


def ridge_slopes(regressors: Array, targets: Array) -> Array:
    """Return least-squares slopes over the rows without NaN, with a slight ridge penalty."""
    complete = ~np.isnan(regressors).any(axis=1) & ~np.isnan(targets).any(axis=1)
    x = regressors[complete]
    moments = x.T @ x
    ridge = np.diag(1e-10 * np.diag(moments) + 1e-12)
    return np.linalg.solve(moments + ridge, x.T @ targets[complete]).astype(float)
