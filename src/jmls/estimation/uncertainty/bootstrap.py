"""The parametric bootstrap: fits of data that the estimate itself has generated."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np

from jmls.analysis import flags
from jmls.analysis.quantities import Quantity
from jmls.data.regressors import with_regressors
from jmls.data.sequences import UNKNOWN_MODE, Data
from jmls.estimation.uncertainty.measures import recentred, values_of
from jmls.model.model import Model
from jmls.model.paths import Paths, tail_factors
from jmls.support.checks import Array
from jmls.support.errors import DivergenceError, FitWarning, InputError, caution
from jmls.support.progress import progress_bar

Refit = Callable[[Data, np.random.Generator], Model]

_VALUES_AT_ONCE = 2_000_000
_MOST_BIAS = 1.0  # in standard errors


def refitted_models(
    model: Model, given: Data, refit: Refit, count: int, rng: np.random.Generator
) -> list[Model]:
    """Data that cannot be fitted are replaced, with a warning, up to a tenth of `count`."""
    models: list[Model] = []
    n_failures, batch = 0, int(np.clip(_VALUES_AT_ONCE // given.y.size, 1, count))
    with progress_bar("Bootstrap", None) as report:
        while len(models) < count:
            for data in _like(given, model, min(batch, count - len(models)), rng):
                try:
                    if data is None:
                        raise DivergenceError("the model is unstable, and its output overflows")
                    with warnings.catch_warnings(action="ignore", category=FitWarning):
                        models.append(recentred(refit(data, rng), model.driver_centres))
                except (DivergenceError, InputError) as error:
                    n_failures += 1
                    if n_failures > 1 + count // 10:
                        message = f"the bootstrap cannot fit data from this model: {error}"
                        raise InputError(message) from None
                report(len(models) / count)
    if n_failures:
        message = (
            f"{n_failures} data set(s) of the bootstrap could not be fitted, and were replaced"
        )
        caution(message)
    return models


def _like(given: Data, model: Model, count: int, rng: np.random.Generator) -> Iterator[Data | None]:
    """New outputs for the same inputs, gaps and first lags. Modes are known in the same rows."""
    if given.u.shape[1] > model.n_plain_inputs:  # the regressors were given, and stay as they are
        model = model.replace(lags=0, delay=0)
    rows = with_regressors(given, model.lags, model.delay)
    y, modes = np.tile(given.y, (count, 1, 1)), np.full((count, len(given)), UNKNOWN_MODE)
    for start, stop in pairwise(rows.bounds):
        if rows.complete[start:stop].any():
            steps = range(start + rows.complete[start:stop].argmax(), stop)
            with np.errstate(over="ignore", invalid="ignore"):
                _simulate(model, rows, steps, y, modes, rng)
    is_missing = np.isnan(given.y)
    for outputs, path in zip(y, modes, strict=True):
        drawn: dict[str, Any] = {"y": np.where(is_missing, np.nan, outputs), "drivers": None}
        drawn["modes"] = np.where(given.modes == UNKNOWN_MODE, UNKNOWN_MODE, path)
        is_finite = np.isfinite(outputs[~is_missing]).all()
        yield replace(given, **drawn) if is_finite else None


def _simulate(
    model: Model, rows: Data, steps: range, y: Array, modes: np.ndarray, rng: np.random.Generator
) -> None:
    count, n_plain, ny = len(y), model.n_plain_inputs, model.n_outputs
    first = rows.drivers[steps[0]]
    older = np.resize(first[n_plain + ny : model.n_inputs], model.n_inputs)
    past = np.zeros(model.n_states), older, first[model.n_inputs :][:ny]
    paths = Paths(model, None, *(np.tile(part, (count, 1)) for part in past))
    for t in steps:
        before, state_noise = paths.outputs, rng.standard_normal((count, model.n_states))
        noise = rng.standard_normal((count, ny)) * tail_factors(model, (count,), rng)
        paths.advance(
            rows.u[t, :n_plain], rows.covariates[t], rng.random(count), state_noise, noise
        )
        y[:, t], modes[:, t] = paths.outputs, paths.modes
        if not model.lags:  # a switch is driven by the last output that was measured
            paths.outputs = np.where(np.isnan(rows.y[t]), before, paths.outputs)


def bootstrap_estimates(
    model: Model, refits: list[Model], guide: dict[str, Quantity], level: float
) -> dict[str, Quantity]:
    """Bias-corrected percentile limits.

    Refits start at the estimate, so they show neither a direction that the data leave open nor
    a switch that it never makes. `guide`, from the information, supplies those.
    """
    drawn = [values_of(refit, list(guide), model.poles()) for refit in refits]
    normal = NormalDist()
    z, found = normal.inv_cdf((1 + level) / 2), {}
    for name, guiding in guide.items():
        value, flag = guiding.value, guiding.flag.copy()
        samples = np.sort([values[name] for values in drawn], axis=0)
        below = ((samples < value).sum(axis=0) + (samples <= value).sum(axis=0) + 1) / 2
        bias = np.vectorize(normal.inv_cdf)(below / (len(samples) + 1)).clip(
            -_MOST_BIAS, _MOST_BIAS
        )
        shares = np.vectorize(normal.cdf)([2 * bias - z, 2 * bias + z])
        ranks = np.rint(shares * (len(samples) + 1) - 1).clip(0, len(samples) - 1).astype(int)
        lower, upper = np.take_along_axis(samples, ranks, axis=0)
        is_guided = np.isin(flag, [flags.NEAR_BOUND, flags.POLE_NEAR_ONE, flags.OFF_THE_TOP])
        lower = np.minimum(lower, np.where(is_guided, guiding.lower, value))
        upper = np.maximum(upper, np.where(is_guided, guiding.upper, value))
        error = np.where(is_guided & np.isnan(guiding.standard_error), np.nan, samples.std(axis=0))
        is_kept = np.isin(flag, [flags.FIXED, *flags.WITHOUT_NUMBERS])
        kept = guiding.standard_error, guiding.lower, guiding.upper
        error, lower, upper = np.where(is_kept, kept, [error, lower, upper])
        found[name] = Quantity(value, error, lower, upper, flag)
    return found
