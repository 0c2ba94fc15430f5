"""The Markov chain of the modes."""

import numpy as np

from jmls.support.checks import Array

# Mixing in this much of the uniform law makes the stationary law unique for every chain.
_LEAK = 1e-12


def stationary_law(Pi: Array) -> Array:
    """Return the stationary law of `Pi`; of several, the one reached from a uniform start.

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
    """Return a boolean matrix whose entry [i, j] says whether mode i can ever reach mode j."""
    reaches = (Pi > 0) | np.eye(len(Pi), dtype=bool)
    for _ in range(len(Pi).bit_length()):
        reaches = reaches @ reaches
    return reaches


def cumulative(laws: Array) -> Array:
    """Return cumulative sums along the last axis, ending at exactly 1, for inverse sampling."""
    sums = np.cumsum(laws, axis=-1)
    return sums / sums[..., -1:]


def driven_laws(rows: Array, weights: Array, drivers: Array) -> Array:
    """Return the laws of the next mode, in proportion to `rows * exp(weights @ drivers)`.

    `rows` are rows of `Pi`, (..., K). `weights` is (..., K, n), and `drivers` is (..., n).
    """
    logits = np.where(rows > 0, np.matvec(weights, drivers), -np.inf)
    odds = rows * np.exp(logits - logits.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)
