"""The iterates that a fit keeps."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from jmls.compiler.jit import cpu_seconds
from jmls.estimation.problem.problem import Problem
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.steps.parameters import Parameters
from jmls.model.model import Model
from jmls.support.checks import Array

_POINTS_PER_DECADE = 12


class History:
    """The start, the last iterate, and about twelve iterates for each factor of ten between.

    Attributes
    ----------
    iterations : ndarray
    cpu_seconds : ndarray
        CPU time up to each iterate, without compilation. A search's iterates are the optima of
        its winning chain, and the whole search's time is spread evenly over that chain.
    models : tuple of Model
    log_likelihoods : ndarray
        From the collapsed filter, a close and deterministic approximation.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> result = jmls.fit(model.simulate(n_steps=500).y, n_modes=2, n_states=0)
    >>> result.history.models[-1] == result.model
    True
    """

    def __init__(
        self,
        problem: Problem,
        points: list[tuple[int, float, Parameters]],
        parameters: Sequence[Mapping[str, float]] = (),
    ) -> None:
        self._problem, self._parameters = problem, parameters  # empty without a structure
        self._thetas = [theta for _, _, theta in points]
        self.iterations = np.array([iteration for iteration, _, _ in points])
        self.cpu_seconds = np.array([seconds for _, seconds, _ in points])

    def __len__(self) -> int:
        return len(self.iterations)

    def __repr__(self) -> str:
        return f"History({len(self)} of the iterates from 0 to {self.iterations[-1]})"

    def relabelled(self, order: np.ndarray) -> "History":
        """Return the history whose mode k is this one's mode `order[k]`."""
        return self._with([theta.relabelled(order) for theta in self._thetas])

    def ending_at(self, theta: Parameters) -> "History":
        """Return the history with `theta` in place of its last iterate."""
        return self._with([*self._thetas[:-1], theta])

    def _with(self, thetas: list[Parameters]) -> "History":
        points = zip(self.iterations, self.cpu_seconds, thetas, strict=True)
        return History(self._problem, list(points))

    @cached_property
    def models(self) -> tuple[Model, ...]:
        if self._parameters:
            return tuple(map(self._problem.model_at, self._parameters))
        return tuple(map(self._problem.to_model, self._thetas))

    @cached_property
    def log_likelihoods(self) -> Array:
        problem = self._problem
        collapsed = CollapsedFilter(problem.series, problem.n_states, many_passes=False)
        scaled = np.array([collapsed.log_likelihood(theta) for theta in self._thetas])
        return scaled + problem.log_jacobian


def parameters_of(history: History) -> Sequence[Mapping[str, float]]:
    """Return the parameters of each iterate of a structure's fit. Other fits have none."""
    return history._parameters


def kept_iterations(last: int) -> list[int]:
    """Return the iterations from 0 to `last` that a history keeps."""
    n_powers = int(_POINTS_PER_DECADE * np.log10(max(last, 1))) + 1
    spaced = {round(10 ** (power / _POINTS_PER_DECADE)) for power in range(n_powers)}
    return sorted({0, last, *(iteration for iteration in spaced if iteration < last)})


class Recorder:
    """A recorder that is offered every iterate, and keeps those that a `History` needs."""

    def __init__(self, start: Parameters, clock: Callable[[], float] = cpu_seconds) -> None:
        self._clock, self._started = clock, clock()
        self.n_earlier = 0
        self._next_power, self._due = 0, 1
        self.points = [(0, 0.0, start.copy())]

    def resume(self, iterates: list[tuple[int, Parameters]], n_iterations: int) -> None:
        """Put a search's iterates first, and spread the clock's time so far over them."""
        rate, self._started = self._started / max(n_iterations, 1), 0.0
        self.points += [(iteration, rate * iteration, theta) for iteration, theta in iterates]
        self.n_earlier = n_iterations

    def offer(self, iteration: int, theta: Parameters, *, is_last: bool = False) -> None:
        since = iteration - self.n_earlier
        if is_last and iteration == self.points[-1][0]:
            self.points.pop()
        elif iteration <= self.points[-1][0] or (since < self._due and not is_last):
            return
        self.points.append((iteration, self._clock() - self._started, theta.copy()))
        while self._due <= since:
            self._next_power += 1
            self._due = round(10 ** (self._next_power / _POINTS_PER_DECADE))
