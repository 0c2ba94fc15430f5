"""Future outputs given the data so far and the future inputs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.inference.filters.discrete_filter import DiscreteFilter
from jmls.inference.filters.hmm import HiddenMarkovSmoother
from jmls.model.chain import cumulative
from jmls.model.model import Model
from jmls.model.simulation import planned_inputs
from jmls.queries.arguments import OVERFLOW, Query, read_query
from jmls.support import memory
from jmls.support.checks import Array, generator, number_within, whole_number

_FILTER_PARTICLES = 128


@dataclass(frozen=True, eq=False)
class Forecast:
    """One row for each future step. `lower` and `upper` are equal-tailed limits at `level`."""

    mean: Array  # (H, ny)
    lower: Array
    upper: Array
    mode_probabilities: Array  # (H, K)
    level: float


def forecast(
    model: Model,
    y: Any,
    u: Any = None,
    *,
    future_u: Any = None,
    n_steps: int | None = None,
    level: float = 0.95,
    modes: Any = None,
    n_paths: int = 2000,
    seed: Any = 0,
) -> Forecast:
    """Forecast the steps after one sequence. `future_u[0]` is the input at the first of them.

    Means and mode probabilities follow exactly from the filter's last step. The limits are the
    quantiles of a mixture with one Gaussian for each of `n_paths` drawn mode paths, so they are
    exact for one mode. They take the model as true, and leave out the error in its parameters.
    """
    from scipy.special import ndtri

    query, rng = read_query(model, y, u, modes), generator(seed)
    if len(query.data.bounds) > 2:
        raise ValueError("y must be one sequence, the one to continue, not a list of several")
    level = number_within("level", level, 0, 1, ends=False)
    n_paths = whole_number("n_paths", n_paths, 1) if model.n_modes > 1 else 1
    future = planned_inputs(model, "future_u", future_u, n_steps)
    size = n_paths * (1 + model.n_states + model.n_outputs) ** 2 + len(future) * model.n_outputs
    memory.require(48 * size, f"a forecast of {len(future):,} steps with {n_paths:,} paths")
    weights, last_modes, means, covariances = _last_step(query, rng)

    law: Any = np.bincount(last_modes, weights, model.n_modes)
    by_mode = (np.eye(model.n_modes)[last_modes].T * weights) @ means  # E[z 1(s = k)]
    drawn = np.searchsorted(cumulative(weights), _stratified(n_paths, rng), side="right")
    path_modes, means, covariances = last_modes[drawn], means[drawn], covariances[drawn]
    tails = np.array([(1 - level) / 2, (1 + level) / 2])

    mean, limits = np.empty((len(future), model.n_outputs)), []
    probabilities = np.empty((len(future), model.n_modes))
    inputs = np.vstack([query.data.u[-1:], future])
    with np.errstate(over="ignore", invalid="ignore"):
        for h in range(len(future)):
            drive = model.B @ inputs[h] + model.state_offset
            direct = model.D @ inputs[h + 1] + model.output_offset
            law = law @ model.Pi
            probabilities[h] = law
            by_mode = np.matvec(model.A, model.Pi.T @ by_mode) + law[:, None] * drive
            mean[h] = np.matvec(model.C, by_mode).sum(axis=0) + law @ direct

            thresholds = cumulative(model.Pi)[path_modes]
            path_modes = (thresholds <= _stratified(n_paths, rng)[:, None]).sum(axis=1)
            A, C = model.A[path_modes], model.C[path_modes]
            means = np.matvec(A, means) + drive[path_modes]
            covariances = A @ covariances @ A.mT + model.Q[path_modes]
            spreads = np.sqrt(np.einsum("nii->ni", C @ covariances @ C.mT + model.R[path_modes]))
            centres = np.matvec(C, means) + direct[path_modes]
            if not np.isfinite([centres, spreads]).all():
                raise ValueError(f"the model is unstable: its forecast overflows at step {h + 1}")
            limits.append([_quantile(centres, spreads, tail, ndtri(tail)) for tail in tails])
    lower, upper = np.moveaxis(np.array(limits), 1, 0)
    return Forecast(mean, lower, upper, probabilities, level)


def _stratified(n: int, rng: np.random.Generator) -> Array:
    return (rng.permutation(n) + 0.999999 * rng.random(n)) / n


def _last_step(query: Query, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Weights, modes, state means and covariances given all of the data."""
    n_modes, n_states = query.theta.Q.shape[:2]
    if n_states:
        particles = DiscreteFilter(query.series, n_states, _FILTER_PARTICLES)
        if np.isfinite(particles.run(query.theta, rng)):
            return particles.final_branches()
    else:
        chain = HiddenMarkovSmoother(query.series)
        if np.isfinite(chain.log_likelihood(query.theta)):
            return chain.filtered[-1], np.arange(n_modes), np.empty((n_modes, 0)), query.theta.Q
    raise ValueError(OVERFLOW)


def _quantile(centres: Array, spreads: Array, tail: float, score: float) -> Array:
    """By bisection, between the least and the greatest of the components' own quantiles."""
    from scipy.special import ndtr

    own = centres + score * spreads
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(60):
        middle = (low + high) / 2
        if (high - low <= 1e-4 * spreads.min(axis=0)).all():
            break
        is_below = ndtr((middle - centres) / spreads).mean(axis=0) < tail
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return middle
