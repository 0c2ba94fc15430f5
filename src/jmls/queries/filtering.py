"""The log-likelihood of data under a model, and the filtered modes, states and predictions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from jmls.compiler.jit import Shape
from jmls.data.sequences import Channels, Measured
from jmls.inference.filters.branches import Mixtures, empty_mixtures
from jmls.inference.filters.discrete_filter import DiscreteFilter, pool_runs
from jmls.inference.filters.hmm import HiddenMarkovSmoother
from jmls.inference.filters.pooling import empty_pooled, pool_modes, sensors_of
from jmls.model.model import Model
from jmls.queries.arguments import OVERFLOW, Query, read_query
from jmls.queries.variances import variance_faults
from jmls.support import memory
from jmls.support.checks import Array, Seed, generator, whole_number
from jmls.support.errors import InputError, warn_of

_N_RUNS, _DRAWN_STATES = 8, 500


class LogLikelihood(float):
    """A float that says how far it can be trusted.

    Attributes
    ----------
    exact : bool
        Whether no mode paths were merged and nothing was approximated.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> value = jmls.log_likelihood(model, [0.0, 9.0])
    >>> value.exact, value.standard_error
    (True, 0.0)
    """

    exact: bool
    _error: float | Callable[[], float]

    def __new__(
        cls, value: float, standard_error: float | Callable[[], float] = 0.0, exact: bool = True
    ) -> "LogLikelihood":
        if not math.isfinite(value):
            raise InputError(OVERFLOW)
        self = super().__new__(cls, value)
        self._error, self.exact = standard_error, exact
        return self

    @cached_property
    def standard_error(self) -> float:
        """The standard error, or 0 if exact. One by a particle filter is computed on first use."""
        return float(self._error() if callable(self._error) else self._error)


@dataclass(frozen=True, eq=False)
class Filtered:
    """What is known at each step from the data so far.

    Each field has one row for each step, or is a list of such arrays for several sequences.

    Attributes
    ----------
    mode_probabilities : ndarray, (T, K)
        Given y up to and including t.
    state_means, state_covariances : ndarray, (T, nz) and (T, nz, nz)
        Likewise.
    predictions, prediction_covariances : ndarray, (T, ny) and (T, ny, ny)
        The moments of y[t] given y before t.
    log_densities : ndarray, (T,)
        log p(y[t] given y before t). They add up to the log-likelihood.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> jmls.filter(model, [0.0, 9.0]).predictions.round(1).tolist()
    [[3.0], [0.9]]
    """

    mode_probabilities: Any
    state_means: Any
    state_covariances: Any
    predictions: Any
    prediction_covariances: Any
    log_densities: Any


def log_likelihood(
    model: Model,
    y: Measured,
    u: Channels | None = None,
    *,
    modes: Channels | None = None,
    covariates: Channels | None = None,
    n_particles: int | None = None,
    seed: Seed = 0,
) -> LogLikelihood:
    """log p(y), or log p(y, modes) if some modes are known.

    It is exact for one mode, no state, known modes, or so few steps that all paths fit in the
    filter. Otherwise the filter merges the mode paths that are alike, and the standard error is
    how far a much coarser filter is from it.

    If the state drives the switching, or is seen through Student-t noise, the state along each
    mode path is taken as Gaussian. That is never `exact`, and the standard error then includes the
    distance from a far slower filter that draws the states.

    Parameters
    ----------
    model : Model
    y : array_like, (T, ny) or (T,), or a list of arrays for several sequences
        Outputs. NaN and masked entries are missing.
    u : array_like, (T, nu) or (T,), or a list like `y`; optional
        Inputs, with no gaps.
    modes : array_like, (T,), or a list like `y`; optional
        Known modes, by number or by name, with -1 or NaN where they are not known.
    covariates : array_like, (T, n) or (T,), or a list like `y`; optional
        Required if the model has any.
    n_particles : int, optional
        Pool eight runs of a Rao-Blackwellised particle filter instead. A standard error above
        about 1 then also means that the estimate is too low.
    seed : int or numpy.random.Generator
        For the particles.

    Returns
    -------
    LogLikelihood

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> round(jmls.log_likelihood(model, [0.0, 0.0, 9.0]), 2)
    -5.57
    """
    query, rng = read_query(model, y, u, modes, covariates), generator(seed)
    n_particles = _checked(n_particles)
    if model.n_states == 0:
        return LogLikelihood(HiddenMarkovSmoother(query.series).log_likelihood(query.theta))
    paths = DiscreteFilter(query.series, model.n_states, n_particles)
    if paths.keeps_all_paths:
        value, error = paths.run(query.theta, rng), 0.0
    elif n_particles is None:
        value, error = paths.run_with_error(query.theta, rng)
    else:
        value, error = pool_runs([paths.run_by_block(query.theta, rng) for _ in range(_N_RUNS)])
    if query.series.state_driven or query.series.heavy_tails:
        check = partial(_error_beside_drawn_states, query, value, error, rng.spawn(1)[0])
        return LogLikelihood(value, check, exact=False)
    return LogLikelihood(value, error, exact=paths.keeps_all_paths)


def _error_beside_drawn_states(
    query: Query, value: float, error: float, rng: np.random.Generator
) -> float:
    """Return a standard error that includes the distance from a filter that draws the states."""
    particles = DiscreteFilter(query.series, len(query.theta.m1), _DRAWN_STATES)
    drawn, own_error = pool_runs(
        [particles.run_with_drawn_states(query.theta, rng) for _ in range(2)]
    )
    return math.hypot(value - drawn, error, own_error)


def filter(
    model: Model,
    y: Measured,
    u: Channels | None = None,
    *,
    modes: Channels | None = None,
    covariates: Channels | None = None,
    n_particles: int | None = None,
    seed: Seed = 0,
) -> Filtered:
    """Modes and states given the outputs so far, and one-step predictions of the outputs.

    It is exact in the same cases as `log_likelihood`, and otherwise one run of its filter. A row
    that lacks some of a model's lagged or delayed values counts as not measured, and its
    prediction is NaN.

    Parameters
    ----------
    model : Model
    y : array_like, (T, ny) or (T,), or a list of arrays for several sequences
        Outputs. NaN and masked entries are missing.
    u : array_like, (T, nu) or (T,), or a list like `y`; optional
        Inputs, with no gaps.
    modes : array_like, (T,), or a list like `y`; optional
        Known modes, by number or by name, with -1 or NaN where they are not known.
    covariates : array_like, (T, n) or (T,), or a list like `y`; optional
        Required if the model has any.
    n_particles : int, optional
        Resample the mode paths down to this many, in place of merging those that are alike.
    seed : int or numpy.random.Generator
        For the particles.

    Returns
    -------
    Filtered

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> jmls.filter(model, [0.0, 4.5, 9.0]).mode_probabilities[:, 1].round(2).tolist()
    [0.0, 0.1, 1.0]
    """
    query = read_query(model, y, u, modes, covariates)
    predicted, filtered, log_densities = filter_by_mode(query, n_particles, seed)
    n_steps, sizes = len(log_densities), (model.n_states, model.n_outputs, query.series.u.shape[1])
    memory.require(8 * n_steps * model.n_outputs**2, f"the predictions of {n_steps:,} steps")
    pooled = empty_pooled(n_steps, *sizes[:2])
    pool_modes(Shape(sizes), sensors_of(query.theta), query.series.u, (predicted, filtered), pooled)
    warn_of(variance_faults(model, pooled.state_covariances, pooled.prediction_covariances))
    pooled.predictions[~query.rows.complete] = math.nan
    pooled.prediction_covariances[~query.rows.complete] = math.nan
    return Filtered(*map(query.rows.as_given, (filtered.weights, *pooled, log_densities)))


def filter_by_mode(
    query: Query, n_particles: int | None = None, seed: Any = 0
) -> tuple[Mixtures, Mixtures, Array]:
    """Return each step's predicted and filtered moments in each mode, and its log density."""
    n_particles, rng = _checked(n_particles), generator(seed)
    n_states, series = len(query.theta.m1), query.series.causal(query.rows.modes)
    if n_states:
        paths = DiscreteFilter(series, n_states, n_particles, moments=True)
        LogLikelihood(paths.run(query.theta, rng))
        return paths.predicted, paths.filtered, paths.log_densities
    chain = HiddenMarkovSmoother(series)
    LogLikelihood(chain.log_likelihood(query.theta))
    nothing = empty_mixtures(chain.n_steps, chain.n_modes, 0)
    predicted = nothing._replace(weights=chain.predicted * series.allowed)
    return predicted, nothing._replace(weights=chain.filtered), chain.log_densities


def _checked(n_particles: Any) -> int | None:
    return None if n_particles is None else whole_number("n_particles", n_particles, 1)
