"""Student-t measurement noise: Gaussian with covariance R / λ, where λ ~ Gamma(ν/2, rate ν/2).

With a known state, λ integrates out in closed form. With a Gaussian state, the integral is a sum
over an even grid in log λ, whose error falls faster than any power of the spacing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jmls.compiler.jit import step
from jmls.compiler.small import Small
from jmls.inference.steps.tables import Tables
from jmls.support.checks import Array

# The grid begins where the density of log λ has fallen by about this much in its logarithm.
_DEPTH = 15.0


class Tail(NamedTuple):
    """The Student-t constants for one pattern of missing outputs."""

    dof: float  # ν
    count: float  # type: ignore[assignment]  # the number of measured outputs
    log_ratio: float  # the log of the Student-t density at 0 over the Gaussian one
    log_gap: float  # E[log λ] - log E[λ], given the noise
    spacing: float  # the grid's step in log λ
    top: float  # the grid's largest log λ
    log_node: float  # the log of the spacing and of the Gamma density's constant
    rest: float  # the last node's factor, for the geometric series of the nodes below it


def tail_table(dof: float, observed: np.ndarray) -> Array:
    """Return an array with the fields of one `Tail` in the row of each pattern."""
    from scipy.special import digamma, gammaln

    half, count = dof / 2, observed.sum(axis=1)
    shape = half + count / 2
    log_ratio = gammaln(shape) - gammaln(half) - count / 2 * math.log(half)
    spacing = shape**-0.5
    highest = (1 + np.sqrt(2 * _DEPTH / shape) + 0.75 * _DEPTH / shape) * shape / half
    top = spacing * np.round(np.log(highest) / spacing)
    log_node = np.log(spacing) + half * math.log(half) - gammaln(half)
    gap = digamma(shape) - np.log(shape)
    grid = spacing, top, log_node, -1 / np.expm1(-shape * spacing)
    return np.column_stack([np.full(len(count), dof), count, log_ratio, gap, *grid])


def dof_score(dof: float, count: Any, statistic: Any) -> Any:
    """Return the log-likelihood's derivative in ν, from the two columns of `Sums.tails`."""
    from scipy.special import digamma

    return 0.5 * (count * (math.log(dof / 2) - digamma(dof / 2)) + statistic)


@step
def tail_of(model: Tables, pattern: int) -> Tail:
    row = model.tails[pattern]
    return Tail(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@step
def has_tail(model: Tables, pattern: int) -> bool:
    """Return whether the noise is Student-t and `pattern` has a measured output."""
    return len(model.tails) > 0 and model.tails[pattern, 1] > 0.0


@step
def log_falloff(tail: Tail, squares: float) -> float:
    """Return the log density minus `log_peak`, for whitened noise with this sum of squares."""
    return tail.log_ratio - 0.5 * (tail.dof + tail.count) * math.log1p(squares / tail.dof)


@step
def row_weight(tail: Tail, squares: float) -> float:
    """Return E[λ], given whitened noise with this sum of squares."""
    return (tail.dof + tail.count) / (tail.dof + squares)


@step
def add_tail(sums: Small, mass: float, weight: float, log_weight: float) -> None:
    """Add a row with E[λ] and E[log λ] to one block of `Sums.tails`."""
    sums[0] += mass
    sums[1] += mass * (log_weight - weight + 1.0)
