"""Modes and states given all of the data, with Algorithm 1 among the smoothers; the best path."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.inference.filters.hmm import HiddenMarkovSmoother
from jmls.inference.filters.lattice_smoother import row_weights, smooth_lattice
from jmls.inference.filters.viterbi import most_probable_path
from jmls.inference.samplers import (
    EXPLORATION,
    BackwardSimulationSampler,
    ConditionalSampler,
    RaoBlackwellisedSampler,
    Sampler,
)
from jmls.inference.steps.engine import Breakdown
from jmls.inference.steps.moments import Marginals, empty_marginals
from jmls.model.features import (
    BOOTSTRAP_REFUSALS,
    RAO_BLACKWELLISED_REFUSALS,
    Feature,
    is_singular,
    why_not,
)
from jmls.model.model import Model
from jmls.queries.arguments import OVERFLOW, Query, read_query
from jmls.support.checks import Array, generator, one_of, whole_number
from jmls.support.errors import InputError

_PARTICLES = {"auto": 6, "rb-cpf-as": 3, "cpf-as": 20, "ffbsi": 100}
_REFUSALS = {
    "rb-cpf-as": RAO_BLACKWELLISED_REFUSALS,
    "cpf-as": BOOTSTRAP_REFUSALS,
    "ffbsi": BOOTSTRAP_REFUSALS,
}
_SWEEPS = 200


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each field has one row for each step, or is a list of such arrays for several sequences."""

    mode_probabilities: Any  # (T, K)
    state_means: Any  # (T, nz)
    state_covariances: Any  # (T, nz, nz)
    output_means: Any  # (T, ny): the outputs without their measurement noise; NaN if lags lack
    row_weights: Any  # (T,): near 1, and near 0 where Student-t noise took the row for a spike


def smooth(
    model: Model,
    y: Any,
    u: Any = None,
    *,
    method: str = "auto",
    n_particles: int | None = None,
    n_sweeps: int | None = None,
    modes: Any = None,
    covariates: Any = None,
    seed: Any = 0,
) -> Posterior:
    """Modes and states given all of the data.

    Parameters
    ----------
    method : {"auto", "rb-cpf-as", "cpf-as", "ffbsi"}
        "auto" is exact for one mode, no state or known modes. Otherwise it is a deterministic
        pass back over the mode paths that `filter` keeps; or, if `n_particles` or `n_sweeps` is
        given, the paper's smoother with a proposal that tries rare switches more often
        ("cpf-as" where the state drives the switching, or the noise is Student-t).
        "rb-cpf-as" is the paper's smoother. The last two are the E-steps of PSAEM and PSEM.
    n_particles : int
        For the samplers. Default: 6, 3, 20 and 100 for the four methods.
    n_sweeps : int
        The sweeps that are averaged: 200 by default. A tenth as many, and one more, are run first
        and discarded. The two conditional filters begin at `most_probable_modes`.
    modes : array_like, optional
        Known modes, with -1 or NaN where they are not known.
    """
    method, query = one_of("method", method, _PARTICLES), read_query(model, y, u, modes, covariates)
    is_direct = method == "auto" and n_particles is None and n_sweeps is None
    features = query.series.features(model.n_states) | Feature.where(
        singular_q=is_singular(model.Q)
    )
    if method == "auto" and not is_direct and why_not(RAO_BLACKWELLISED_REFUSALS, features):
        method = "cpf-as"
    if reason := why_not(_REFUSALS.get(method, ()), features):
        raise InputError(f"{reason}: use method 'auto' at its defaults")
    n = whole_number("n_particles", _PARTICLES[method] if n_particles is None else n_particles, 2)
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
    fields = probabilities, means, (covariances + covariances.mT) / 2, outputs, weights
    return Posterior(*map(query.rows.as_given, fields))


def most_probable_modes(
    model: Model, y: Any, u: Any = None, *, modes: Any = None, covariates: Any = None
) -> Any:
    """The likeliest whole mode path, (T,), or a list of them for several sequences.

    It is exact with no state and on short series. Otherwise the search gives up a path once another
    leads it by more than the difference between their states could make up.
    """
    query = read_query(model, y, u, modes, covariates)
    try:
        return query.rows.as_given(most_probable_path(query.series, query.theta))
    except Breakdown:
        raise InputError(OVERFLOW) from None


def _exact_without_state(query: Query) -> tuple[Marginals, Array]:
    chain = HiddenMarkovSmoother(query.series)
    if not np.isfinite(chain.log_likelihood(query.theta)):
        raise Breakdown
    sums = empty_marginals(chain.n_modes, 0, 0, chain.n_steps)._replace(modes=chain.smooth())
    return sums, row_weights(chain)


def _sample(
    query: Query, method: str, n_particles: int, n_sweeps: int, rng: np.random.Generator
) -> tuple[Marginals, Array]:
    series, theta = query.series, query.theta
    common = series, len(theta.m1), rng, n_particles
    sampler: Sampler
    if method == "cpf-as":
        sampler = ConditionalSampler(*common)
    elif method == "ffbsi":
        sampler = BackwardSimulationSampler(*common)
    else:
        has_one_path = not series.has_hidden_modes
        exploration = EXPLORATION * (method == "auto")
        sampler = RaoBlackwellisedSampler(
            *common, exploration=exploration, many_passes=not has_one_path
        )
        if has_one_path:
            n_sweeps = 1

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
