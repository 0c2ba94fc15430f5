"""Exact filtering and smoothing for a model with no state: a hidden Markov model."""

import math

import numpy as np

from jmls.inference.compiler.jit import Kernel, step
from jmls.inference.steps.engine import Engine
from jmls.inference.steps.moments import Sums
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.support.checks import Array

# Below this, a sum of probabilities may have lost terms to underflow, and is redone in logs.
_UNSAFE = 1e-200


@step
def _log_predicted(log_filtered: Array, log_switch: Array, mode: int) -> float:
    highest, total = -math.inf, 0.0
    for before in range(len(log_filtered)):
        highest = max(highest, log_filtered[before] + log_switch[before, mode])
    if highest == -math.inf:
        return highest
    for before in range(len(log_filtered)):
        total += math.exp(log_filtered[before] + log_switch[before, mode] - highest)
    return highest + math.log(total)


@Kernel
def _forward_backward(
    logs: Array,
    laws: tuple[Array, Array],
    bounds: np.ndarray,
    per_step: tuple[Array, Array, Array, Array],
    switches: Array,
) -> None:
    """`logs` comes in as each mode's log density, and ends as its log filtered probability."""
    switch, log_switch = laws
    predicted, filtered, smoothed, log_densities = per_step
    n_modes = logs.shape[1]
    for sequence in range(len(bounds) - 1):
        start, stop = bounds[sequence], bounds[sequence + 1]
        for t in range(start, stop):
            highest, total = -math.inf, 0.0
            for j in range(n_modes):
                prior = 0.0 if t > start else switch[n_modes, j]
                for i in range(n_modes if t > start else 0):
                    prior += filtered[t - 1, i] * switch[i, j]
                predicted[t, j] = prior
                if prior > _UNSAFE or t == start:
                    logs[t, j] += math.log(prior)
                else:
                    logs[t, j] += _log_predicted(logs[t - 1], log_switch, j)
                highest = max(highest, logs[t, j])
            for j in range(n_modes):
                gap = logs[t, j] - highest
                filtered[t, j] = 0.0 if gap < -600.0 else math.exp(gap)
                total += filtered[t, j]
            log_densities[t] = highest + math.log(total)
            for j in range(n_modes):
                filtered[t, j] /= total
                logs[t, j] -= log_densities[t]
                smoothed[t, j] = filtered[t, j] if t == stop - 1 else 0.0

        for t in range(stop - 1, start, -1):
            for j in range(n_modes):
                if smoothed[t, j] < 1e-30:
                    continue
                is_safe = predicted[t, j] > _UNSAFE
                if is_safe:
                    scale = smoothed[t, j] / predicted[t, j]
                else:
                    scale = _log_predicted(logs[t - 1], log_switch, j)
                for i in range(n_modes):
                    if is_safe:
                        pair = scale * filtered[t - 1, i] * switch[i, j]
                    else:
                        pair = smoothed[t, j] * math.exp(logs[t - 1, i] + log_switch[i, j] - scale)
                    switches[i, j] += pair
                    smoothed[t - 1, i] += pair
        for j in range(n_modes):
            switches[n_modes, j] += smoothed[start, j]


class HiddenMarkovSmoother(Engine):
    """`log_likelihood(theta)` fills the mode probabilities, and `differentiate()` the sums."""

    def __init__(self, series: Series) -> None:
        (n_steps, n_modes), ny = series.allowed.shape, series.y.shape[1]
        width = ny + series.u.shape[1]
        super().__init__(series, 0, extra_bytes=8 * n_steps * (4 * n_modes + 3 * width))
        self.predicted, self.filtered, self.mode_masses = np.empty((3, n_steps, n_modes))
        self._logs = np.empty((n_steps, n_modes))
        self.log_densities = np.empty(n_steps)
        columns = np.hstack([series.u, series.y])
        self._groups: list[tuple[slice | np.ndarray, Array]] = []
        for pattern in range(self.n_patterns):
            rows = np.flatnonzero(series.pattern == pattern) if self.n_patterns > 1 else slice(None)
            self._groups.append((rows, np.ascontiguousarray(columns[rows].T)))

    def log_likelihood(self, theta: Parameters) -> float:
        self.load(theta)
        tables = self.tables
        residual_maps = np.concatenate([-tables.WD, tables.W], axis=-1)
        with np.errstate(over="ignore", invalid="ignore"):
            for pattern, (rows, columns) in enumerate(self._groups):
                for mode in range(self.n_modes):
                    residuals = residual_maps[pattern, mode] @ columns
                    squares = np.einsum("ct,ct->t", residuals, residuals)
                    self._logs[rows, mode] = tables.log_peak[pattern, mode] - 0.5 * squares
        if self.series.restricted.any():
            self._logs[~self.series.allowed] = -np.inf
        self.flat_sums.fill(0.0)
        per_step = self.predicted, self.filtered, self.mode_masses, self.log_densities
        laws = tables.switch, tables.log_switch
        _forward_backward(self._logs, laws, self.series.bounds, per_step, self.sums.switches[0])
        return float(self.log_densities.sum())

    def differentiate(self) -> Sums:
        for pattern, (rows, columns) in enumerate(self._groups):
            weights = np.ascontiguousarray(self.mode_masses[rows].T)
            self.sums.counts[0, pattern] = weights.sum(axis=1)
            for mode, weight in enumerate(weights):
                present = weight > 1e-12
                if 2 * np.count_nonzero(present) < len(weight):
                    chosen, weight = columns.compress(present, axis=1), weight[present]
                else:
                    chosen = columns
                self.sums.outputs[0, pattern, mode] = (chosen * weight) @ chosen.T
        return self.sums
