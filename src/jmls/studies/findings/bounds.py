"""Ratios of which only bounds may be known, because a run was stopped before its target."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jmls.studies.findings.intervals import Interval, median_of

MEASURED, AT_MOST, AT_LEAST, UNKNOWN = "measured", "at most", "at least", "unknown"


class Stated(NamedTuple):
    """The one number that stands for a ratio, and whether it is the ratio or a bound on it."""

    value: float
    relation: str


def stated(least: float, most: float) -> Stated:
    """Return the more informative bound on a ratio that lies between `least` and `most`."""
    if least == most or np.isnan(most):
        return Stated(most, MEASURED)
    if least < 1 and np.isfinite(most):
        return Stated(most, AT_MOST)
    if least > 0:
        return Stated(least, AT_LEAST)
    return Stated(np.nan, UNKNOWN)


class Bounds(NamedTuple):
    """Lower and upper bounds on a number for each system. They are equal if it is known."""

    least: pd.Series
    most: pd.Series

    @classmethod
    def exactly(cls, values: pd.Series) -> "Bounds":
        return cls(values, values)

    @property
    def each(self) -> list[Stated]:
        return list(map(stated, self.least, self.most))

    @property
    def median(self) -> Stated:
        return stated(self.least.median(), self.most.median())

    @property
    def interval(self) -> Interval:
        """The median, with an interval wide enough for any values within the bounds.

        The lower end is NaN where the bounds leave it open.
        """
        of_least, of_most = (median_of(values.to_numpy()) for values in self)
        is_open = of_least.low == 0 < of_most.low
        return Interval(self.median.value, np.nan if is_open else of_least.low, of_most.high)
