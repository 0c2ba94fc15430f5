"""Percentile bootstrap intervals over runs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jmls.support.checks import Array

N_RESAMPLES = 2000
_BATCH_NUMBERS = 2_000_000


class Interval(NamedTuple):
    """An estimate and its 95% interval. NaN stands for too few runs to say."""

    value: float
    low: float
    high: float

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


def bootstrap(statistic: Callable[..., Array], *samples: Array) -> Interval:
    """Resample the runs, which are the first axis of each sample, keeping them paired.

    `statistic` takes the samples with an axis of resamples in front, and reduces all others.
    Unlike scipy's bootstrap, this copes with the infinite errors of diverged runs.
    """
    n_runs = len(samples[0])
    if n_runs == 0:
        return Interval(np.nan, np.nan, np.nan)
    rng = np.random.default_rng(0)
    batch = max(_BATCH_NUMBERS // samples[0].size, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(statistic(*(sample[None] for sample in samples))[0])
        draws = []
        for done in range(0, N_RESAMPLES, batch):
            chosen = rng.integers(n_runs, size=(min(batch, N_RESAMPLES - done), n_runs))
            draws.append(statistic(*(sample[chosen] for sample in samples)))
    defined = np.concatenate(draws)
    defined = defined[~np.isnan(defined)]
    if n_runs == 1 or not defined.size:
        return Interval(value, np.nan, np.nan)
    return Interval(value, *np.quantile(defined, [0.025, 0.975], method="inverted_cdf").tolist())


def mean_of(values: Array) -> Interval:
    """The mean of the finite values."""
    return bootstrap(lambda drawn: drawn.mean(axis=1), values[np.isfinite(values)])


def median_of(values: Array) -> Interval:
    """The median of the values that are not NaN, infinite ones included."""
    return bootstrap(lambda drawn: np.median(drawn, axis=1), values[~np.isnan(values)])
