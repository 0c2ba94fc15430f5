"""Which parameters of a structure rest on a bound, and which combinations the data leave open."""

from collections.abc import Iterator, Mapping

import numpy as np

from jmls.estimation.problem.problem import Problem
from jmls.estimation.structured.likelihood import StructuredLikelihood, differences
from jmls.estimation.structured.scale import Scale
from jmls.inference.steps.engine import Breakdown
from jmls.support.checks import Array

# A parameter rests on its bound if a step this far toward it, in its coordinate, loses less than
# this in log-likelihood. The model may not exist on the bound itself, as for R = 0.
_TOWARD_BOUND, _NO_LOSS = 3.0, 0.005
# An error beyond this says nothing: in the log of a bounded parameter, or in sizes of another.
_USELESS_LOG_ERROR, _USELESS_ERROR = 3.0, 10.0
_STEP = 1e-5  # of a coordinate, in its unit steps
_MOST_ERRORS_IN_A_SIZE = 1e5  # beyond this, the differences' rounding would pass for information
_MOST_SCORES = 20_000_000


class Determination:
    """What the data say about an estimate of a structure's parameters.

    A direction is open if it leaves the density of every row as it is. That shows in the rows'
    scores even where the search has stopped short of the maximum, unlike in the curvature.

    Attributes
    ----------
    at_bound : (n,) array of bool
    scale : Scale
        The coordinates for errors. A parameter at its bound is linear in them.
    x : (n,) array
        The estimate's coordinates.
    sizes : (n,) array
        The natural size of each coordinate. An error beyond it says nothing.
    open_directions : (m, n) array
        Orthonormal rows, in natural sizes.
    is_open : (n,) array of bool
        The parameters that vary more along those directions than along all others.
    """

    def __init__(self, problem: Problem, parameters: Mapping[str, float]) -> None:
        assert problem.specification.structure is not None
        self.search_scale = scale = Scale.of(problem.specification.structure)
        self.values = values = scale.ordered(parameters)
        self.at_bound = _at_bounds(StructuredLikelihood(problem, scale), values)
        self.scale = scale.linear_about(values, self.at_bound)
        self.x = self.scale.coordinates(values)
        self.likelihood = StructuredLikelihood(problem, self.scale, is_precise=True)
        self.likelihood.is_free = ~self.at_bound

        scores, units = self._row_scores(), self.scale.unit_steps(self.x)
        sizes = np.where(self.scale.is_bounded, _USELESS_LOG_ERROR, _USELESS_ERROR)
        sizes = np.minimum(sizes, _USELESS_ERROR * units)
        with np.errstate(divide="ignore"):
            self.sizes = np.minimum(sizes, _MOST_ERRORS_IN_A_SIZE / np.linalg.norm(scores, axis=1))
        inner = (scores * self.sizes[:, None])[~self.at_bound]
        information, directions = np.linalg.eigh(inner @ inner.T)
        self.open_directions = np.zeros((np.count_nonzero(information < 1), len(values)))
        self.open_directions[:, ~self.at_bound] = directions[:, information < 1].T
        self.is_open = np.zeros(len(values), bool)
        variances = directions**2 / np.maximum(information, 1)
        self.is_open[~self.at_bound] = variances @ np.where(information < 1, 1, -1) > 0

    def _row_scores(self) -> Array:
        """Return the slope of each row's log density, with a row for each coordinate."""
        likelihood, n_rows = self.likelihood, self.likelihood.filter.n_steps
        firsts = np.arange(0, n_rows, 1 + n_rows * len(self.x) // _MOST_SCORES)

        def log_densities(x: Array) -> Array | None:
            if likelihood.value(x) == -np.inf:
                return None
            return np.add.reduceat(likelihood.filter.log_densities(), firsts)

        if (at_estimate := log_densities(self.x)) is None:
            raise Breakdown("the filter overflows at the estimate")
        steps = _STEP * self.scale.unit_steps(self.x) * ~self.at_bound
        return differences(log_densities, self.x, at_estimate, steps, is_central=True)

    def faults(self) -> Iterator[str]:
        """Yield a warning for the parameters at their bounds, and one for those left open."""
        names, bounds = np.array(self.scale.names), self.search_scale.nearer_bounds(self.values)
        for name, bound in zip(names[self.at_bound], bounds[self.at_bound], strict=True):
            yield (
                f"the parameter {name} is at its bound, {bound:g}, so it has a limit on one side "
                "only. The data may not need it, or the bound or the structure may be wrong"
            )
        if len(involved := names[self.is_open]):
            n_open = len(self.open_directions)
            if n_open >= len(involved):
                fault = f"the data do not determine {', '.join(involved)}"
                remedy = "Hold such a parameter at a known value"
            else:
                fault = f"the data cannot tell {', '.join(involved)} apart"
                remedy = f"Only combinations of them count: hold {n_open} of them at a known value"
            yield f"{fault}, so those estimates are arbitrary. {remedy} in the function"


def _at_bounds(likelihood: StructuredLikelihood, values: Array) -> np.ndarray:
    """Flag the parameters on a bound, and those that the likelihood draws toward one."""
    scale = likelihood.scale
    x, start = scale.coordinates(values), scale.coordinates(scale.start)
    at_bound, at_estimate = ~np.isfinite(x), likelihood.value(x)
    toward = np.where(scale.nearer_bounds(values) == scale.low, -1.0, 1.0)
    for index in np.flatnonzero(scale.is_bounded & ~at_bound):
        nearer, further = x.copy(), x.copy()
        nearer[index] += toward[index] * _TOWARD_BOUND
        further[index] = start[index] - toward[index] * _TOWARD_BOUND
        # A parameter without any effect loses nothing on the other side either.
        at_bound[index] = (
            likelihood.value(nearer) > at_estimate - _NO_LOSS > likelihood.value(further)
        )
    return at_bound
