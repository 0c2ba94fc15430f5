"""statsmodels' Markov switching regression, with the random search that its examples use."""

from collections.abc import Iterator

import numpy as np
from restarts import best_so_far, regression_of, require, time_of_jmls

import jmls

require("statsmodels")

from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression  # noqa: E402


def fit(
    y: np.ndarray, u: np.ndarray | None, start: jmls.Model, seed: int, seconds: float
) -> Iterator[jmls.Model]:
    outputs, regressors = regression_of(y, u, start.lags)
    exog, rng = regressors if regressors.size else None, np.random.default_rng(seed)
    peer = MarkovRegression(outputs, start.n_modes, exog=exog, switching_variance=True)

    def attempt(_: int) -> tuple[float, jmls.Model]:
        found = peer.fit(search_reps=20, maxiter=500, return_params=True, rng=rng)
        modes = range(start.n_modes)
        coefficients = np.array([found[peer.parameters[mode, "exog"]] for mode in modes])
        return peer.loglike(found), jmls.Model(
            output_offset=coefficients[:, :1],
            D=coefficients[:, None, 1:],
            R=found[peer.parameters["variance"]][:, None, None],
            Pi=peer.regime_transition_matrix(found)[:, :, 0].T.clip(0, 1),
            lags=start.lags,
        )

    return best_so_far(attempt, seconds)


fit.prepare = time_of_jmls
