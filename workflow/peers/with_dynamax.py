"""dynamax's Gaussian and linear regression HMMs, fitted by its EM under `jax.jit`."""

import os
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from restarts import best_so_far, regression_of, require, time_of_jmls

import jmls

require("dynamax")
# Idle threads would count as its CPU time.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")

import jax  # noqa: E402
from dynamax.hidden_markov_model import GaussianHMM, LinearRegressionHMM  # noqa: E402

jax.config.update("jax_enable_x64", True)

_STARTS = ("kmeans", "prior")  # dynamax's two initialisations, used in turn
_STICKINESS = 10  # so that the start has lasting modes, as the systems do
# dynamax has no test of convergence, so hmmlearn's is applied after each round of iterations.
_ROUND, _MOST_ROUNDS, _TOLERANCE = 10, 100, 0.01


@cache
def _compiled(n_modes: int, n_outputs: int, n_regressors: int) -> tuple[Callable[..., Any], ...]:
    """Return compiled functions for a start and for a round of EM.

    `fit_em` alone would compile anew on each call.
    """
    sticky = {"transition_matrix_stickiness": _STICKINESS}
    if n_regressors:
        peer = LinearRegressionHMM(n_modes, n_regressors, n_outputs, **sticky)
    else:
        peer = GaussianHMM(n_modes, n_outputs, **sticky)
    _, properties = peer.initialize(jax.random.key(0))

    @partial(jax.jit, static_argnums=1)
    def begin(seed: int, method: str, y: Any) -> Any:
        return peer.initialize(jax.random.key(seed), method, emissions=y)[0]

    @jax.jit
    def iterate(parameters: Any, y: Any, regressors: Any) -> Any:
        inputs = regressors if n_regressors else None
        return peer.fit_em(parameters, properties, y, inputs, num_iters=_ROUND, verbose=False)

    return begin, iterate


def _attempt(
    y: np.ndarray, u: np.ndarray | None, start: jmls.Model, seed: int, index: int
) -> tuple[float, jmls.Model]:
    outputs, regressors = regression_of(y, u, start.lags)
    begin, iterate = _compiled(start.n_modes, start.n_outputs, regressors.shape[1])
    parameters = begin(seed + index, _STARTS[index % len(_STARTS)], outputs)
    for _ in range(_MOST_ROUNDS):
        parameters, scores = iterate(parameters, outputs, regressors)
        *_, before, score = np.asarray(scores)
        if not score - before > _TOLERANCE:
            break
    initial, transitions, emissions = jax.device_get(parameters)
    return score, jmls.Model(
        output_offset=emissions.biases if regressors.size else emissions.means,
        D=emissions.weights if regressors.size else None,
        R=emissions.covs,
        Pi=transitions.transition_matrix,
        p1=initial.probs,
        lags=start.lags,
    )


def fit(
    y: np.ndarray, u: np.ndarray | None, start: jmls.Model, seed: int, seconds: float
) -> Iterator[jmls.Model]:
    return best_so_far(partial(_attempt, y, u, start, seed), seconds)


def _compile(y: np.ndarray, u: np.ndarray | None, start: jmls.Model, seed: int) -> dict[str, float]:
    outputs, regressors = regression_of(y, u, start.lags)
    begin, iterate = _compiled(start.n_modes, start.n_outputs, regressors.shape[1])
    for method in _STARTS:
        parameters, _ = iterate(begin(seed, method, outputs), outputs, regressors)
        jax.block_until_ready(iterate(parameters, outputs, regressors))
    return time_of_jmls(y, u, start, seed)


fit.prepare = _compile
