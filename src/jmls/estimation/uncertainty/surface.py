"""The likelihood near a fit, as its curvature and the errors of its quantities need it."""

from abc import ABC, abstractmethod

import numpy as np

from jmls.estimation.problem.problem import Problem
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.steps.engine import Breakdown
from jmls.model.model import Model
from jmls.support.checks import Array

# A switch that was never seen has no curvature, and gets that of this many.
FEWEST_SWITCHES = 0.5


class Surface(ABC):
    """The likelihood about the maximum next to an estimate. Not to be shared between threads.

    Attributes
    ----------
    model_at_maximum : Model
        The model at that maximum.
    rise : float
        How much higher the maximum is than the estimate.
    centre, estimate : (n,) array
        The coordinates of the maximum and of the estimate, moved just inside any bounds.
    sizes : (n,) array
        The natural size of each coordinate. An error beyond it says nothing.
    switches, occupancy : (K, K) and (K,) array
        The expected number of each switch, and of steps in each mode.
    n_blocks : int
        The number of blocks of rows whose gradients give a rough curvature.
    """

    problem: Problem
    filter: CollapsedFilter
    n_blocks: int
    model_at_maximum: Model
    rise: float
    centre: Array
    estimate: Array
    sizes: Array
    switches: Array
    occupancy: Array

    @abstractmethod
    def objective(self, x: Array) -> float:
        """Return the log-likelihood with any priors, or raise Breakdown where there is none."""

    @abstractmethod
    def block_slopes(self, n_blocks: int) -> Array:
        """Return the gradient of the last `objective`, with one row for each block of the data."""

    @abstractmethod
    def model(self, x: Array) -> Model:
        """Return the model at these coordinates, or raise Breakdown if it is not valid."""

    @abstractmethod
    def interior(self) -> Array:
        """Return a point at or beside `centre`, from which small steps keep the model valid."""

    @abstractmethod
    def is_at_floor(self) -> np.ndarray:
        """Flag the modes that fit an output so exactly that the floor of R sets the likelihood."""

    @abstractmethod
    def left_out_directions(self) -> Array:
        """Return rows whose orthogonal complement holds the directions that get a curvature."""

    def gradient(self, n_blocks: int = 1) -> Array:
        """Return the `block_slopes`, or raise Breakdown if they are not finite."""
        slopes = self.block_slopes(n_blocks)
        if not np.isfinite(slopes).all():
            raise Breakdown("the gradient overflows near the estimate")
        return slopes

    def slopes(self, x: Array, n_blocks: int = 1) -> Array:
        """Return the `gradient` at `x`."""
        self.objective(x)
        return self.gradient(n_blocks)
