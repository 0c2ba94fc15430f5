"""The most probable mode path, by a Viterbi search over the last few modes.

For each history of `depth` modes, the best path that ends in it survives, with its Kalman filter.
That is exact with no state, or when the series is no longer than `depth`.
"""

import math

import numpy as np

from jmls.inference.compiler.jit import ShapedKernel, as_index
from jmls.inference.compiler.small import Sizes, view, zeros
from jmls.inference.steps.engine import Breakdown, Engine
from jmls.inference.steps.kalman import Correction, Gaussian, begin, condition, predict
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind

_MOST_HISTORIES = 4096
_BRANCH_BUDGET = 2_000_000


@ShapedKernel
def _search(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    buffers: tuple[np.ndarray, np.ndarray, np.ndarray],
    came_from: np.ndarray,
    path: np.ndarray,
) -> bool:
    """A history is a number in base K, with the latest mode as its last digit."""
    nz, ny, nu = sizes
    model, y, u = bind(tables, sizes), view(series.y, (ny,)), view(series.u, (nu,))
    scores, means = view(buffers[0], ()), view(buffers[1], (nz,))
    covariances = view(buffers[2], (nz, nz))
    n_modes, n_histories = len(model.A), came_from.shape[1]
    correction = Correction(zeros((ny, nz)), zeros((ny,)), zeros((ny,)))
    state = Gaussian(zeros((nz,)), zeros((nz, nz)))

    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        for t in range(start, stop):
            now, before = t & 1, ~t & 1
            scores[now] = -math.inf
            for history in range(n_histories if t > start else 1):
                for mode in range(n_modes):
                    score = model.log_switch[history % n_modes if t > start else n_modes, mode]
                    score += scores[before, history] if t > start else 0.0
                    if score == -math.inf or not series.allowed[t, mode]:
                        continue
                    if t > start:
                        parent = Gaussian(means[before, history], covariances[before, history])
                        predict(model, mode, u[t - 1], parent, state)
                    else:
                        begin(model, state)
                    exponent, shrink = condition(
                        model, series.pattern[t], mode, y[t], u[t], state, correction
                    )
                    score += exponent + 0.5 * math.log(shrink)
                    extended = (history * n_modes + mode) % n_histories
                    if score > scores[now, extended]:
                        scores[now, extended], came_from[t, extended] = score, history
                        means[now, extended] = state.mean
                        covariances[now, extended] = state.covariance
        best, final = 0, scores[(stop - 1) & 1]
        for history in range(n_histories):
            best = history if final[history] > final[best] else best
        if final[best] == -math.inf:
            return False
        for t in range(stop - 1, start - 1, -1):
            path[t], best = best % n_modes, as_index(came_from[t, best])
    return True


def most_probable_path(series: Series, theta: Parameters) -> np.ndarray:
    (n_steps, n_modes), nz = series.allowed.shape, len(theta.m1)
    n = n_modes
    if nz and n_modes > 1:
        affordable = max(_BRANCH_BUDGET // (n_steps * n_modes), min(n_modes**2, 16))
        while n * n_modes <= min(affordable, _MOST_HISTORIES):
            n *= n_modes
    n_bytes = 2 * n_steps * n + 16 * n * (nz + 1) ** 2
    engine = Engine(series, nz, many_passes=False, extra_bytes=n_bytes)
    engine.load(theta)
    buffers = tuple(np.zeros((2, n, *[nz] * rank)) for rank in range(3))
    came_from, path = np.zeros((n_steps, n), np.uint16), np.zeros(n_steps, np.int64)
    if not _search(engine.shape, engine.tables, series, buffers, came_from, path):
        raise Breakdown("no mode path has a finite likelihood")
    return path
