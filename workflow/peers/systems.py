"""Random systems with no latent state, which is all that the peers can express."""

import numpy as np

import jmls


def levels(seed: int) -> jmls.Model:
    """Draw a model with three modes, each with its own mean and variance."""
    return _draw(seed, n_modes=3, n_outputs=1, level_spread=2)


def channels(seed: int) -> jmls.Model:
    """Draw a model with four modes, each with its own mean and covariance of four channels."""
    return _draw(seed, n_modes=4, n_outputs=4)


def regression(seed: int) -> jmls.Model:
    """Draw a regression with three modes, each with its own intercept, two slopes and variance."""
    return _draw(seed, n_modes=3, n_outputs=1, n_inputs=2)


def autoregression(seed: int) -> jmls.Model:
    """Draw an AR(2) model with an intercept and three modes."""
    return _draw(seed, n_modes=3, n_outputs=1, lags=2)


def vector_autoregression(seed: int) -> jmls.Model:
    """Draw a VAR(1) model with three channels and three modes."""
    return _draw(seed, n_modes=3, n_outputs=3, lags=1)


def _draw(
    seed: int,
    n_modes: int,
    n_outputs: int,
    n_inputs: int = 0,
    lags: int = 0,
    level_spread: float = 1,
) -> jmls.Model:
    rng = np.random.default_rng(seed)
    stays = rng.uniform(0.85, 0.98, (n_modes, 1))
    leaves = rng.uniform(0.2, 1, (n_modes, n_modes)) * (1 - np.eye(n_modes))
    D = rng.standard_normal((n_modes, n_outputs, n_inputs + lags * n_outputs))
    if lags:  # a contraction, so that any switching is stable
        norms = np.linalg.norm(D.reshape(n_modes, n_outputs, lags, -1), 2, axis=(1, 3)).sum(axis=1)
        D *= (rng.uniform(0.3, 0.95, n_modes) / norms)[:, None, None]
    roots = rng.standard_normal((n_modes, n_outputs, n_outputs))
    return jmls.Model(
        D=D,
        lags=lags,
        output_offset=level_spread * rng.standard_normal((n_modes, n_outputs)),
        R=0.25 * np.eye(n_outputs) + 0.5 * roots @ roots.mT / n_outputs,
        Pi=stays * np.eye(n_modes) + (1 - stays) * leaves / leaves.sum(axis=1, keepdims=True),
    )
