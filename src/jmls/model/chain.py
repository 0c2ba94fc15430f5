"""The Markov chain of the modes."""

import numpy as np

from jmls.support.checks import Array

# Mixing in this much of the uniform law makes the stationary law unique for every chain.
_LEAK = 1e-12


def stationary_law(Pi: Array) -> Array:
    """The stationary law of `Pi`; if there are several, the one reached from a uniform start.

    Grassmann, Taksar and Heyman's elimination never subtracts, so tiny probabilities stay exact.
    """
    n_modes = len(Pi)
    irreducible = Pi.min() > 0 or _reaches(Pi).all()
    reduced = Pi.copy() if irreducible else Pi + _LEAK / n_modes
    for last in range(n_modes - 1, 0, -1):
        reduced[:last, last] /= max(reduced[last, :last].sum(), 1e-150)
        reduced[:last, :last] += reduced[:last, last, None] * reduced[last, :last]
    law = np.ones(n_modes)
    for mode in range(1, n_modes):
        law[mode] = law[:mode] @ reduced[:mode, mode]
        law[: mode + 1] /= law[: mode + 1].sum()
    if not irreducible:
        reaches = _reaches(Pi)
        law[(reaches & ~reaches.T).any(axis=1)] = 0  # modes that are left for good
    return law / law.sum()


def _reaches(Pi: Array) -> np.ndarray:
    reaches = (Pi > 0) | np.eye(len(Pi), dtype=bool)
    for _ in range(len(Pi).bit_length()):
        reaches = reaches @ reaches
    return reaches


def cumulative(laws: Array) -> Array:
    """Running sums along the last axis that end at exactly 1, for sampling by inversion."""
    sums = np.cumsum(laws, axis=-1)
    return sums / sums[..., -1:]


def driven_laws(rows: Array, weights: Array, drivers: Array) -> Array:
    """Rows of `Pi`, (..., K), tilted by their `weights` (..., K, n) and the `drivers` (..., n)."""
    logits = np.where(rows > 0, np.matvec(weights, drivers), -np.inf)
    odds = rows * np.exp(logits - logits.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)
