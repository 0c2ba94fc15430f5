"""What is known at some rows of the data, as the start of paths into their future."""

from dataclasses import dataclass

import numpy as np

from jmls.data.sequences import Data, held_values
from jmls.inference.filters.discrete_filter import DiscreteFilter
from jmls.model.chain import cumulative
from jmls.model.model import Model
from jmls.model.paths import MeanPath, Paths, square_root, tail_factors
from jmls.queries.arguments import OVERFLOW, query_of
from jmls.queries.filtering import filter_by_mode
from jmls.support.checks import Array
from jmls.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Origins:
    """For each of S rows, a mixture of N Gaussians, each in one mode."""

    model: Model
    modes: np.ndarray  # (N,)
    weights: Array  # (S, N)
    means: Array  # (S, N, nz)
    covariances: Array
    regressors: Array  # (S, nu)
    outputs: Array  # (S, ny): the last measured ones

    @classmethod
    def at_end(cls, model: Model, given: Data, rng: np.random.Generator) -> "Origins":
        """The last row, with each of the filter's particles."""
        if not model.n_states:
            return cls.at_each_row(model, given).chosen(np.array([-1]))
        query = query_of(model, given)
        particles = DiscreteFilter(query.series, model.n_states)
        if not np.isfinite(particles.run(query.theta, rng)):
            raise InputError(OVERFLOW)
        weights, modes, means, covariances = particles.final_branches()
        past = query.data.u[-1:], held_values(given.y, given.bounds)[-1:]
        return cls(model, modes, weights[None], means[None], covariances[None], *past)

    @classmethod
    def at_each_row(cls, model: Model, given: Data) -> "Origins":
        """Every row, with one Gaussian for each mode."""
        query = query_of(model, given)
        weights, means, scatters = filter_by_mode(query)[1]
        covariances = scatters / np.maximum(weights, 1e-300)[..., None, None]
        past = query.data.drivers[:, : model.n_inputs], held_values(given.y, given.bounds)
        return cls(model, np.arange(model.n_modes), weights, means, covariances, *past)

    def chosen(self, rows: np.ndarray) -> "Origins":
        """Only these of the S rows."""
        arrays = self.weights, self.means, self.covariances, self.regressors, self.outputs
        return Origins(self.model, self.modes, *(array[rows] for array in arrays))

    def mean_path(self) -> MeanPath:
        shares = np.eye(self.model.n_modes)[self.modes].T * self.weights[:, None]
        law = shares.sum(axis=2)
        past = (law[..., None] * known[:, None] for known in (self.regressors, self.outputs))
        return MeanPath(self.model, law, shares @ self.means, *past)

    def paths(self, n_paths: int, rng: np.random.Generator) -> Paths:
        """(S, n_paths) draws."""
        shape = len(self.weights), n_paths
        thresholds = cumulative(self.weights)[:, None]
        drawn = (thresholds <= stratified(shape, rng)[..., None]).sum(axis=2)
        cells = np.arange(shape[0])[:, None], drawn
        noise = _mirrored_noise(shape, self.model.n_states, rng)
        states = self.means[cells] + np.matvec(square_root(self.covariances)[cells], noise)
        past = (known[:, None].repeat(n_paths, 1) for known in (self.regressors, self.outputs))
        return Paths(self.model, self.modes[drawn], states, *past)


def stratified(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Uniform draws that cover (0, 1) evenly along the last axis."""
    strata = rng.permuted(np.broadcast_to(np.arange(shape[-1]), shape), axis=-1)
    return (strata + 0.999999 * rng.random(shape)) / shape[-1]


def _mirrored_noise(shape: tuple[int, ...], size: int, rng: np.random.Generator) -> Array:
    """Gaussian noise in opposite pairs, which cancel in the mean of what is linear."""
    half = rng.standard_normal((shape[0], (shape[1] + 1) // 2, size))
    return np.concatenate([half, -half], axis=1)[:, : shape[1]]


def advance_at_random(paths: Paths, u: Array, covariates: Array, rng: np.random.Generator) -> Array:
    """One step of (S, n_paths) paths, with `u` (S, nu). Returns the outputs without their noise."""
    model, shape = paths.model, paths.outputs.shape[:2]
    noise = _mirrored_noise(shape, model.n_states + model.n_outputs, rng)
    noises = noise[..., : model.n_states], noise[..., model.n_states :]
    noises[1][:] *= tail_factors(model, shape, rng)
    return paths.advance(u[:, None], covariates[:, None], stratified(shape, rng), *noises)
