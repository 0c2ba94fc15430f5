"""Coordinates for a structure's parameters, in which they have no bounds and no units.

A parameter with one bound is the logarithm of its distance from it, and one with two is the logit
of its place between them. One without is asinh(value / size): linear near zero, and logarithmic
beyond the size of its start. So a step of 1 changes any parameter by at most a factor of about e.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from jmls.model.structure import Structure
from jmls.support.checks import Array

_NUDGE = 1e-2  # a start on a bound moves this share of its size inside


@dataclass(frozen=True, eq=False)
class Scale:
    """The map between the parameters and their coordinates. A bound has an infinite coordinate.

    Attributes
    ----------
    start : (n,) array
        The structure's start, strictly inside the bounds.
    sizes : (n,) array
        The magnitude that each parameter is expected to have.
    is_linear : bool
        Whether a parameter without bounds is value / size throughout.
    """

    names: tuple[str, ...]
    start: Array
    low: Array
    high: Array
    sizes: Array
    is_linear: bool = False

    @classmethod
    def of(cls, structure: Structure) -> "Scale":
        start = np.array(list(structure.start.values()))
        low, high = np.array(list(structure.bounds.values())).T
        width = high - low
        sizes = np.where(start != 0, abs(start), np.where(np.isfinite(width), width / 2, 1.0))
        nudge = _NUDGE * np.minimum(sizes, width)
        inside = start + nudge * (start == low) - nudge * (start == high)
        return cls(tuple(structure.start), inside, low, high, sizes)

    def linear_about(self, values: Array, ignores_bounds: np.ndarray) -> "Scale":
        """Return the scale for the errors of an estimate, without the bounds of some parameters."""
        low = np.where(ignores_bounds, -np.inf, self.low)
        high = np.where(ignores_bounds, np.inf, self.high)
        sizes = np.maximum(self.sizes, abs(values))
        return replace(self, low=low, high=high, sizes=sizes, is_linear=True)

    @property
    def is_bounded(self) -> np.ndarray:
        """For each parameter, whether it has any bound."""
        return np.isfinite(self.low) | np.isfinite(self.high)

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def parameters_at(self, x: Array) -> dict[str, float]:
        """Return the parameters at these coordinates, by name."""
        return self.named(self.values(x))

    def ordered(self, parameters: Mapping[str, float]) -> Array:
        return np.array([parameters[name] for name in self.names])

    def coordinates(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            above = np.where(np.isfinite(self.low), np.log(values - self.low), 0.0)
            below = np.where(np.isfinite(self.high), np.log(self.high - values), 0.0)
        relative = values / self.sizes
        unbounded = relative if self.is_linear else np.arcsinh(relative)
        return np.where(self.is_bounded, above - below, unbounded)

    def values(self, x: Array) -> Array:
        low, high = self.low, self.high
        with np.errstate(all="ignore"):
            # Each half of an interval is measured from its own end, which keeps the digits there.
            from_an_end = (high - low) / (1 + np.exp(abs(x)))
            between = np.where(x < 0, low + from_an_end, high - from_an_end)
            one_sided = np.where(np.isfinite(low), low + np.exp(x), high - np.exp(-x))
            unbounded = self.sizes * (x if self.is_linear else np.sinh(x))
            bounded = np.where(np.isfinite(high - low), between, one_sided)
        return np.where(self.is_bounded, bounded, unbounded)

    def slopes(self, x: Array) -> Array:
        """Return the derivative of each parameter by its coordinate."""
        values = self.values(x)
        with np.errstate(all="ignore"):
            bounded = 1 / (1 / (values - self.low) + 1 / (self.high - values))
        unbounded = self.sizes if self.is_linear else np.hypot(values, self.sizes)
        return np.where(self.is_bounded, bounded, unbounded)

    def unit_steps(self, x: Array) -> Array:
        """Return the change of each coordinate that about doubles its parameter.

        It is 1, unless the bounds are far away beside the parameter's size.
        """
        with np.errstate(all="ignore"):
            return np.minimum(np.maximum(self.sizes, abs(self.values(x))) / self.slopes(x), 1.0)

    def nearer_bounds(self, values: Array) -> Array:
        """Return each parameter's nearer bound, which is infinite if it has none."""
        return np.where(values - self.low <= self.high - values, self.low, self.high)
