"""Exact filtering and smoothing for a model with no state: a hidden Markov model."""

import math
from typing import NamedTuple

import numpy as np

from jmls.inference.compiler.jit import Shape, ShapedKernel, step
from jmls.inference.compiler.small import Sizes, Small, view, zeros
from jmls.inference.filters.tiles import TILE, TILE_BY_VECTOR, Tiles, add_sums, fill_densities
from jmls.inference.steps.engine import Engine
from jmls.inference.steps.moments import Sums, bind_sums
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind

# Below this, a sum of probabilities may have lost terms to underflow, and is redone in logs.
_UNSAFE = 1e-100


class Chain(NamedTuple):
    """For each step and mode."""

    logs: Small  # the log density; after a pass in logs, the log filtered probability
    predicted: Small
    filtered: Small
    smoothed: Small


@step
def _bind_chain(arrays: Chain) -> Chain:
    logs, predicted, filtered, smoothed = arrays
    return Chain(view(logs, ()), view(predicted, ()), view(filtered, ()), view(smoothed, ()))


@step
def _log_predicted(log_filtered: Small, switch: Small, mode: int) -> float:
    highest, total = -math.inf, 0.0
    for before in range(len(log_filtered)):
        if switch[before, mode] > 0.0:
            highest = max(highest, log_filtered[before] + math.log(switch[before, mode]))
    if highest == -math.inf:
        return highest
    for before in range(len(log_filtered)):
        if switch[before, mode] > 0.0:
            total += math.exp(log_filtered[before] + math.log(switch[before, mode]) - highest)
    return highest + math.log(total)


@step
def _predict(switch: Small, chain: Chain, t: int, is_first: bool) -> None:
    n_modes = len(switch[0])
    for j in range(n_modes):
        prior = switch[n_modes, j] if is_first else 0.0
        for i in range(0 if is_first else n_modes):
            prior += chain.filtered[t - 1, i] * switch[i, j]
        chain.predicted[t, j] = prior


@step
def _update(chain: Chain, t: int, is_first: bool, log_densities: Small) -> bool:
    """`filtered` and `log_densities` come from `fill_densities`. False if logs are needed."""
    n_modes, total, least = len(chain.logs[t]), 0.0, 1.0
    for j in range(n_modes):
        total += chain.filtered[t, j] * chain.predicted[t, j]
        least = min(least, chain.predicted[t, j])
    scale = 1.0 / total
    for j in range(n_modes):
        chain.filtered[t, j] *= chain.predicted[t, j] * scale
    log_densities[t] += math.log(total)
    return total > _UNSAFE and (is_first or least > _UNSAFE)


@step
def _update_in_logs(switch: Small, chain: Chain, t: int, is_first: bool) -> float:
    logs, n_modes, highest, total = chain.logs, len(switch[0]), -math.inf, 0.0
    for j in range(n_modes):
        if chain.predicted[t, j] > _UNSAFE or is_first:
            logs[t, j] += math.log(chain.predicted[t, j])
        else:
            logs[t, j] += _log_predicted(logs[t - 1], switch, j)
        highest = max(highest, logs[t, j])
    for j in range(n_modes):
        gap = logs[t, j] - highest
        chain.filtered[t, j] = 0.0 if gap < -600.0 else math.exp(gap)
        total += chain.filtered[t, j]
    log_density = highest + math.log(total)
    for j in range(n_modes):
        chain.filtered[t, j] /= total
        logs[t, j] -= log_density
    return log_density


@ShapedKernel
def _forward(
    sizes: Sizes, tables: Tables, series: Series, tile_arrays: Tiles, arrays: Chain, out: np.ndarray
) -> None:
    """Filter, and put each step's log density in `out`."""
    model, chain, log_densities = bind(tables, sizes), _bind_chain(arrays), view(out, ())
    tiles = Tiles(tile_arrays.order, tile_arrays.firsts, view(tile_arrays.values, (TILE,)))
    for tile in range(len(tiles.values)):
        fill_densities(model, series, tiles, tile, (chain.logs, log_densities, chain.filtered))
    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        t, in_logs = start, False
        while t < stop:
            switch = model.switch
            _predict(switch, chain, t, t == start)
            if in_logs:
                log_densities[t] = _update_in_logs(switch, chain, t, t == start)
            elif not _update(chain, t, t == start, log_densities):
                t, in_logs = start - 1, True
            t += 1


@step
def _step_back(switch: Small, chain: Chain, t: int, pairs: Small) -> None:
    """Smooth step t - 1, and add the probability of each pair of modes at t - 1 and t."""
    n_modes, smoothed = len(switch[0]), chain.smoothed
    for i in range(n_modes):
        smoothed[t - 1, i] = 0.0
    for j in range(n_modes):
        if smoothed[t, j] < 1e-30:
            continue
        is_safe = chain.predicted[t, j] > _UNSAFE
        if is_safe:
            scale = smoothed[t, j] / chain.predicted[t, j]
        else:
            scale = _log_predicted(chain.logs[t - 1], switch, j)
        for i in range(n_modes):
            if is_safe:
                pair = scale * switch[i, j] * chain.filtered[t - 1, i]
            else:
                log_pair = chain.logs[t - 1, i] + math.log(switch[i, j])
                pair = smoothed[t, j] * math.exp(log_pair - scale)
            pairs[i, j] += pair
            smoothed[t - 1, i] += pair


@ShapedKernel
def _backward(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    tile_arrays: Tiles,
    arrays: Chain,
    sum_arrays: Sums,
    sums_outputs: bool,
) -> None:
    """Smooth after `_forward`, and add to the sums."""
    model, chain, sums = bind(tables, sizes), _bind_chain(arrays), bind_sums(sum_arrays, sizes)
    tiles = Tiles(tile_arrays.order, tile_arrays.firsts, view(tile_arrays.values, (TILE,)))
    n_modes, gathered = len(model.A), zeros((len(tiles.values[0]) + 1, *TILE_BY_VECTOR))
    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        chain.smoothed[stop - 1] = chain.filtered[stop - 1]
        for t in range(stop - 1, start, -1):
            _step_back(model.switch, chain, t, sums.switches[0])
        for j in range(n_modes):
            sums.switches[0, n_modes, j] += chain.smoothed[start, j]

    first = 0
    for end in range(1, len(tiles.values) + 1 if sums_outputs else 0):
        pattern = series.pattern[tiles.order[tiles.firsts[first]]]
        if end == len(tiles.values) or series.pattern[tiles.order[tiles.firsts[end]]] != pattern:
            for mode in range(n_modes):
                gram = sums.outputs[0, pattern, mode]
                mass = add_sums(tiles, (first, end), chain.smoothed, mode, gathered, gram)
                sums.counts[0, pattern, mode] = mass
            first = end


class HiddenMarkovSmoother(Engine):
    """`log_likelihood(theta)` filters. Then `smooth()` or `differentiate()` fills `mode_masses`."""

    def __init__(self, series: Series) -> None:
        (n_steps, n_modes), ny = series.allowed.shape, series.y.shape[1]
        width, padded = ny + series.u.shape[1], n_steps + len(TILE) * len(series.observed)
        super().__init__(series, 0, extra_bytes=8 * (4 * n_steps * n_modes + 3 * padded * width))
        # The vectors run along time, so there is nothing to gain from compiling for a shape.
        self.shape = Shape(self.sizes, specialised=False)
        self._chain = Chain(*np.empty((4, n_steps, n_modes)))
        _, self.predicted, self.filtered, self.mode_masses = self._chain
        self.log_densities = np.empty(n_steps)
        self._tiles = Tiles.of(series)

    def log_likelihood(self, theta: Parameters) -> float:
        self.load(theta)
        _forward(self.shape, self.tables, self.series, self._tiles, self._chain, self.log_densities)
        return float(self.log_densities.sum())

    def smooth(self) -> np.ndarray:
        _backward(self.shape, self.tables, self.series, self._tiles, self._chain, self.sums, False)
        return self.mode_masses

    def differentiate(self) -> Sums:
        self.flat_sums.fill(0.0)
        _backward(self.shape, self.tables, self.series, self._tiles, self._chain, self.sums, True)
        return self.sums
