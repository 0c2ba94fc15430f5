"""Fearnhead and Clifford's particle filter: Rao-Blackwellised, and with no proposal.

Each particle branches into every mode. Heavy branches are kept with their weights, and the light
ones are resampled, so no path is held twice. The likelihood estimate is unbiased.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jmls.inference.compiler.jit import ShapedKernel, step
from jmls.inference.compiler.lanes import new_stream, uniform
from jmls.inference.compiler.small import Sizes, Small, add_outer, view, zeros
from jmls.inference.steps.engine import Engine
from jmls.inference.steps.kalman import Correction, Gaussian, begin, condition, predict
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind

# Branches lighter than this are resampled even when there is room for them.
_LIGHT = 1e-13
_POOLED_STEPS = 100


class Branches(NamedTuple):
    """The branches of two successive steps, indexed by the step's parity."""

    means: Small  # (2, N K, nz)
    covariances: Small
    weights: Small  # (2, N K)
    exponents: Small  # (N K,)
    modes: np.ndarray  # (2, N K)
    survivors: np.ndarray  # (N,)


class Mixtures(NamedTuple):
    """The weight, mean and weighted scatter of a group of branches, for each step and group."""

    weights: Small
    means: Small
    scatters: Small


@step
def _bind_mixtures(mixtures: Mixtures, sizes: Sizes) -> Mixtures:
    nz = sizes[0]
    means, scatters = view(mixtures.means, (nz,)), view(mixtures.scatters, (nz, nz))
    return Mixtures(view(mixtures.weights, ()), means, scatters)


@step
def _mix_in(mixtures: Mixtures, t: int, mode: int, weight: float, state: Gaussian) -> None:
    """Welford's update, which keeps the spread accurate when the mean is far from 0."""
    mixtures.weights[t, mode] += weight
    share = weight / mixtures.weights[t, mode]
    gap = state.mean - mixtures.means[t, mode]
    mixtures.means[t, mode] += share * gap
    mixtures.scatters[t, mode] += weight * state.covariance
    add_outer(mixtures.scatters[t, mode], gap, weight * (1.0 - share) * gap)


@step
def _resample(weights: Small, n: int, offset: float, survivors: np.ndarray) -> int:
    """Choose at most `len(survivors)` of `n` normalised weights, keeping their expectations."""
    room = len(survivors)
    threshold, n_heavy = _LIGHT, -1
    if n > room:
        threshold = 1.0 / room
        while threshold > _LIGHT:
            light, count = 0.0, 0
            for i in range(n):
                is_heavy = weights[i] >= threshold
                count += is_heavy
                light += 0.0 if is_heavy else weights[i]
            if count <= n_heavy or count >= room:
                break
            n_heavy, threshold = count, max(light / (room - count), _LIGHT)
    n_kept, level = 0, offset * threshold
    for i in range(n):
        if weights[i] < threshold:
            level -= weights[i]
            if level >= 0.0:
                continue
            level += threshold
            weights[i] = threshold
        if n_kept < room:
            survivors[n_kept] = i
            n_kept += 1
    return n_kept


@ShapedKernel
def _run(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    stream: np.ndarray,
    branches: Branches,
    log_densities: np.ndarray,
    mixture_arrays: tuple[Mixtures, Mixtures],
) -> int:
    """Filter the sequences. Returns the number of final branches, or 0 after an overflow."""
    nz, ny, nu = sizes
    model, y, u = bind(tables, sizes), view(series.y, (ny,)), view(series.u, (nu,))
    predicted = _bind_mixtures(mixture_arrays[0], sizes)
    filtered = _bind_mixtures(mixture_arrays[1], sizes)
    means, covariances = view(branches.means, (nz,)), view(branches.covariances, (nz, nz))
    weights, exponents = view(branches.weights, ()), view(branches.exponents, ())
    n_modes, keeps_moments, n = len(model.A), len(predicted.weights) > 0, 0
    correction = Correction(zeros((ny, nz)), zeros((ny,)), zeros((ny,)))

    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        for t in range(start, stop):
            now, before, n_parents = t & 1, ~t & 1, 1
            if t > start:
                n_parents = _resample(weights[before], n, uniform(stream), branches.survivors)
            n, highest = 0, -math.inf
            # In this order, branches with a like recent history are neighbours when resampled.
            for mode in range(n_modes):
                for k in range(n_parents):
                    i = branches.survivors[k] if t > start else 0
                    prior = model.switch[branches.modes[before, i] if t > start else n_modes, mode]
                    prior *= weights[before, i] if t > start else 1.0
                    if prior == 0.0 or not series.allowed[t, mode]:
                        continue
                    state = Gaussian(means[now, n], covariances[now, n])
                    if t > start:
                        parent = Gaussian(means[before, i], covariances[before, i])
                        predict(model, mode, u[t - 1], parent, state)
                    else:
                        begin(model, state)
                    if keeps_moments:
                        _mix_in(predicted, t, mode, prior, state)
                    exponents[n], shrink = condition(
                        model, series.pattern[t], mode, y[t], u[t], state, correction
                    )
                    highest = max(highest, exponents[n])
                    weights[now, n], branches.modes[now, n] = prior * math.sqrt(shrink), mode
                    n += 1
            total = 0.0
            for i in range(n):
                gap = exponents[i] - highest
                weights[now, i] *= 0.0 if gap < -200.0 else math.exp(gap)
                total += weights[now, i]
            log_densities[t] = highest + math.log(total)
            if not abs(log_densities[t]) < math.inf:
                return 0
            for i in range(n):
                weights[now, i] /= total
                if keeps_moments and weights[now, i] > 0.0:
                    state = Gaussian(means[now, i], covariances[now, i])
                    _mix_in(filtered, t, branches.modes[now, i], weights[now, i], state)
    return n


class DiscreteFilter(Engine):
    """`run` fills `log_densities`, and with `moments` also `predicted` and `filtered`."""

    def __init__(
        self, series: Series, n_states: int, n_particles: int, *, moments: bool = False
    ) -> None:
        (n_steps, n_modes), nz = series.allowed.shape, n_states
        most, rows = n_particles * n_modes, n_steps * moments
        n_bytes = 8 * (2 * most + 4 * rows * n_modes) * (2 + nz + nz**2)
        super().__init__(series, nz, many_passes=False, extra_bytes=n_bytes)
        self.branches = Branches(
            means=np.zeros((2, most, nz)),
            covariances=np.zeros((2, most, nz, nz)),
            weights=np.zeros((2, most)),
            exponents=np.zeros(most),
            modes=np.zeros((2, most), int),
            survivors=np.zeros(n_particles, int),
        )
        self.predicted, self.filtered = (
            Mixtures(*(np.zeros((rows, n_modes, *[nz] * rank)) for rank in range(3)))
            for _ in range(2)
        )
        self.log_densities = np.zeros(n_steps)
        self.n_final = 0

    def run(self, theta: Parameters, rng: np.random.Generator) -> float:
        """The log-likelihood; -inf after an overflow."""
        self.load(theta)
        outputs = self.branches, self.log_densities, (self.predicted, self.filtered)
        inputs = self.shape, self.tables, self.series, new_stream(rng)
        self.n_final = _run(*inputs, *outputs)
        return float(self.log_densities.sum()) if self.n_final else -math.inf

    def run_by_block(self, theta: Parameters, rng: np.random.Generator) -> np.ndarray:
        """The log density of each block of steps, for `pool_runs`."""
        bounds = self.series.bounds
        starts = np.concatenate([np.arange(*ends, _POOLED_STEPS) for ends in pairwise(bounds)])
        if self.run(theta, rng) == -math.inf:
            return np.full(len(starts), -math.inf)
        return np.add.reduceat(self.log_densities, starts)

    def final_branches(self) -> tuple[np.ndarray, ...]:
        """The weights, modes, means and covariances after the last step."""
        arrays, side = self.branches, (self.n_steps - 1) % 2
        fields = arrays.weights, arrays.modes, arrays.means, arrays.covariances
        return tuple(field[side, : self.n_final] for field in fields)


def pool_runs(runs: Sequence[np.ndarray]) -> tuple[float, float]:
    """The log-likelihood from several runs, and its standard error by the jackknife.

    Densities are averaged over the runs for each block of steps. A run that loses track
    somewhere then costs nothing, where in a long series every run would have its own lapse.
    """
    if np.isneginf(runs).any():
        return -math.inf, math.inf
    n_runs = len(runs)
    left_out = [np.logaddexp.reduce(np.delete(runs, run, axis=0)) for run in range(n_runs)]
    variance = (n_runs - 1) * np.var(left_out, axis=0).sum()
    return float((np.logaddexp.reduce(runs) - math.log(n_runs)).sum()), math.sqrt(variance)
