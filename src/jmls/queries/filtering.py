"""The likelihood of data under a model, and what is known at each step from the past alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.inference.filters.discrete_filter import DiscreteFilter, Mixtures, pool_runs
from jmls.inference.filters.hmm import HiddenMarkovSmoother
from jmls.model.model import Model
from jmls.queries.arguments import OVERFLOW, Query, read_query
from jmls.support.checks import Array, generator, whole_number

_N_RUNS = 8


class LogLikelihood(float):
    """A float that also has a `standard_error`, which is 0 if it is `exact`."""

    standard_error: float
    exact: bool

    def __new__(
        cls, value: float, standard_error: float = 0.0, exact: bool = True
    ) -> "LogLikelihood":
        if not math.isfinite(value):
            raise ValueError(OVERFLOW)
        self = super().__new__(cls, value)
        self.standard_error, self.exact = float(standard_error), exact
        return self


@dataclass(frozen=True, eq=False)
class Filtered:
    """Each field has one row for each step, or is a list of such arrays for several sequences."""

    mode_probabilities: Any  # (T, K), given y up to and including t
    state_means: Any  # (T, nz), likewise
    state_covariances: Any
    predictions: Any  # (T, ny): the mean of y[t] given y before t
    prediction_covariances: Any
    log_densities: Any  # (T,): log p(y[t] given y before t); they add up to the log-likelihood


def log_likelihood(
    model: Model, y: Any, u: Any = None, *, modes: Any = None, n_particles: int = 32, seed: Any = 0
) -> LogLikelihood:
    """log p(y), or log p(y, modes) if some modes are known.

    It is exact for one mode, no state, known modes, or so few steps that all paths fit in the
    filter. Otherwise it pools eight runs of a Rao-Blackwellised particle filter, each with
    `n_particles`. A standard error above about 1 also means that the estimate is too low.
    """
    query, rng = read_query(model, y, u, modes), generator(seed)
    n_particles = whole_number("n_particles", n_particles, 1)
    if model.n_states == 0:
        return LogLikelihood(HiddenMarkovSmoother(query.series).log_likelihood(query.theta))
    particles = DiscreteFilter(query.series, model.n_states, n_particles)
    choices = np.log(query.series.allowed.sum(axis=1))
    choices[query.series.bounds[1:] - 1] = 0  # the last step's branches need no room
    starts = query.series.bounds[:-1]
    if np.add.reduceat(choices, starts).max() <= math.log(n_particles) + 1e-9:
        return LogLikelihood(particles.run(query.theta, rng))
    runs = [particles.run_by_block(query.theta, rng) for _ in range(_N_RUNS)]
    return LogLikelihood(*pool_runs(runs), exact=False)


def filter(
    model: Model, y: Any, u: Any = None, *, modes: Any = None, n_particles: int = 128, seed: Any = 0
) -> Filtered:
    """Modes and states given the outputs so far, and one-step predictions of the outputs.

    It is exact in the same cases as `log_likelihood`, and otherwise one run of its filter.
    """
    query = read_query(model, y, u, modes)
    predicted, filtered, log_densities = _run(query, n_particles, seed)
    theta, nz = query.theta, model.n_states
    C, D = theta.CD[..., :nz], theta.CD[..., nz:]
    output_means = np.einsum("kij,tkj->tki", C, predicted.means)
    output_means += np.einsum("kij,tj->tki", D, query.series.u)
    output_scatter = np.einsum("tk,kij->tij", predicted.weights, theta.R)
    for mode in range(model.n_modes):
        output_scatter += C[mode] @ predicted.scatters[:, mode] @ C[mode].T
    fields = (
        filtered.weights,
        *_pool(filtered.weights, filtered.means, filtered.scatters.sum(axis=1)),
        *_pool(predicted.weights, output_means, output_scatter),
        log_densities,
    )
    return Filtered(*map(query.data.as_given, fields))


def _run(query: Query, n_particles: int, seed: Any) -> tuple[Mixtures, Mixtures, Array]:
    n_particles, rng = whole_number("n_particles", n_particles, 1), generator(seed)
    n_states = len(query.theta.m1)
    if n_states:
        particles = DiscreteFilter(query.series, n_states, n_particles, moments=True)
        LogLikelihood(particles.run(query.theta, rng))
        return particles.predicted, particles.filtered, particles.log_densities
    chain = HiddenMarkovSmoother(query.series)
    LogLikelihood(chain.log_likelihood(query.theta))
    nothing = np.empty((*chain.filtered.shape, 0)), np.empty((*chain.filtered.shape, 0, 0))
    predicted = Mixtures(chain.predicted * query.series.allowed, *nothing)
    return predicted, Mixtures(chain.filtered, *nothing), chain.log_densities


def _pool(weights: Array, means: Array, scatter: Array) -> tuple[Array, Array]:
    """The mean and covariance over the modes. `scatter` is the weighted sum of theirs."""
    total = np.maximum(weights.sum(axis=1), 1e-300)
    mean = np.einsum("tk,tki->ti", weights, means) / total[:, None]
    gaps = means - mean[:, None]
    covariance = (scatter + np.einsum("tk,tki,tkj->tij", weights, gaps, gaps)) / total[
        :, None, None
    ]
    return mean, (covariance + covariance.mT) / 2
