"""The distribution of a sequence's first mode and state, which one sequence says little about."""

import numpy as np

from jmls.estimation.likelihood import tuning
from jmls.estimation.problem.basis import StateMoments
from jmls.estimation.problem.constraints import Constraints
from jmls.estimation.problem.problem import Problem
from jmls.inference.steps.moments import Sums
from jmls.inference.steps.parameters import Parameters


def has_many_first_steps(problem: Problem) -> bool:
    """Return whether there are enough sequences to estimate the first step throughout a search."""
    return len(problem.series.bounds) > tuning.MANY_SEQUENCES


def broad_prior(theta: Parameters, moments: StateMoments, constraints: Constraints) -> Parameters:
    """Return θ with a nearly uninformative prior on the first state, for use in a search."""
    m1, P1 = moments.centre, tuning.BROAD_VARIANCE * moments.root @ moments.root.T
    return _unless_fixed(theta, constraints, m1=m1, P1=P1)


def estimated_prior(
    theta: Parameters, sums: Sums, moments: StateMoments, constraints: Constraints
) -> Parameters:
    """Return θ with the first mode's and state's distribution estimated from the sequences.

    The estimate counts one more sequence, which starts at a typical step. Maximum likelihood would
    make a single sequence's first step certain, and the model useless for any other sequence.
    """
    first_modes = np.maximum(sums.switches[0, -1], 0)
    n, P = first_modes.sum(), theta.P1
    typical, first = moments.centre - theta.m1, P @ sums.first_r[0]
    mean = (first + typical) / (n + 1)
    squares = n * P + P @ sums.first_H[0] @ P
    squares += moments.root @ moments.root.T + np.outer(typical, typical)
    variances, axes = np.linalg.eigh(squares / (n + 1) - np.outer(mean, mean))
    root = axes * np.sqrt(abs(variances))
    p1 = constraints.first_law(theta.Pi)
    if n > 1.5:
        p1 = (first_modes + p1) / (n + 1)
    return _unless_fixed(theta, constraints, m1=theta.m1 + mean, P1=root @ root.T, p1=p1)


def _unless_fixed(theta: Parameters, constraints: Constraints, **prior: np.ndarray) -> Parameters:
    return theta._replace(**{k: v for k, v in prior.items() if constraints.free(k).all()})
