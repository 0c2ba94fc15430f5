"""What the filter knows just before some rows, as the start of paths into them."""

from dataclasses import dataclass

import numpy as np

from jmls.data.sequences import Data
from jmls.inference.filters.discrete_filter import DiscreteFilter
from jmls.model.chain import cumulative
from jmls.model.drawn_paths import ModelPaths
from jmls.model.equations import Equations, square_root
from jmls.model.model import Model
from jmls.model.paths import MeanPath
from jmls.queries.arguments import OVERFLOW, query_of
from jmls.queries.filtering import filter_by_mode
from jmls.support.checks import Array
from jmls.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Origins:
    """S laws of the mode and the state. Each is a mixture of N Gaussians, each in one mode."""

    modes: np.ndarray  # (N,)
    weights: Array  # (S, N)
    means: Array  # (S, N, nz)
    covariances: Array

    @classmethod
    def at_rest(cls, model: Model, count: int) -> "Origins":
        """Return the origins before the first row of `count` sequences."""
        moments = (np.zeros((count, 1, *[model.n_states] * rank)) for rank in (1, 2))
        return cls(np.array([model.n_modes]), np.ones((count, 1)), *moments)

    @classmethod
    def after_each_row(cls, model: Model, data: Data) -> "Origins":
        """Return an origin after each row, with one Gaussian for each mode."""
        weights, means, scatters = filter_by_mode(query_of(model, data))[1]
        covariances = scatters / np.maximum(weights, 1e-300)[..., None, None]
        return cls(np.arange(model.n_modes), weights, means, covariances)

    @classmethod
    def at_end(cls, model: Model, data: Data, rng: np.random.Generator) -> "Origins":
        """Return the origin after the last row, with all of the filter's Gaussians."""
        if not model.n_states:
            return cls.after_each_row(model, data)[np.array([-1])]
        query = query_of(model, data)
        branches = DiscreteFilter(query.series, model.n_states)
        if not np.isfinite(branches.run(query.theta, rng)):
            raise InputError(OVERFLOW)
        weights, modes, means, covariances = branches.final_branches()
        return cls(modes, weights[None], means[None], covariances[None])

    def __getitem__(self, chosen: np.ndarray) -> "Origins":
        return Origins(
            self.modes, self.weights[chosen], self.means[chosen], self.covariances[chosen]
        )

    def mean_path(self, equations: Equations, t: np.ndarray) -> MeanPath:
        """Return the mean of the paths into the rows `t`."""
        carried = self.weights[..., None] * equations.carried_into(t, self.means)
        return MeanPath(equations, self.modes, self.weights, carried)

    def draw_components(self, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """Return the indices (S, n_paths) of Gaussians that are drawn by their weights."""
        uniforms = stratified((len(self.weights), n_paths), rng)
        return (cumulative(self.weights)[:, None] <= uniforms[..., None]).sum(axis=2)

    def paths(
        self, equations: Equations, t: np.ndarray, n_paths: int, rng: np.random.Generator
    ) -> ModelPaths:
        """Return `n_paths` drawn paths into each of the rows `t`."""
        drawn = self.draw_components(n_paths, rng)
        cells = np.arange(len(t))[:, None], drawn
        noise = _mirrored_noise(drawn.shape, self.means.shape[2], rng)
        states = self.means[cells] + np.matvec(square_root(self.covariances)[cells], noise)
        return ModelPaths(equations, t, self.modes[drawn], states)


def stratified(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Return uniform draws that cover (0, 1) evenly along the last axis."""
    strata = rng.permuted(np.broadcast_to(np.arange(shape[-1]), shape), axis=-1)
    return (strata + 0.999999 * rng.random(shape)) / shape[-1]


def _mirrored_noise(shape: tuple[int, ...], size: int, rng: np.random.Generator) -> Array:
    """Return Gaussian noise in which neighbours are opposite, so that they cancel in a mean."""
    half = rng.standard_normal((shape[0], (shape[1] + 1) // 2, size))
    return np.stack([half, -half], axis=2).reshape(shape[0], 2 * half.shape[1], size)[:, : shape[1]]
