"""Intervals over runs: the percentile bootstrap, and for a median also an exact interval."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jmls.support.checks import Array

N_RESAMPLES = 2000
FEWEST_RUNS = 20  # below this, a bootstrap interval covers under 93% of the time
FEWEST_FOR_A_MEDIAN = 6  # below this, not even the range of the runs covers 95% of the time
_MOST_RESAMPLED_RUNS = 1000  # above this, the exact interval is the same and far quicker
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


def mean_of(values: Array, group: int = 1) -> Interval:
    """Return the mean of the finite values, with its interval.

    Each `group` of consecutive values is resampled together.
    """
    return _over_groups(np.mean, np.nanmean, np.where(np.isinf(values), np.nan, values), group)


def median_of(values: Array, group: int = 1) -> Interval:
    """Return the median of the values that are not NaN, with its interval.

    Infinite values count. Each `group` of consecutive values is resampled together.
    """
    defined = values[~np.isnan(values)]
    if group == 1 and not FEWEST_RUNS <= len(defined) <= _MOST_RESAMPLED_RUNS:
        return _exact_median(np.sort(defined))
    return _over_groups(np.median, np.nanmedian, values, group)


def level_of_range(n_runs: int) -> float:
    """Return the probability that the range of `n_runs` runs contains the true median."""
    return 1 - 0.5 ** (n_runs - 1)


def _exact_median(ordered: Array) -> Interval:
    """Return the median with the sign test's interval, or with the range for too few runs.

    The interval holds for any distribution.
    """
    n = len(ordered)
    if n < 2:
        return Interval(float(ordered[0]) if n else np.nan, np.nan, np.nan)
    # The number of runs below the true median is binomial.
    log_counts = np.cumsum(np.log(np.r_[1, np.arange(n, 0, -1) / np.arange(1, n + 1)]))
    at_most = np.cumsum(np.exp(log_counts - n * np.log(2)))
    n_outside = max(int(np.sum(at_most <= 0.025)) - 1, 0)
    with np.errstate(invalid="ignore"):
        median = float(np.median(ordered))
    return Interval(median, float(ordered[n_outside]), float(ordered[-1 - n_outside]))


def _over_groups(
    whole: Callable[..., Array], with_gaps: Callable[..., Array], values: Array, group: int
) -> Interval:
    groups = values.reshape(-1, group)
    groups = groups[~np.isnan(groups).all(axis=1)]
    reduce = with_gaps if np.isnan(groups).any() else whole
    return bootstrap(lambda drawn: reduce(drawn.reshape(len(drawn), -1), axis=1), groups)
