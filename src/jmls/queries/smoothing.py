"""Smoothing of modes and states, by Algorithm 1 among others, and the likeliest mode path."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.data.sequences import Channels, Measured
from jmls.inference.filters.hmm import HiddenMarkovSmoother
from jmls.inference.filters.lattice_smoother import row_weights, smooth_lattice
from jmls.inference.filters.viterbi import most_probable_path
from jmls.inference.samplers import SAMPLERS, sampler_for
from jmls.inference.steps.engine import Breakdown
from jmls.inference.steps.moments import Marginals, empty_marginals
from jmls.model.features import Feature, is_singular, why_not
from jmls.model.model import Model
from jmls.queries.arguments import OVERFLOW, Query, read_query
from jmls.queries.variances import variance_faults
from jmls.support.checks import Array, Seed, generator, one_of, whole_number
from jmls.support.errors import InputError, warn_of

_SWEEPS = 200


@dataclass(frozen=True, eq=False)
class Posterior:
    """What is known at each step from all of the data.

    Each field has one row for each step, or is a list of such arrays for several sequences.

    Attributes
    ----------
    mode_probabilities : ndarray, (T, K)
    state_means, state_covariances : ndarray, (T, nz) and (T, nz, nz)
    output_means : ndarray, (T, ny)
        The outputs without their measurement noise. They fill gaps, and are NaN where lags lack.
    row_weights : ndarray, (T,)
        Near 1, and near 0 where Student-t noise took the row for a spike.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> jmls.smooth(model, [9.2, float("nan"), 8.7]).output_means.round(1).tolist()
    [[9.0], [8.7], [9.0]]
    """

    mode_probabilities: Any
    state_means: Any
    state_covariances: Any
    output_means: Any
    row_weights: Any


def smooth(
    model: Model,
    y: Measured,
    u: Channels | None = None,
    *,
    method: str = "auto",
    n_particles: int | None = None,
    n_sweeps: int | None = None,
    modes: Channels | None = None,
    covariates: Channels | None = None,
    seed: Seed = 0,
) -> Posterior:
    """Modes and states given all of the data.

    Parameters
    ----------
    model : Model
    y : array_like, (T, ny) or (T,), or a list of arrays for several sequences
        Outputs. NaN and masked entries are missing.
    u : array_like, (T, nu) or (T,), or a list like `y`; optional
        Inputs, with no gaps.
    method : {"auto", "rb-cpf-as", "cpf-as", "ffbsi"}
        "auto" is exact for one mode, no state or known modes. Otherwise it is a deterministic
        pass back over the mode paths that `filter` keeps; or, if `n_particles` or `n_sweeps` is
        given, the paper's smoother with a proposal that tries rare switches more often
        ("cpf-as" where the state drives the switching, or the noise is Student-t).
        "rb-cpf-as" is the paper's smoother. The last two are the E-steps of PSAEM and PSEM.
    n_particles : int, optional
        For the samplers. Default: 6, 3, 20 and 100 for the four methods.
    n_sweeps : int, optional
        The sweeps that are averaged: 200 by default. A tenth as many, and one more, are run first
        and discarded. The two conditional filters begin at `most_probable_modes`.
    modes : array_like, (T,), or a list like `y`; optional
        Known modes, by number or by name, with -1 or NaN where they are not known.
    covariates : array_like, (T, n) or (T,), or a list like `y`; optional
        Required if the model has any.
    seed : int or numpy.random.Generator
        For the samplers.

    Returns
    -------
    Posterior

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> jmls.smooth(model, [0.0, 4.5, 9.0]).mode_probabilities[:, 1].round(2).tolist()
    [0.0, 0.47, 1.0]
    """
    method, query = one_of("method", method, SAMPLERS), read_query(model, y, u, modes, covariates)
    is_direct = method == "auto" and n_particles is None and n_sweeps is None
    features = query.series.features(model.n_states) | Feature.where(
        singular_q=is_singular(model.Q)
    )
    if not is_direct:
        method = sampler_for(method, features)
        if reason := why_not(SAMPLERS[method].refusals, features):
            raise InputError(f"{reason}: use method 'auto' at its defaults")
    n = SAMPLERS[method].n_particles if n_particles is None else n_particles
    n = whole_number("n_particles", n, 2)
    sweeps = whole_number("n_sweeps", _SWEEPS if n_sweeps is None else n_sweeps, 1)
    rng = generator(seed)
    try:
        if method == "auto" and model.n_states == 0:
            sums, weights = _exact_without_state(query)
        elif is_direct:
            sums, weights = smooth_lattice(query.series, query.theta)
        else:
            sums, weights = _sample(query, method, n, sweeps, rng)
    except Breakdown:
        raise InputError(OVERFLOW) from None

    total, nz = sums.modes.sum(axis=1, keepdims=True), model.n_states
    probabilities, by_mode = sums.modes / total, sums.states / total[..., None]
    means = by_mode.sum(axis=1)
    offsets = means - sums.centres
    covariances = sums.squares / total[..., None] - offsets[:, None] * offsets[..., None]
    outputs = np.einsum("kij,tkj->ti", query.theta.CD[..., :nz], by_mode)
    for mode, D in enumerate(query.theta.CD[..., nz:]):
        outputs += probabilities[:, mode, None] * (query.series.u @ D.T)
    outputs[~query.rows.complete] = np.nan
    covariances = (covariances + covariances.mT) / 2
    warn_of(variance_faults(model, covariances))
    fields = probabilities, means, covariances, outputs, weights
    return Posterior(*map(query.rows.as_given, fields))


def most_probable_modes(
    model: Model,
    y: Measured,
    u: Channels | None = None,
    *,
    modes: Channels | None = None,
    covariates: Channels | None = None,
) -> Any:
    """Return the likeliest whole path of the modes.

    It is exact with no state and on short series. Otherwise the search gives up a path once another
    leads it by more than the difference between their states could make up.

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

    Returns
    -------
    ndarray of int, (T,), or a list of them for several sequences

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> jmls.most_probable_modes(model, [0.3, -0.5, 8.2, 9.4]).tolist()
    [0, 0, 1, 1]
    """
    query = read_query(model, y, u, modes, covariates)
    try:
        return query.rows.as_given(most_probable_path(query.series, query.theta))
    except Breakdown:
        raise InputError(OVERFLOW) from None


def _exact_without_state(query: Query) -> tuple[Marginals, Array]:
    """Return the exact marginals and the row weights for a model with no latent state."""
    chain = HiddenMarkovSmoother(query.series)
    if not np.isfinite(chain.log_likelihood(query.theta)):
        raise Breakdown
    sums = empty_marginals(chain.n_modes, 0, 0, chain.n_steps)._replace(modes=chain.smooth())
    return sums, row_weights(chain)


def _sample(
    query: Query, method: str, n_particles: int, n_sweeps: int, rng: np.random.Generator
) -> tuple[Marginals, Array]:
    """Return the marginals summed over a sampler's sweeps after burn-in, and mean row weights."""
    series, theta = query.series, query.theta
    settings = {}
    if method in ("auto", "rb-cpf-as") and not series.has_hidden_modes:
        settings, n_sweeps = {"many_passes": False}, 1
    sampler = SAMPLERS[method].new(series, len(theta.m1), rng, n_particles, **settings)

    sums = sampler.new_marginals(states=True)
    for _ in range(n_sweeps // 10):
        sampler.sweep(theta)
    sampler.sweep(theta, sums)
    centres = sums.states.sum(axis=1)
    sums = sampler.new_marginals(states=True)._replace(centres=centres)
    weights = np.zeros(sampler.n_steps)
    for _ in range(n_sweeps):
        sampler.sweep(theta, sums)
        weights += row_weights(sampler)
    return sums, weights / n_sweeps
