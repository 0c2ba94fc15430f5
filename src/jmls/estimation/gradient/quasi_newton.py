"""Maximising the collapsed filter's likelihood with BFGS.

EM crawls when the noise is small, because the states then pin the parameters. The curvature of
the likelihood itself is estimated here from the spread of the gradient between short blocks of
the data, which one pass gives, and BFGS refines that estimate.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from jmls.compiler.jit import Shape
from jmls.estimation.gradient import bfgs
from jmls.estimation.gradient.coordinates import Coordinates
from jmls.estimation.problem.basis import basis_directions
from jmls.estimation.problem.posterior import log_posterior
from jmls.estimation.problem.problem import Problem
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array

# A gain in log-likelihood that moves the estimate by about one standard error.
INSIGNIFICANT_GAIN = 0.5
# Blocks must outlast the model's memory to be about independent, and their sums must fit in memory.
_BLOCK_STEPS, _MOST_BLOCKS, _MOST_BLOCK_ENTRIES = 16, 500, 4_000_000
_REFRESH_EVERY = 40  # steps
# What is added to the curvature, to shorten steps in directions that the blocks say little about.
_RIDGE, _BENDING, _LEAST_CURVATURE = 1e-5, 2.0, 1.0


@dataclass(frozen=True, eq=False)
class Optimum:
    """The result of a local optimisation. `objective` is the scaled data's `log_posterior`."""

    theta: Parameters
    objective: float
    n_iterations: int = 0
    converged: bool = False


def gradient_filter(problem: Problem) -> CollapsedFilter:
    """Return a collapsed filter that is set up for many gradients over the problem's rows."""
    collapsed = CollapsedFilter(problem.series, problem.n_states)
    collapsed.shape = Shape(collapsed.sizes, problem.repays_shaped_kernels or None)
    return collapsed


def number_of_blocks(collapsed: CollapsedFilter, n_parameters: int) -> int:
    """Return the number of blocks of rows from which the gradient's variance is estimated."""
    n_steps, affordable = collapsed.n_steps, _MOST_BLOCK_ENTRIES // collapsed.block_size
    wanted = max(n_steps // _BLOCK_STEPS, min(n_steps // 2, 2 * n_parameters))
    return max(min(wanted, _MOST_BLOCKS, affordable), 2)


class QuasiNewton:
    """BFGS on one problem. It owns buffers, so it is not to be shared between threads."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.filter = gradient_filter(problem)
        self.coordinates = Coordinates(problem.constraints, problem.floor)
        self.n_blocks = number_of_blocks(self.filter, self.coordinates.size)
        # If P1 is only the fit's own guess, any gain from a change of basis is spurious.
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
        """Return the optimum near `start`, where several steps gain less than `tolerance`.

        It ends early if the objective `incumbent` is out of reach at the present pace.
        """

        def watch_theta(iteration: int, x: Array) -> None:
            if watch:
                watch(iteration, self.coordinates.theta)

        with np.errstate(all="ignore"):
            x = self.coordinates.pack(start)
            limits = {"stop_above": stop_above, "incumbent": incumbent}
            found = bfgs.maximise(self, x, n_iterations, tolerance, watch=watch_theta, **limits)
            if found.value == -np.inf or not len(x):
                return Optimum(start, found.value, converged=found.converged)
            theta = self.coordinates.unpack(found.x)
        return Optimum(theta, found.value, found.n_iterations, found.converged)

    def value(self, x: Array) -> float:
        return self.objective(self.coordinates.unpack(x))

    def gradient(self) -> Array:
        return self.slopes(1)[0]

    def needs_fresh_curvature(self, n_steps: int, last_gain: float) -> bool:
        return n_steps >= _REFRESH_EVERY

    def longest_step(self, direction: Array) -> float | None:
        return None

    def slopes(self, n_blocks: int) -> Array:
        """Return the gradient of the last `objective`, with one row for each block of the data."""
        return self.coordinates.gradient(self.filter.differentiate(n_blocks), self.filter.tables)

    def fresh_curvature(self) -> tuple[Array, Array]:
        """Return the gradient, and the inverse of an estimate of the information matrix."""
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
        """Return `inverse` restricted to steps orthogonal to all changes of basis.

        The BFGS updates preserve that restriction.
        """
        problem = self.problem
        changes = basis_directions(problem.constraints, self.coordinates.theta, problem.offsets)
        if not len(changes["AB"]):
            return inverse
        normals = self.coordinates.directions(changes["AB"], changes["CD"])
        pulled = normals @ inverse
        return inverse - pulled.T @ np.linalg.pinv(pulled @ normals.T, hermitian=True) @ pulled
