"""The likelihood near the estimate of a structure's parameters, and its profiles."""

import numpy as np

from jmls.estimation.problem.problem import Problem
from jmls.estimation.structured.determination import Determination
from jmls.estimation.structured.likelihood import StructuredLikelihood
from jmls.estimation.uncertainty.surface import Surface
from jmls.inference.steps.engine import Breakdown
from jmls.model.model import Model
from jmls.support.checks import Array
from jmls.support.errors import InputError

_BFGS_STEPS, _TOLERANCE = 30, 1e-2
# The search for a limit: its most trials, its relative precision in the likelihood's root, and the
# most that one trial multiplies the distance from the estimate by.
_MOST_TRIALS, _PRECISION, _MOST_GROWTH = 16, 0.02, 8.0


class StructureSurface(Surface):
    """The likelihood in the coordinates of a `Determination`."""

    def __init__(self, problem: Problem, parameters: dict[str, float]) -> None:
        self.problem, self.determination = problem, Determination(problem, parameters)
        self.likelihood, self.scale = self.determination.likelihood, self.determination.scale
        self.filter, self.n_blocks = self.likelihood.filter, self.likelihood.n_blocks
        self.estimate, self.sizes = self.determination.x, self.determination.sizes
        self.centre, self.height = self.estimate, self.objective(self.estimate)
        switches = self.filter.differentiate().switches[0].clip(0)
        self.switches, self.occupancy = switches[:-1], switches.sum(axis=0)
        self._profiler = StructuredLikelihood(problem, self.determination.search_scale)
        found = self._profiler.maximise(
            self._profiler.scale.coordinates(self.determination.values), _BFGS_STEPS, _TOLERANCE
        )
        self.rise = found.value - self.height
        self.model_at_maximum = self.model(self.estimate)

    def objective(self, x: Array) -> float:
        if (value := self.likelihood.value(x)) == -np.inf:
            raise Breakdown("the structure has no likelihood near the estimate")
        return value

    def block_slopes(self, n_blocks: int) -> Array:
        return self.likelihood.slopes(n_blocks)

    def values(self, x: Array) -> Array:
        """Return the parameters at these coordinates, reflected at any bound that they cross."""
        values, bounded = self.scale.values(x), self.determination.search_scale
        with np.errstate(invalid="ignore"):
            values = np.where(values < bounded.low, 2 * bounded.low - values, values)
            values = np.where(values > bounded.high, 2 * bounded.high - values, values)
        return values.clip(bounded.low, bounded.high)

    def model(self, x: Array) -> Model:
        try:
            return self.problem.model_at(self.scale.named(self.values(x)))
        except InputError as error:
            raise Breakdown(f"near the estimate, {error}") from None

    def interior(self) -> Array:
        return self.centre

    def is_at_floor(self) -> np.ndarray:
        return np.zeros(self.problem.n_modes, bool)

    def left_out_directions(self) -> Array:
        """Return the undetermined directions, and those of the parameters at their bounds."""
        held = np.eye(len(self.sizes))[self.determination.at_bound]
        return np.vstack([self.determination.open_directions, held]) / self.sizes

    def profile_limit(self, index: int, side: float, distance: float, z: float) -> Array | None:
        """Return the parameters at which the profile of one of them has fallen by z² / 2.

        The search goes in the direction `side`, 1 or -1, and first tries this `distance`. It gives
        None if the likelihood stays above that level up to the bound, or without end.
        """
        profiler, scale = self._profiler, self._profiler.scale
        estimate = self.determination.values
        room = abs((scale.high if side > 0 else scale.low)[index] - estimate[index])
        if room == 0:
            return None
        room *= 1 - 1e-9  # the model may not exist on the bound itself
        is_free, values = np.arange(len(estimate)) != index, estimate.copy()
        inside, outside = (0.0, 0.0), (np.inf, np.inf)  # distances, with the roots of their falls
        for _ in range(_MOST_TRIALS):
            distance = min(distance, room)
            values[index] = estimate[index] + side * distance
            found = profiler.maximise(scale.coordinates(values), _BFGS_STEPS, _TOLERANCE, is_free)
            root = np.sqrt(2 * max(self.height - found.value, 0))
            if abs(root - z) < _PRECISION * z:
                return scale.values(found.x)
            if root > z:
                outside = distance, root
            elif distance == room:
                return None
            else:
                inside, values = (distance, root), scale.values(found.x)
            distance = _next_distance(inside, outside, z)
        if outside[0] == np.inf:
            return None
        values[index] = estimate[index] + side * (outside if outside[1] < np.inf else inside)[0]
        return values


def _next_distance(inside: tuple[float, float], outside: tuple[float, float], z: float) -> float:
    """Return where the root of the profile's fall should be z, given two points on either side."""
    (near, low), (far, high) = inside, outside
    if far == np.inf:
        return near * min(1.1 * z / max(low, 1e-9), _MOST_GROWTH)
    share = (z - low) / (high - low) if high < np.inf else 0.5
    return near + (far - near) * float(np.clip(share, 0.05 if near else 1e-3, 0.95))
