"""The collapsed filter's log-likelihood as a function of a structure's coordinates.

The filter gives the exact gradient by the entries of θ. Finite differences of the structure's
function, which need no pass over the data, carry that gradient to the parameters.
"""

from collections.abc import Callable, Collection
from contextlib import suppress

import numpy as np

from jmls.estimation.gradient import bfgs
from jmls.estimation.gradient.coordinates import output_scores
from jmls.estimation.gradient.quasi_newton import gradient_filter, number_of_blocks
from jmls.estimation.problem.posterior import log_posterior
from jmls.estimation.problem.problem import Problem
from jmls.estimation.structured.scale import Scale
from jmls.inference.steps.moments import Sums
from jmls.inference.steps.parameters import LEAST_SWITCH, Parameters
from jmls.inference.steps.tails import dof_score
from jmls.support.checks import Array
from jmls.support.errors import InputError

NOISE = ("Q", "R", "P1", "degrees_of_freedom")  # parts of θ
NO_INFLATION, _INFLATION_STEP = (1.0, 1.0), 6.0
_FORWARD_STEP, _CENTRAL_STEP = 1e-7, 1e-5  # of a coordinate, in its unit steps
_CLEAR_STEP, _ROUNDING = 1e-2, 1e-12  # a step whose effects on θ stand out from its rounding
_LONGEST_STEP = 1.5  # of a coordinate in one iteration; a longer one may strand it beside a bound
# The curvature is estimated afresh after this many steps, and after each that gains this much.
_REFRESH_EVERY, _LARGE_GAIN = 25, 50.0
_RIDGE = 1e-6  # what is added to the curvature, as a share of its diagonal


class StructuredLikelihood:
    """The likelihood of one problem. It owns buffers, so it is not to be shared between threads.

    Attributes
    ----------
    is_free : (n,) array of bool
        The coordinates that have derivatives. All others stay as they are in a search.
    is_precise : bool
        Whether differences are central ones, which take twice as long.
    inflation : (float, float)
        Factors on Q and on R, for the early stages of a search.
    last_theta : Parameters or None
        θ at the point of the last `value`.
    """

    def __init__(self, problem: Problem, scale: Scale, *, is_precise: bool = False) -> None:
        self.problem, self.scale, self.is_precise = problem, scale, is_precise
        self.filter = gradient_filter(problem)
        self.n_blocks = number_of_blocks(self.filter, len(scale.names))
        self.is_free, self.inflation = np.ones(len(scale.names), bool), NO_INFLATION
        self._x, self.last_theta = scale.coordinates(scale.start), problem.init

    def theta(self, x: Array) -> Parameters | None:
        """Return θ at these coordinates, or None if the structure has no valid model there."""
        with suppress(InputError):
            theta = self.problem.theta_at(self.scale.parameters_at(x))
            return _inflated(theta, self.inflation)
        return None

    def likeliest_inflation(self, x: Array) -> tuple[float, float]:
        """Return the factors on Q and on R with which the noise best covers the errors at `x`."""
        self.inflation = NO_INFLATION
        if (theta := self.theta(x)) is None:
            return NO_INFLATION

        def value(factors: tuple[float, float]) -> float:
            return log_posterior(self.problem, self.filter, _inflated(theta, factors))

        best, highest = NO_INFLATION, value(NO_INFLATION)
        while True:
            (on_Q, on_R), step = best, _INFLATION_STEP
            tried = {
                each: value(each) for each in ((step * on_Q, on_R), (step * on_Q, step * on_R))
            }
            if not max(tried.values()) > highest + 1:
                return best
            best, highest = max(tried.items(), key=lambda item: item[1])

    def value(self, x: Array) -> float:
        """Return the log-likelihood of the scaled data, or -inf where there is none."""
        self._x, self.last_theta = x, self.theta(x)
        if self.last_theta is None:
            return -np.inf
        return log_posterior(self.problem, self.filter, self.last_theta)

    def maximise(
        self,
        x: Array,
        n_iterations: int,
        tolerance: float,
        is_free: np.ndarray | None = None,
        incumbent: float = -np.inf,
        watch: Callable[[int, Array], None] | None = None,
    ) -> bfgs.Ascent:
        """Return the maximum near `x`. A parameter that lies on its bound stays there."""
        usual = self.is_free
        self.is_free = np.isfinite(x) & (usual if is_free is None else is_free)
        try:
            return bfgs.maximise(
                self,
                x,
                n_iterations,
                tolerance,
                least_rate=tolerance / 10,
                incumbent=incumbent,
                watch=watch,
            )
        finally:
            self.is_free = usual

    def slopes(self, n_blocks: int) -> Array:
        """Return the gradient of the last `value`, in one row for each block of the data."""
        assert self.last_theta is not None
        by_entries = _entry_scores(self.last_theta, self.filter.differentiate(n_blocks), self)
        return by_entries @ self.jacobian(self._x, self.last_theta).T

    def jacobian(self, x: Array, theta: Parameters) -> Array:
        """Return the derivatives of `entries_of` θ, with a row for each coordinate."""
        size = _CENTRAL_STEP if self.is_precise else _FORWARD_STEP
        steps = size * self.scale.unit_steps(x) * self.is_free
        return differences(
            self._entries_at, x, entries_of(theta), steps, is_central=self.is_precise
        )

    def moves_only(self, x: Array, parts: Collection[str]) -> np.ndarray:
        """Flag the parameters that bear on no other parts of θ than these."""
        theta = self.theta(x)
        assert theta is not None
        at_x, steps = entries_of(theta), _CLEAR_STEP * self.scale.unit_steps(x) * np.isfinite(x)
        slopes = differences(self._entries_at, x, at_x, steps, is_central=False)
        is_moved = abs(slopes) * steps[:, None] > _ROUNDING * (1 + abs(at_x))
        is_other = np.repeat([name not in parts for name in theta._fields], [a.size for a in theta])
        return np.asarray(~is_moved[:, is_other].any(axis=1))

    def _entries_at(self, x: Array) -> Array | None:
        theta = self.theta(x)
        return None if theta is None else entries_of(theta)

    def gradient(self) -> Array:
        return self.slopes(1)[0]

    def fresh_curvature(self) -> tuple[Array, Array]:
        """Return the gradient, and the inverse of its variance between the blocks."""
        slopes = self.slopes(self.n_blocks)
        spread = slopes - slopes.mean(axis=0)
        information = spread.T @ spread
        diagonal = np.diag(information) + 1 / _LONGEST_STEP**2
        unit = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
        if not np.isfinite(unit).all():
            return np.full(len(unit), np.nan), unit
        # The slope adds a curvature with which no coordinate alone would step too far.
        gradient = slopes.sum(axis=0)
        ridge = _RIDGE if self.n_blocks > 2 * len(diagonal) else 0.1
        information += np.diag(ridge * diagonal + (abs(gradient) + 0.01) / _LONGEST_STEP)
        return gradient, np.linalg.inv(information / unit) / unit

    def needs_fresh_curvature(self, n_steps: int, last_gain: float) -> bool:
        return n_steps >= _REFRESH_EVERY or last_gain > _LARGE_GAIN

    def longest_step(self, direction: Array) -> float:
        return _LONGEST_STEP / float(abs(direction).max())


def differences(
    function: Callable[[Array], Array | None],
    x: Array,
    at_x: Array,
    steps: Array,
    *,
    is_central: bool,
) -> Array:
    """Return a function's derivatives, with a row for each coordinate, and 0 where its step is 0.

    Where the function gives None on one side, the other side serves.
    """
    rows = np.zeros((len(x), len(at_x)))
    for index in np.flatnonzero(steps):
        quotients = []
        for step in (steps[index], -steps[index]):
            moved = x.copy()
            moved[index] += step
            if moved[index] != x[index] and (found := function(moved)) is not None:
                quotients.append((found - at_x) / (moved[index] - x[index]))
                if not is_central:
                    break
        if quotients:
            rows[index] = np.mean(quotients, axis=0)
    return rows


def _inflated(theta: Parameters, factors: tuple[float, float]) -> Parameters:
    return theta._replace(Q=factors[0] * theta.Q, R=factors[1] * theta.R)


def entries_of(theta: Parameters) -> Array:
    """Return θ as one vector, with the logarithms of its probabilities."""
    logs = {name: np.log(np.maximum(getattr(theta, name), LEAST_SWITCH)) for name in ("Pi", "p1")}
    degrees = np.nan_to_num(theta.degrees_of_freedom, posinf=0.0)
    return np.concatenate(theta._replace(**logs, degrees_of_freedom=degrees), axis=None)


def _entry_scores(theta: Parameters, sums: Sums, likelihood: StructuredLikelihood) -> Array:
    """Return the gradient by `entries_of` θ, with a row for each block of the sums."""
    tables, n_blocks = likelihood.filter.tables, len(sums.counts)
    CD_score, R_score = output_scores(theta, sums.outputs, sums.counts, tables.W.mT @ tables.W)
    degrees = np.zeros(n_blocks)
    if len(sums.tails):
        degrees = dof_score(theta.degrees_of_freedom[0], *sums.tails.T)
    scores = Parameters(
        AB=sums.AB_score,
        Q=sums.Q_score / 2,
        CD=CD_score,
        R=R_score / 2,
        Pi=sums.gate_score[..., 0] if len(sums.gate_score) else sums.switches[:, :-1],
        p1=sums.switches[:, -1],
        m1=sums.first_r,
        P1=sums.first_H / 2,
        state_weights=sums.state_gate_score,
        driver_weights=sums.gate_score[..., 1:],
        degrees_of_freedom=degrees,
    )
    return np.hstack([score.reshape(n_blocks, score.size // n_blocks) for score in scores])
