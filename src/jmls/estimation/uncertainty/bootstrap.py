"""The parametric bootstrap: fits of data that the estimate itself has generated."""

from dataclasses import replace
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jmls.analysis import flags
from jmls.analysis.quantities import PARAMETER, Quantity
from jmls.data.sequences import UNKNOWN_MODE, Data
from jmls.estimation.problem.problem import read_problem
from jmls.estimation.solution import Solution, solve
from jmls.estimation.uncertainty.measures import recentred, values_of
from jmls.model.equations import Equations
from jmls.model.model import Model
from jmls.model.noise import Noise, tail_factors
from jmls.model.paths import draw_sequence
from jmls.support.errors import DivergenceError, InputError
from jmls.support.progress import progress_bar

_MOST_BIAS = 1.0  # in standard errors
_GUIDED = (flags.AT_BOUND, flags.NEAR_BOUND, flags.POLE_NEAR_ONE, flags.OFF_THE_MAXIMUM)


class Refit(NamedTuple):
    """A fit to simulated data, with the values of its parameters if it has a structure."""

    model: Model
    parameters: list[float]


def refits_of(
    solution: Solution, count: int, rng: np.random.Generator
) -> tuple[list[Refit], list[str]]:
    """Return fits like `solution` to its own simulations, and a note if some had to be replaced.

    About a tenth of `count` may fail and be replaced. More failures raise an InputError.
    """
    problem, model, refits = solution.problem, solution.model, list[Refit]()
    specification = problem.specification.from_estimate(model, solution.outcome.parameters)
    rng = rng.spawn(1)[0]  # inputs that were drawn from the same seed must not be the noise
    n_failures, equations = 0, Equations(model, problem.rows)
    with progress_bar("Bootstrap", None) as report:
        while len(refits) < count:
            try:
                redrawn = read_problem(specification, _redrawn(problem.data, equations, rng))
                found = solve(redrawn, rng)
                if found.outcome.parameters is None:
                    refits.append(Refit(recentred(found.model, model.driver_centres), []))
                else:
                    refits.append(Refit(found.model, list(found.outcome.parameters.values())))
            except (DivergenceError, InputError) as error:
                n_failures += 1
                if n_failures > 1 + count // 10:
                    message = f"the bootstrap cannot fit data from this model: {error}"
                    raise InputError(message) from None
            report(len(refits) / count)
    note = f"{n_failures} data set(s) of the bootstrap could not be fitted, and were replaced"
    return refits, [note] if n_failures else []


def _redrawn(given: Data, equations: Equations, rng: np.random.Generator) -> Data:
    """Return simulated data with the inputs, gaps and first lags of `given`.

    The modes are known in the same rows.
    """
    model, rows, is_seen = equations.model, equations.rows, ~np.isnan(given.y)
    y, modes = given.y.copy(), np.full(len(given), UNKNOWN_MODE)
    for start, stop in pairwise(given.bounds):
        first = start + (rows.complete[start:stop].argmax() if rows.layout.lags else 0)
        w, v = (rng.standard_normal((stop - first, n)) for n in (model.n_states, model.n_outputs))
        noise = Noise(rng.random(len(w)), w, v * tail_factors(model, (len(w),), rng))
        y[first:stop], modes[first:stop], _ = draw_sequence(equations, first, noise, is_seen)
    if not np.isfinite(y[is_seen]).all():
        raise DivergenceError("the model is unstable, and its output overflows")
    modes[given.modes == UNKNOWN_MODE] = UNKNOWN_MODE
    return replace(given, y=np.where(is_seen, y, np.nan), modes=modes)


def bootstrap_estimates(
    model: Model, refits: list[Refit], guide: dict[str, Quantity], level: float
) -> dict[str, Quantity]:
    """Return the estimates with bias-corrected percentile limits from the refits.

    Refits start at the estimate, so they show neither a direction that the data leave open nor
    a switch that it never makes. `guide`, from the information, supplies those.
    """
    names = [name for name in guide if name != PARAMETER]
    drawn = [
        values_of(refit.model, names, model.poles()) | {PARAMETER: np.array([refit.parameters])}
        for refit in refits
    ]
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
        is_guided = np.isin(flag, _GUIDED)
        lower = np.minimum(lower, np.where(is_guided, guiding.lower, value))
        upper = np.maximum(upper, np.where(is_guided, guiding.upper, value))
        error = np.where(is_guided & np.isnan(guiding.standard_error), np.nan, samples.std(axis=0))
        is_kept = np.isin(flag, [flags.FIXED, *flags.WITHOUT_NUMBERS])
        kept = guiding.standard_error, guiding.lower, guiding.upper
        error, lower, upper = np.where(is_kept, kept, [error, lower, upper])
        found[name] = Quantity(value, error, lower, upper, flag)
    return found
