"""Future outputs given the data so far and the future inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jmls.data.sequences import Channels, Data, Measured
from jmls.model.chain import cumulative
from jmls.model.drawn_paths import ModelPaths
from jmls.model.equations import Equations
from jmls.model.model import Model
from jmls.model.simulation import planned_inputs
from jmls.model.stability import instability, variance_growth
from jmls.queries.arguments import read_for_model
from jmls.queries.familiarity import unlike_training
from jmls.queries.origins import Origins, stratified
from jmls.queries.variances import NEGATIVE_VARIANCES, mixture_faults
from jmls.support import memory
from jmls.support.checks import Array, Seed, generator, number_within, whole_number
from jmls.support.errors import InputError, warn_of

# Quantiles of drawn outputs need this many times the paths of a mixture of Gaussians.
_DRAWN_PER_GAUSSIAN = 5
_MOST_DRAWN_AT_ONCE = 24  # outputs of each path, so that all of them stay in the cache
_HARMLESS_GROWTH = 1.1  # of the variance, over the whole forecast


@dataclass(frozen=True, eq=False)
class Forecast:
    """The law of the future, with one row for each of H steps.

    Attributes
    ----------
    mean : ndarray, (H, ny)
    lower, upper : ndarray, (H, ny)
        Equal-tailed limits at `level`.
    mode_probabilities : ndarray, (H, K)
    level : float

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> jmls.forecast(model, [9.0], n_steps=2).mode_probabilities.round(2).tolist()
    [[0.2, 0.8], [0.34, 0.66]]
    """

    mean: Array
    lower: Array
    upper: Array
    mode_probabilities: Array
    level: float


def forecast(
    model: Model,
    y: Measured,
    u: Channels | None = None,
    *,
    future_u: ArrayLike | None = None,
    n_steps: int | None = None,
    level: float = 0.95,
    modes: Channels | None = None,
    covariates: Channels | None = None,
    future_covariates: ArrayLike | None = None,
    draws: Sequence[Model] | None = None,
    n_paths: int = 2000,
    seed: Seed = 0,
) -> Forecast:
    """Forecast the steps after one sequence.

    Means and mode probabilities follow exactly from the filter's last step, unless the state or
    the outputs drive the switches. The limits are the quantiles of a mixture with one Gaussian for
    each drawn mode path, so they are exact for one mode. With lags, driven switching or heavy
    tails, they are those of drawn outputs. A fitted model warns of data, or of coming inputs, that
    are clearly unlike those that it was fitted to.

    Parameters
    ----------
    model : Model
    y, u : array_like, (T, ny) and (T, nu)
        The outputs so far, with NaN where they are missing, and any inputs.
    future_u : array_like, (H, nu), optional
        The coming inputs, from that of the first forecast step on.
    n_steps : int, optional
        H, for a model with no inputs or covariates.
    level : float
        The probability between the limits.
    modes : array_like, (T,), optional
        Known modes, by number or by name, with -1 or NaN where they are not known.
    covariates, future_covariates : array_like, (T, n) and (H, n), optional
        Required if the model has any.
    draws : sequence of Model, optional
        Such as ``result.draw_models(200)``. The limits then include the error in the parameters,
        and otherwise take the model as true.
    n_paths : int
        The mode paths that are drawn. Where outputs are drawn too, it takes five times as many.
    seed : int or numpy.random.Generator

    Returns
    -------
    Forecast

    Examples
    --------
    >>> import jmls
    >>> lag = jmls.Model(A=[[[0.5]]], B=[[[1]]], C=[[[1]]], Q=[[[1e-6]]], R=[[[1e-6]]])
    >>> jmls.forecast(lag, [0.0], [1.0], future_u=[1, 1, 1]).mean.round(2).tolist()
    [[1.0], [1.5], [1.75]]
    """
    model, given = read_for_model(model, y, u, modes, covariates)
    _require_continuable(model, given)
    rng, level = generator(seed), number_within("level", level, 0, 1, ends=False)
    n_paths = whole_number("n_paths", n_paths, 1)
    inputs, covariates = planned_inputs(model, "future_", future_u, future_covariates, n_steps)
    n_steps, tails = len(inputs), np.array([(1 - level) / 2, (1 + level) / 2])
    size = n_paths * (1 + model.n_states + model.n_outputs) ** 2 + n_steps * model.n_outputs
    memory.require(48 * size, f"a forecast of {n_steps:,} steps with {n_paths:,} paths")
    whole = given.continued(inputs, covariates)
    warn_of(unlike_training(model, whole))
    rows = model.layout.rows(whole)
    future = np.arange(len(given), len(rows))[:, None]
    equations, origin = Equations(model, rows), Origins.at_end(model, given, rng)
    scatters = origin.weights[..., None, None] * origin.covariances
    warn_of(mixture_faults(model, origin.modes, origin.weights, scatters))
    n_drawn = _DRAWN_PER_GAUSSIAN * n_paths

    with np.errstate(over="ignore", invalid="ignore"):
        if model.lags or model.is_driven or model.degrees_of_freedom < np.inf:
            paths = origin.paths(equations, future[0], n_drawn, rng)
            mean, probabilities, limits = _from_paths([paths], n_steps, tails, rng)
        else:
            limits = _mixture_limits(equations, origin, future, n_paths, tails, rng)
        if equations.has_known_chain:
            path = origin.mean_path(equations, future[0])
            steps = [(path.advance(t), path.law) for t in future]
            mean, probabilities = map(np.concatenate, zip(*steps, strict=True))
        if draws is not None:
            models = _checked_draws(draws, model)
            n_each = -(-n_drawn // len(models))
            groups = [
                Origins.at_end(draw, given, rng).paths(
                    Equations(draw, rows), future[0], n_each, rng
                )
                for draw in models
            ]
            limits = _from_paths(groups, n_steps, tails, rng)[2]
    finite = np.isfinite(limits).all(axis=(1, 2)) & np.isfinite(mean).all(axis=1)
    if not finite.all():
        raise _overflow(int(finite.argmin()))
    if (growth := variance_growth(model)) > _HARMLESS_GROWTH ** (1 / n_steps):
        advice = "which can lie outside the limits: trust the limits, and only a few steps ahead"
        warn_of([f"{instability(model, growth)}. Rare paths then set the mean, {advice}"])
    return Forecast(mean, limits[:, 0], limits[:, 1], probabilities, level)


def _overflow(step: int) -> InputError:
    return InputError(f"the model is unstable: its forecast overflows at step {step + 1}")


def _require_continuable(model: Model, given: Data) -> None:
    if len(given.bounds) > 2:
        raise InputError("y must be one sequence, the one to continue, not a list of several")
    if len(given) <= model.delay:
        raise InputError(f"a forecast with a delay of {model.delay} needs more rows than that")
    last = given.y[model.delay :][-model.lags :]
    if model.lags and (len(last) < model.lags or np.isnan(last).any()):
        raise InputError(
            f"a forecast with {model.lags} lag(s) needs all outputs in as many last rows"
        )


def _checked_draws(draws: Any, model: Model) -> list[Model]:
    listed = list(draws) if np.iterable(draws) else []
    sizes = ("n_inputs", "n_outputs", "n_covariates", "lags", "delay")
    if not listed or not all(
        isinstance(draw, Model) and all(getattr(draw, n) == getattr(model, n) for n in sizes)
        for draw in listed
    ):
        raise InputError("draws must be models like this one, as from result.draw_models(200)")
    return listed


def _from_paths(
    groups: list[ModelPaths], n_steps: int, tails: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return the means, mode probabilities and limits of all drawn paths together."""
    means, laws, limits = [], [], []
    at_once = max(_MOST_DRAWN_AT_ONCE // groups[0].equations.model.n_outputs, 1)
    for done in range(0, n_steps, at_once):
        count = min(at_once, n_steps - done)
        drawn = [paths.advance(count, rng, keeps_outputs=True) for paths in groups]
        means.append(np.mean([each.means for each in drawn], axis=0))
        laws.append(drawn[0].mode_shares)
        limits.append(_quantiles(np.concatenate([each.outputs for each in drawn], axis=2), tails))
    return np.vstack(means), np.vstack(laws), np.concatenate(limits)


def _quantiles(outputs: Array, levels: Array) -> Array:
    """Return the quantiles (steps, levels, ny) of drawn outputs (steps, ny, N), which it sorts."""
    outputs.sort()  # quicker than numpy's selection of several ranks
    places = levels * (outputs.shape[2] - 1)
    below, above = (outputs[..., rank(places).astype(int)] for rank in (np.floor, np.ceil))
    has_overflowed = np.isnan(outputs[..., -1:])
    return np.where(has_overflowed, np.nan, below + places % 1 * (above - below)).mT


def _mixture_limits(
    equations: Equations,
    origin: Origins,
    future: np.ndarray,
    n_paths: int,
    tails: Array,
    rng: np.random.Generator,
) -> Array:
    """Return the limits of a mixture with one Gaussian for each drawn mode path."""
    model, n, limits = equations.model, equations.n_carried, []
    drawn = origin.draw_components(n_paths if model.n_modes > 1 else 1, rng)[0]
    modes, means, covariances = (
        origin.modes[drawn],
        origin.means[0, drawn],
        origin.covariances[0, drawn],
    )
    by_state, by_known, by_noise = np.dsplit(
        equations.maps_into(future[0]), [n, n + equations.known.shape[1]]
    )
    added = by_noise @ by_noise.mT + equations.output_noise @ equations.output_noise.mT
    for step, known in enumerate(equations.known[future[:, 0]]):
        modes = (cumulative(model.Pi)[modes] <= stratified(modes.shape, rng)[:, None]).sum(axis=1)
        means = np.matvec(by_state[modes], means[:, :n]) + (by_known @ known)[modes]
        covariances = by_state[modes] @ covariances[:, :n, :n] @ by_state[modes].mT + added[modes]
        variances = np.einsum("nii->ni", covariances)[:, n:]
        if np.isfinite(variances).all() and (variances < 0).any():
            raise InputError(NEGATIVE_VARIANCES)
        centres, spreads = means[:, n:], np.sqrt(variances)
        if not np.isfinite([centres, spreads]).all():
            raise _overflow(step)
        limits.append([_quantile(centres, spreads, tail) for tail in tails])
    return np.array(limits)


def _quantile(centres: Array, spreads: Array, tail: float) -> Array:
    """Return a quantile of a mixture of Gaussians, by bisection between their own quantiles."""
    from scipy.special import ndtr, ndtri

    own = centres + ndtri(tail) * spreads
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(60):
        middle = (low + high) / 2
        if (high - low <= 1e-4 * spreads.min(axis=0)).all():
            break
        is_below = ndtr((middle - centres) / spreads).mean(axis=0) < tail
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return middle
