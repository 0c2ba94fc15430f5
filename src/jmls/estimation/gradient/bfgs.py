"""The BFGS method, for maximising any likelihood that can estimate its own curvature."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from jmls.support.checks import Array

_PATIENCE = 8  # steps over which progress is judged, as single ones vary widely
_REACH = 2.0  # the remaining gain is taken to be at most this times the gain of those steps
_LEAST_RATE = 1e-9
_MOST_TRIALS = 12  # in one line search
_NEARLY_LINEAR = 0.75  # the ratio of a gain to its linear prediction; 0.5 at a parabola's peak


class Differentiable(Protocol):
    """A function of a vector. Its derivatives refer to the point of the last `value`."""

    def value(self, x: Array) -> float:
        """Return the value, or -inf where there is none."""

    def gradient(self) -> Array: ...

    def fresh_curvature(self) -> tuple[Array, Array]:
        """Return the gradient, and the inverse of an estimate of the information matrix."""

    def needs_fresh_curvature(self, n_steps: int, last_gain: float) -> bool:
        """Return whether the curvature that BFGS has built up over these steps is out of date."""

    def longest_step(self, direction: Array) -> float | None:
        """Return the multiple up to which a proposed step may grow, or None if it may not."""


class Ascent(NamedTuple):
    """The result of a run of BFGS."""

    x: Array
    value: float
    n_iterations: int = 0
    converged: bool = False


def maximise(
    function: Differentiable,
    x: Array,
    n_iterations: int,
    tolerance: float,
    *,
    least_rate: float = _LEAST_RATE,
    stop_above: float = np.inf,
    incumbent: float = -np.inf,
    watch: Callable[[int, Array], None] | None = None,
) -> Ascent:
    """Return the maximum near `x`, where several steps have gained less than `tolerance`.

    It also ends where a fresh curvature promises a gain of under half of `least_rate`. It ends
    early if the value `incumbent` is out of reach at the present pace.
    """
    values = [function.value(x)]
    if values[0] == -np.inf or not len(x):
        return Ascent(x, values[0], converged=values[0] > -np.inf)
    age, length = 0, 1.0
    for iteration in range(1, n_iterations + 1):
        if age == 0:
            slope, inverse = function.fresh_curvature()
        direction = inverse @ slope
        rate = float(slope @ direction)
        found = None
        if least_rate < rate < np.inf:
            found = _line_search(function, x, direction, values[-1], rate, length)
        if found is None:
            if age == 0:
                return Ascent(x, values[-1], iteration, rate < 1.0)
            age, length = 0, 1.0
            function.value(x)
            continue
        length, value = found
        x = x + length * direction
        values.append(value)
        if watch:
            watch(iteration, x)
        age += 1
        pace = value - values[-1 - _PATIENCE] if len(values) > _PATIENCE else np.inf
        is_flat = age >= _PATIENCE and pace < tolerance
        if is_flat or value > stop_above or value + _REACH * pace < incumbent:
            return Ascent(x, value, iteration, is_flat)
        if iteration < n_iterations and not function.needs_fresh_curvature(age, value - values[-2]):
            new_slope = function.gradient()
            _update_inverse(inverse, length * direction, slope - new_slope)
            slope = new_slope
        else:
            age = 0
        length = min(1.0, 2 * length)
    return Ascent(x, values[-1], n_iterations)


def _line_search(
    function: Differentiable, x: Array, direction: Array, value: float, rate: float, length: float
) -> tuple[float, float] | None:
    """Return a step length that gains enough, and the value there. The function is left at it."""
    if (longest := function.longest_step(direction)) is None:
        longest = length
    length = min(length, longest)
    for trial in range(_MOST_TRIALS):
        reached = function.value(x + length * direction)
        if reached > value + 1e-4 * length * rate:
            longest = longest if trial == 0 else length
            # Far from the maximum, the estimate of the curvature can be many times too large.
            while length < longest and reached > value + _NEARLY_LINEAR * length * rate:
                longer = min(3 * length, longest)
                if not (further := function.value(x + longer * direction)) > reached:
                    return length, function.value(x + length * direction)
                length, reached = longer, further
            return length, reached
        parabola = 0.5 * length * rate / max(value + length * rate - reached, 1e-300)
        length *= min(max(parabola, 0.1), 0.5)
    return None


def _update_inverse(inverse: Array, step: Array, change: Array) -> None:
    """Make the BFGS update in place, unless the function is not concave along the step."""
    curvature, pulled = step @ change, inverse @ change
    if curvature > 0:
        half = (0.5 * (1 + change @ pulled / curvature) * step - pulled) / curvature
        update = half[:, None] * step
        inverse += update + update.T
