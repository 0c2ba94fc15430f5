"""The random numbers that a path of a model draws."""

from typing import NamedTuple

import numpy as np

from jmls.model.fields import ModelFields
from jmls.support.checks import Array


class Noise(NamedTuple):
    """The random numbers of one path, with a row for each step. The two noises have unit size."""

    uniforms: Array  # for the modes
    state: Array
    output: Array


def tail_factors(model: ModelFields, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Return factors that turn Gaussian measurement noise into the model's, (*shape, 1)."""
    degrees = model.degrees_of_freedom
    if degrees == np.inf:
        return np.ones((*shape, 1))
    return np.sqrt(degrees / np.maximum(rng.chisquare(degrees, (*shape, 1)), 1e-200))
