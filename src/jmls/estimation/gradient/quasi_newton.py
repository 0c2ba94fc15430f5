"""Maximising the collapsed filter's likelihood with BFGS.

EM crawls when the noise is small, because the states then pin the parameters. The curvature of
the likelihood itself is estimated here from the spread of the gradient between short blocks of
the data, which one pass gives, and BFGS refines that estimate.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from jmls.estimation.gradient.coordinates import Coordinates
from jmls.estimation.problem.basis import basis_directions
from jmls.estimation.problem.posterior import log_posterior
from jmls.estimation.problem.problem import Problem
from jmls.inference.compiler.jit import Shape
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array

# A gain in log-likelihood that moves the estimate by about one standard error.
INSIGNIFICANT_GAIN = 0.5
# Blocks must outlast the model's memory to be about independent, and their sums must fit in memory.
_BLOCK_STEPS, _MOST_BLOCKS, _MOST_BLOCK_ENTRIES = 16, 500, 4_000_000
_REFRESH_EVERY = 40  # steps; by then BFGS's updates describe a point that it has left
# What is added to the curvature, to shorten steps in directions that the blocks say little about.
_RIDGE, _BENDING, _LEAST_CURVATURE = 1e-5, 2.0, 1.0
_PATIENCE = 8  # steps over which progress is judged, as single ones vary widely
_REACH = 2.0  # what is left to gain, at most, over the gain of those steps


@dataclass(frozen=True, eq=False)
class Optimum:
    """The end of a local optimisation. `objective` is the `log_posterior` for the scaled data."""

    theta: Parameters
    objective: float
    n_iterations: int = 0
    converged: bool = False


class QuasiNewton:
    """BFGS on one problem. It owns buffers, so it is not to be shared between threads."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.filter = CollapsedFilter(problem.series, problem.n_states)
        self.filter.shape = Shape(self.filter.sizes, problem.repays_shaped_kernels or None)
        self.coordinates = Coordinates(problem.constraints, problem.floor)
        n_steps, affordable = self.filter.n_steps, _MOST_BLOCK_ENTRIES // self.filter.block_size
        wanted = max(n_steps // _BLOCK_STEPS, min(n_steps // 2, 2 * self.coordinates.size))
        self.n_blocks = max(min(wanted, _MOST_BLOCKS, affordable), 2)
        # Beside a prior that is our own guess, a change of basis gains nothing that is real.
        self.holds_basis = problem.n_states > 0 and problem.constraints.free("P1").all()

    def objective(self, theta: Parameters) -> float:
        return log_posterior(self.problem, self.filter, theta)

    def tie_first_law(self, theta: Parameters) -> None:
        """Let p1 follow Pi, if there is one sequence and θ's p1 is the stationary law."""
        constraints = self.problem.constraints
        self.coordinates.moves_first_law = (
            len(self.problem.series.bounds) == 2
            and constraints.first_law_is_stationary
            and np.allclose(theta.p1, constraints.first_law(theta.Pi))
        )

    def maximise(
        self,
        start: Parameters,
        n_iterations: int,
        tolerance: float = 0.01,
        stop_above: float = np.inf,
        incumbent: float = -np.inf,
        watch: Callable[[int, Parameters], None] | None = None,
    ) -> Optimum:
        """The optimum near `start`, where several steps have gained less than `tolerance`.

        It ends early if the objective `incumbent` is out of reach at the present pace.
        """
        with np.errstate(all="ignore"):
            x = self.coordinates.pack(start)
            theta = self.coordinates.unpack(x)
            objectives = [self.objective(theta)]
            if objectives[0] == -np.inf or not len(x):
                return Optimum(start, objectives[0], converged=objectives[0] > -np.inf)
            age, length = 0, 1.0
            for iteration in range(1, n_iterations + 1):
                if age == 0:
                    slope, inverse = self._fresh_curvature()
                direction = inverse @ slope
                rate = float(slope @ direction)
                found = self._line_search(x, direction, objectives[-1], rate, length)
                if found is None:
                    if age == 0:
                        return Optimum(theta, objectives[-1], iteration, rate < 1.0)
                    age, length = 0, 1.0
                    self.objective(self.coordinates.unpack(x))
                    continue
                length, objective = found
                x, theta = x + length * direction, self.coordinates.theta
                objectives.append(objective)
                if watch:
                    watch(iteration, theta)
                age += 1
                is_flat = age >= _PATIENCE and objective - objectives[-1 - _PATIENCE] < tolerance
                pace = (
                    objective - objectives[-1 - _PATIENCE]
                    if len(objectives) > _PATIENCE
                    else np.inf
                )
                if is_flat or objective > stop_above or objective + _REACH * pace < incumbent:
                    return Optimum(theta, objective, iteration, is_flat)
                if iteration < n_iterations and age < _REFRESH_EVERY:
                    new_slope = self.slopes(1)[0]
                    _update_inverse(inverse, length * direction, slope - new_slope)
                    slope = new_slope
                else:
                    age = 0
                length = min(1.0, 2 * length)
            return Optimum(theta, objectives[-1], n_iterations)

    def slopes(self, n_blocks: int) -> Array:
        """The gradient of the last `objective`, in one row for each block of the data."""
        return self.coordinates.gradient(self.filter.differentiate(n_blocks), self.filter.tables)

    def _fresh_curvature(self) -> tuple[Array, Array]:
        """The gradient, and the inverse of an estimate of the information matrix."""
        slopes = self.slopes(self.n_blocks)
        spread = slopes - slopes.mean(axis=0)
        information = spread.T @ spread
        if self.problem.constraints.priors:
            information += np.diag(self.coordinates.prior_curvature(self.filter.n_steps))
        diagonal = np.diag(information) + _LEAST_CURVATURE
        ridge = _RIDGE if self.n_blocks > len(diagonal) else 0.1
        # The model has products of coordinates, so a direction that looks flat soon bends into
        # steep ones. A step δ does so by δ², which acts like the root of their curvature.
        bending = _BENDING * np.sqrt(np.median(diagonal))
        information += np.diag(ridge * diagonal + bending)
        unit = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
        if np.isfinite(unit).all():
            with suppress(np.linalg.LinAlgError):
                inverse = np.linalg.inv(information / unit) / unit
                inverse = self._across_bases(inverse) if self.holds_basis else inverse
                return slopes.sum(axis=0), inverse
        return np.full(len(unit), np.nan), unit

    def _across_bases(self, inverse: Array) -> Array:
        """`inverse` for steps at right angles to all changes of basis. BFGS keeps them so."""
        problem = self.problem
        changes = basis_directions(problem.constraints, self.coordinates.theta, problem.offsets)
        if not len(changes["AB"]):
            return inverse
        normals = self.coordinates.directions(changes["AB"], changes["CD"])
        pulled = normals @ inverse
        return inverse - pulled.T @ np.linalg.pinv(pulled @ normals.T, hermitian=True) @ pulled

    def _line_search(
        self, x: Array, direction: Array, objective: float, rate: float, length: float
    ) -> tuple[float, float] | None:
        """A step length that gains enough, and the objective there; the filter is left at it."""
        for _ in range(12 if 1e-9 < rate < np.inf else 0):
            reached = self.objective(self.coordinates.unpack(x + length * direction))
            if reached > objective + 1e-4 * length * rate:
                return length, reached
            parabola = 0.5 * length * rate / max(objective + length * rate - reached, 1e-300)
            length *= min(max(parabola, 0.1), 0.5)
        return None


def _update_inverse(inverse: Array, step: Array, change: Array) -> None:
    """The BFGS update, skipped where the likelihood is not concave along the step."""
    curvature, pulled = step @ change, inverse @ change
    if curvature > 0:
        half = (0.5 * (1 + change @ pulled / curvature) * step - pulled) / curvature
        update = half[:, None] * step
        inverse += update + update.T
