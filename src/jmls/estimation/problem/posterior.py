"""What a fit by likelihood maximises: the log-likelihood, plus the log of any priors."""

import math

import numpy as np

from jmls.estimation.problem.problem import Problem
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.filters.discrete_filter import DiscreteFilter
from jmls.inference.filters.hmm import HiddenMarkovSmoother
from jmls.inference.steps.engine import Breakdown
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series


def collapsed_smoother(series: Series, n_states: int) -> CollapsedFilter | HiddenMarkovSmoother:
    """Return the smoother with one Gaussian for each mode. Without a state it is exact."""
    return CollapsedFilter(series, n_states) if n_states else HiddenMarkovSmoother(series)


def log_posterior(
    problem: Problem, smoother: CollapsedFilter | HiddenMarkovSmoother, theta: Parameters
) -> float:
    """Return the log-likelihood plus the log of any priors, or -inf if the filter breaks down."""
    try:
        log_likelihood = smoother.log_likelihood(theta)
    except Breakdown:
        return -np.inf
    return log_likelihood + problem.log_prior(theta) if math.isfinite(log_likelihood) else -np.inf


def finer_log_posterior(problem: Problem, theta: Parameters) -> float:
    """Return the log posterior by the discrete filter, which keeps dissimilar paths apart.

    The result is deterministic.
    """
    if not problem.n_states:
        return log_posterior(problem, collapsed_smoother(problem.series, 0), theta)
    judge = DiscreteFilter(problem.series, problem.n_states)
    return judge.run(theta, np.random.default_rng(0)) + problem.log_prior(theta)
