"""Limits for one quantity whose error is not symmetric. `z` is the level's normal quantile."""

import math
from collections.abc import Callable

import numpy as np

from jmls.support.checks import Array

_POLE_DRAWS = 4000


def _normal_share(low: float, high: float) -> float:
    return (math.erf(high / math.sqrt(2)) - math.erf(low / math.sqrt(2))) / 2


def _last_accepted(is_accepted: Callable[[float], bool], inside: float, outside: float) -> float:
    """Return the accepted point nearest to `outside`, by bisection from `inside`."""
    if is_accepted(outside):
        return outside
    for _ in range(30):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if is_accepted(middle) else (inside, middle)
    return inside


def bounded_mean_limits(x: float, z: float) -> tuple[float, float]:
    """Return limits for a mean that cannot be negative, from one draw `x` of unit variance.

    These are Feldman and Cousins' limits. They invert the likelihood-ratio test with its exact law,
    so they keep their level at any distance from the bound, and become one-sided near it.
    """

    def is_accepted(mean: float) -> bool:
        reach = math.sqrt(max((x - mean) ** 2 - min(x, 0) ** 2, 0))
        below = reach if reach <= mean else (reach**2 + mean**2) / max(2 * mean, 1e-300)
        return _normal_share(-below, reach) <= _normal_share(-z, z)

    best = max(x, 0)
    return _last_accepted(is_accepted, best, 0), _last_accepted(is_accepted, best, best + z)


def variance_limits(
    variance: float, peak: float, error: float, n_steps: float, z: float
) -> tuple[float, float]:
    """Return limits for a variance with the standard error `error`.

    `peak` is the estimate that the data would give if a variance could be negative.
    The data show a variance only in a sum with other noise. It is that sum whose logarithm is
    Gaussian, and its size follows from the error that `n_steps` leave.
    """
    total = max(error * math.sqrt(n_steps / 2), variance)
    other, spread = total - variance, error / total
    offset = (peak - variance) / error
    bound = max(math.log(max(other / total, 1e-300)) / spread, offset - 20 * z - 20)
    lower, upper = bounded_mean_limits(offset - bound, z)
    lowest, highest = total * np.exp((np.array([lower, upper]) + bound) * spread) - other
    return max(lowest, 0) if lower else 0.0, highest


def odds_limits(log_odds: Array, n_trials: Array, z: float) -> tuple[Array, Array]:
    """Return Wilson's limits for a probability, as log-odds. They hold for a count of 0 too."""
    counted, missed = n_trials / (1 + np.exp(-log_odds)), n_trials / (1 + np.exp(log_odds))
    margin = z**2 / 2 + z * np.sqrt(counted * missed / n_trials + z**2 / 4)

    def lowest(yes: Array, no: Array) -> Array:
        return np.log(yes**2 / (yes + margin) * (1 + z**2 / n_trials)) - np.log(no + margin)

    return lowest(counted, missed), -lowest(missed, counted)


def ratio_limits(errors: Array, relative: Array, z: float) -> tuple[Array, Array]:
    """Return Fieller's limits less the estimate; infinite if the denominator may be zero.

    The last axis lists independent parts: of the ratio's error, and of the denominator's
    `relative` error.
    """
    firmness = 1 - z**2 * (relative**2).sum(axis=-1)
    lean = -(z**2) * (errors * relative).sum(axis=-1)
    reach = np.sqrt(lean**2 + firmness * z**2 * (errors**2).sum(axis=-1))
    is_bounded = firmness > 0
    lower, upper = (lean - reach) / firmness, (lean + reach) / firmness
    return np.where(is_bounded, lower, -np.inf), np.where(is_bounded, upper, np.inf)


def neighbouring_poles(pair: np.ndarray, slopes_at: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return draws of the first of two poles that are near enough to meet and turn complex.

    Their mean and their squared distance are smooth in the parameters, where they themselves are
    not. `errors` (2, n) are the independent parts of the errors of the pair `slopes_at`.
    """
    half = (pair[0] - pair[1]) / 2
    smooth = np.array(
        [errors.mean(axis=0), (slopes_at[0] - slopes_at[1]) * (errors[0] - errors[1]) / 2]
    )
    root = np.linalg.qr(np.vstack([smooth.real, smooth.imag]).T, mode="r")
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((_POLE_DRAWS // 2, len(root)))
    drawn = np.vstack([noise, -noise]) @ root
    mean, square = (drawn[:, :2] + 1j * drawn[:, 2:]).T
    gaps = np.sqrt(half**2 + square)
    # A gap at right angles to the estimate's could go either way.
    side = (gaps * half.conjugate()).real + 1e-6 * abs(gaps * half) * rng.choice([-1, 1], len(gaps))
    return pair.mean() + mean + np.where(side < 0, -gaps, gaps)
