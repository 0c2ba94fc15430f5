"""A draw of the states given a mode path and the outputs: forward filter, backward simulation."""

import numpy as np

from jmls.compiler.jit import ShapedKernel, as_index, step
from jmls.compiler.small import Sizes, Small, copy, symmetric, view, zeros
from jmls.inference.steps.kalman import Correction, Gaussian, begin, condition, predict
from jmls.inference.steps.linalg import cholesky, solve_lower
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind

_LOST_PIVOT = 1e-13


@step
def _condition_on_next(model: Tables, mode: int, u: Small, later: Small, state: Gaussian) -> None:
    """Condition `state` on the `later` one. Their covariances and Q may be singular."""
    predicted = Gaussian(copy(state.mean), copy(state.covariance))
    predict(model, mode, u, state, predicted)
    root = copy(predicted.covariance)
    cholesky(predicted.covariance, root, _LOST_PIVOT)
    surprise, gain = later - predicted.mean, state.covariance @ model.A[mode].T
    solve_lower(root, surprise)
    for i in range(len(gain)):
        solve_lower(root, gain[i])
    state.mean[...] = state.mean + gain @ surprise
    state.covariance[...] = symmetric(state.covariance - gain @ gain.T)


@step
def _replace_mean_by_draw(state: Gaussian, normals: Small) -> None:
    root = copy(state.covariance)
    cholesky(state.covariance, root)
    state.mean[...] = state.mean + normals @ root


@ShapedKernel
def draw_states(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    path: tuple[np.ndarray, np.ndarray],
    normals: np.ndarray,
    covariance_array: np.ndarray,
) -> None:
    """Fill the states of `path`, which is (modes, states), from standard `normals` (T, nz).

    The draw ignores the information that state-driven switches carry about the states.
    """
    nz, ny, nu = sizes
    model, y, u = bind(tables, sizes), view(series.y, (ny,)), view(series.u, (nu,))
    modes, means, covariances = path[0], view(path[1], (nz,)), view(covariance_array, (nz, nz))
    by_output = Correction(zeros((ny, nz)), zeros((ny,)), zeros((ny,)))
    n_steps = len(modes)

    for t in range(n_steps):
        mode, state = as_index(modes[t]), Gaussian(means[t], covariances[t])
        if series.state_moves[t]:
            predict(model, mode, u[t - 1], Gaussian(means[t - 1], covariances[t - 1]), state)
        else:
            begin(model, state)
        condition(model, series.pattern[t], mode, y[t], u[t], state, by_output)

    for t in range(n_steps - 1, -1, -1):
        state = Gaussian(means[t], covariances[t])
        if t + 1 < n_steps and series.state_moves[t + 1]:
            mode = as_index(modes[t + 1])
            _condition_on_next(model, mode, u[t], means[t + 1], state)
        _replace_mean_by_draw(state, view(normals, (nz,))[t])
