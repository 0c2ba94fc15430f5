"""Exact filtering and smoothing for a model with no state: a hidden Markov model."""

import math
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import Shape, ShapedKernel, step
from jmls.compiler.small import Sizes, Small, view
from jmls.inference.filters.tiles import TILE, Tiles, add_sums, bind_tiles, fill_densities
from jmls.inference.steps.engine import Engine
from jmls.inference.steps.gate import drive, is_driven
from jmls.inference.steps.moments import Sums, bind_sums
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind
from jmls.inference.steps.tails import add_tail, has_tail, tail_of

# Below this, a sum of probabilities may have lost terms to underflow, and is redone in logs.
_UNSAFE = 1e-100
# A row in which a mode is less probable than this is left out of that mode's sums.
_NEGLIGIBLE = 1e-12


class Chain(NamedTuple):
    """The (T, K) arrays of the forward-backward algorithm."""

    logs: Small  # the log density; after a pass in logs, the log filtered probability
    predicted: Small
    filtered: Small
    smoothed: Small
    scales: Small  # E[λ]; no rows unless the noise has heavy tails


@step
def _bind_chain(arrays: Chain) -> Chain:
    return Chain(
        view(arrays.logs, ()),
        view(arrays.predicted, ()),
        view(arrays.filtered, ()),
        view(arrays.smoothed, ()),
        view(arrays.scales, ()),
    )


@step
def _log_predicted(log_filtered: Small, log_switch: Small, mode: int) -> float:
    highest, total = -math.inf, 0.0
    for before in range(len(log_filtered)):
        highest = max(highest, log_filtered[before] + log_switch[before, mode])
    if highest == -math.inf:
        return highest
    for before in range(len(log_filtered)):
        total += math.exp(log_filtered[before] + log_switch[before, mode] - highest)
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
def _update(chain: Chain, t: int, is_first: bool) -> float:
    """Update step t's mode probabilities, and return its relative density, or 0 on underflow.

    The density is relative to the highest that `fill_densities` found. After a 0, the sequence must
    be filtered in logs.
    """
    n_modes, total, least = len(chain.logs[t]), 0.0, 1.0
    for j in range(n_modes):
        total += chain.filtered[t, j] * chain.predicted[t, j]
        least = min(least, chain.predicted[t, j])
    scale = 1.0 / total
    for j in range(n_modes):
        chain.filtered[t, j] *= chain.predicted[t, j] * scale
    return total if total > _UNSAFE and (is_first or least > _UNSAFE) else 0.0


@step
def _update_in_logs(log_switch: Small, chain: Chain, t: int, is_first: bool) -> float:
    logs, n_modes, highest, total = chain.logs, len(log_switch[0]), -math.inf, 0.0
    for j in range(n_modes):
        if chain.predicted[t, j] > _UNSAFE or is_first:
            logs[t, j] += math.log(chain.predicted[t, j])
        else:
            logs[t, j] += _log_predicted(logs[t - 1], log_switch, j)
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
) -> float:
    """Filter all sequences and return the log-likelihood.

    Each step's density is stored as `exp(out[0]) * out[1]`, which spares a logarithm.
    """
    model, chain = bind(tables, sizes), _bind_chain(arrays)
    exponents, factors = view(out, ())[0], view(out, ())[1]
    tiles = bind_tiles(tile_arrays)
    for tile in range(len(tiles.values)):
        densities = chain.logs, exponents, chain.filtered, chain.scales
        fill_densities(model, series, tiles, tile, densities)
    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        t, in_logs = start, False
        while t < stop:
            drive(model, view(series.drivers, ())[t])
            _predict(model.switch, chain, t, t == start)
            if in_logs:
                exponents[t] = _update_in_logs(model.log_switch, chain, t, t == start)
            factors[t] = 1.0 if in_logs else _update(chain, t, t == start)
            if factors[t] == 0.0:
                t, in_logs = start - 1, True
            t += 1
    total, pending = 0.0, 1.0
    for t in range(len(factors)):
        total, pending = total + exponents[t], pending * factors[t]
        if pending < _UNSAFE:
            total, pending = total + math.log(pending), 1.0
    return total + math.log(pending)


@step
def _step_back(model: Tables, chain: Chain, t: int, sums: Sums) -> None:
    """Smooth step t - 1, and add the probability of each pair of modes at t - 1 and t."""
    n_modes, smoothed = len(model.A), chain.smoothed
    for i in range(n_modes):
        smoothed[t - 1, i] = 0.0
    for j in range(n_modes):
        if smoothed[t, j] < 1e-30:
            continue
        is_safe = chain.predicted[t, j] > _UNSAFE
        if is_safe:
            scale = smoothed[t, j] / chain.predicted[t, j]
        else:
            scale = _log_predicted(chain.logs[t - 1], model.log_switch, j)
        for i in range(n_modes):
            if is_safe:
                pair = scale * model.switch[i, j] * chain.filtered[t - 1, i]
            else:
                log_pair = chain.logs[t - 1, i] + model.log_switch[i, j]
                pair = smoothed[t, j] * math.exp(log_pair - scale)
            sums.switches[0, i, j] += pair
            smoothed[t - 1, i] += pair
            if is_driven(model):
                sums.pairs[t, i, j] = pair


@step
def _add_row(model: Tables, chain: Chain, t: int, pattern: int, sums: Sums) -> None:
    for mode in range(len(model.A)):
        mass = chain.smoothed[t, mode]
        sums.counts[0, pattern, mode] += mass
        if len(sums.rows):
            sums.rows[t, mode, 0] = mass * chain.scales[t, mode]
        if has_tail(model, pattern) and mass > 0.0:
            scale, log_gap = chain.scales[t, mode], tail_of(model, pattern).log_gap
            add_tail(sums.tails[0], mass, scale, math.log(scale) + log_gap)


@ShapedKernel
def _backward(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    tile_arrays: Tiles,
    arrays: Chain,
    sum_arrays: Sums,
    masses: np.ndarray,
) -> None:
    """Smooth after `_forward`, and fill the sums.

    `masses` (T, K) weights the rows in `sums.outputs`, which is skipped if `masses` has no rows.
    """
    model, chain, sums = bind(tables, sizes), _bind_chain(arrays), bind_sums(sum_arrays, sizes)
    tiles = bind_tiles(tile_arrays)
    n_modes, drivers = len(model.A), view(series.drivers, ())
    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        chain.smoothed[stop - 1] = chain.filtered[stop - 1]
        for t in range(stop - 1, start - 1, -1):
            _add_row(model, chain, t, series.pattern[t], sums)
            if t > start:
                drive(model, drivers[t])
                _step_back(model, chain, t, sums)
        for j in range(n_modes):
            sums.switches[0, n_modes, j] += chain.smoothed[start, j]

    first, n_crossed = 0, series.u.shape[1] + series.y.shape[1] * (not series.diagonal_noise)
    # With heavy tails an outlier has a tiny weight but a huge square, so no row is left out.
    least = 0.0 if series.heavy_tails else _NEGLIGIBLE
    if len(masses):
        for end in range(1, len(tiles.values) + 1):
            pattern = series.pattern[tiles.order[tiles.firsts[first]]]
            if (
                end == len(tiles.values)
                or series.pattern[tiles.order[tiles.firsts[end]]] != pattern
            ):
                for mode in range(n_modes):
                    gram = sums.outputs[0, pattern, mode]
                    add_sums(tiles, (first, end), (view(masses, ()), least), mode, n_crossed, gram)
                first = end


class HiddenMarkovSmoother(Engine):
    """The exact forward-backward smoother for a model with no state.

    `log_likelihood(theta)` filters. Then `smooth()` or `differentiate()` fills `mode_masses`.
    """

    def __init__(self, series: Series) -> None:
        (n_steps, n_modes), ny = series.allowed.shape, series.y.shape[1]
        width, padded = ny + series.u.shape[1], n_steps + len(TILE) * len(series.observed)
        super().__init__(series, 0, extra_bytes=8 * (4 * n_steps * n_modes + 3 * padded * width))
        # The vectors run along time, so there is nothing to gain from compiling for a shape.
        self.shape = Shape(self.sizes, specialised=False)
        logs, self.predicted, self.filtered, self.mode_masses = np.empty((4, n_steps, n_modes))
        scales = np.ones((n_steps * series.heavy_tails, n_modes))
        self._chain = Chain(logs, self.predicted, self.filtered, self.mode_masses, scales)
        self._densities = np.empty((2, n_steps))
        self._tiles = Tiles.of(series)

    def log_likelihood(self, theta: Parameters) -> float:
        self.load(theta)
        buffers = self._tiles, self._chain, self._densities
        return float(_forward(self.shape, self.tables, self.series, *buffers))

    @property
    def log_densities(self) -> np.ndarray:
        return self._densities[0] + np.log(self._densities[1])

    def smooth(self) -> np.ndarray:
        self._run_back(self.mode_masses[:0])
        return self.mode_masses

    def differentiate(self) -> Sums:
        self._run_back(self.sums.rows[..., 0] if self.series.heavy_tails else self.mode_masses)
        return self.sums

    def _run_back(self, masses: np.ndarray) -> None:
        self.flat_sums.fill(0.0)
        _backward(self.shape, self.tables, self.series, self._tiles, self._chain, self.sums, masses)
