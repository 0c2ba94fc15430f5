"""Checks for variances that rounding has made negative.

The Kalman filter subtracts covariances. That loses all digits where the states are nearly
dependent, or where a state's variance is about 1e15 times that of the noise.
"""

import numpy as np

from jmls.model.model import Model
from jmls.support.checks import Array

NEGATIVE_VARIANCES = (
    "rounding made some variances negative, so the states and predictions cannot be trusted. "
    "If P1 is far larger than the noise, use a smaller one. If the states are nearly dependent, "
    "jmls.fit(y, u, init=model, n_iterations=0).model is the same model in a better basis"
)
# A negative variance within this share of what the noise adds is an exactly known state's zero.
_HARMLESS_SHARE = 1e-9
_LEAST_WEIGHT = 1e-9  # the least weight at which a mixture's component can matter


def _least_harmless(model: Model) -> Array:
    """Return, for each state, the most negative variance that may be taken for zero."""
    moved = np.einsum("kij,kjl,kil->ki", model.A, model.Q, model.A)
    return -_HARMLESS_SHARE * (np.einsum("kii->ki", model.Q) + abs(moved)).max(axis=0) - 1e-300


def variance_faults(model: Model, states: Array, outputs: Array | None = None) -> list[str]:
    """Return a note if any of these covariances has a variance that is clearly negative.

    Variances of the states that are negative by no more than rounding are set to 0, in place.
    """
    variances = np.einsum("...ii->...i", states)
    if variances.min(initial=0.0) < 0:
        if (variances < _least_harmless(model)).any():
            return [NEGATIVE_VARIANCES]
        variances[variances < 0] = 0.0
    if outputs is not None and (np.einsum("...ii->...i", outputs) < 0).any():
        return [NEGATIVE_VARIANCES]
    return []


def mixture_faults(model: Model, modes: np.ndarray, weights: Array, scatters: Array) -> list[str]:
    """Return a note if a mixture of states implies a negative state or output variance.

    Its N components are in the `modes`, and `scatters` are their covariances times their `weights`.
    """
    C, noise = model.C[modes], np.einsum("kii->ki", model.R)[modes]
    explained = np.einsum("nij,...njl,nil->...ni", C, scatters, C, optimize=True)
    if (explained + weights[..., None] * noise < -_LEAST_WEIGHT * noise).any():
        return [NEGATIVE_VARIANCES]
    return variance_faults(model, scatters)
