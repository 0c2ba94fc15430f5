"""The densities and sums of a model with no state, for many rows at a time.

Without a state the rows do not depend on each other. A tile holds some rows with one pattern of
missing outputs, one in each lane of a few vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import step
from jmls.compiler.lanes import LANES, WIDTH, exp
from jmls.compiler.small import Small, view, zeros
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables
from jmls.inference.steps.tails import has_tail, log_falloff, row_weight, tail_of

_VECTORS = 4
TILE_ROWS = _VECTORS * WIDTH
TILE = (0,) * TILE_ROWS
_BY_VECTOR = (0,) * _VECTORS
_GATHERING = 24


class Tiles(NamedTuple):
    order: np.ndarray  # (T,): the rows, sorted by pattern
    firsts: np.ndarray  # tile i has the rows order[firsts[i] : firsts[i + 1]]
    values: Small  # (tiles, nu + ny, TILE_ROWS)
    vectors: Small  # the same numbers, with the last axis as (_VECTORS, WIDTH)

    @classmethod
    def of(cls, series: Series) -> "Tiles":
        order = np.argsort(series.pattern, kind="stable")
        ends = np.cumsum(np.bincount(series.pattern)).tolist()
        firsts = np.concatenate(
            [np.arange(a, b, TILE_ROWS) for a, b in zip([0, *ends], ends, strict=False)]
        )
        rows = order[np.minimum(firsts[:, None] + np.arange(TILE_ROWS), len(order) - 1)]
        values = np.hstack([series.u, series.y]).take(rows, axis=0).mT.copy()
        vectors = values.reshape(*values.shape[:2], _VECTORS, WIDTH)
        return cls(order, np.append(firsts, len(order)), values, vectors)


@step
def bind_tiles(tiles: Tiles) -> Tiles:
    values, vectors = view(tiles.values, (TILE,)), view(tiles.vectors, (_BY_VECTOR, LANES))
    return Tiles(tiles.order, tiles.firsts, values, vectors)


@step
def _whitened_squares(W: Small, WD: Small, values: Small, squares: Small) -> None:
    """Set `squares` to |W y - WD u|² for each lane.

    Skipping the zeros of W halves the work for a triangular W, and leaves one term a row for a
    diagonal W.
    """
    total, residual, nu = zeros((TILE,)), zeros((TILE,)), len(values) - len(W)
    for channel in range(len(W)):
        residual[...] = 0.0
        for k in range(nu):
            residual -= WD[channel, k] * values[k]
        for k in range(len(W)):
            if W[channel, k] != 0.0:
                residual += W[channel, k] * values[nu + k]
        total += residual * residual
    squares[...] = total


@step
def fill_densities(
    model: Tables, series: Series, tiles: Tiles, tile: int, out: tuple[Small, ...]
) -> None:
    """Compute the output densities of a tile's rows in each mode.

    `out` receives the log densities, each row's highest log density, each density divided by the
    highest, and with heavy tails also E[λ] in each mode.
    """
    logs, highest, ratios, scales = out
    first, n_modes = tiles.firsts[tile], len(model.A)
    n_rows, pattern = tiles.firsts[tile + 1] - first, series.pattern[tiles.order[first]]
    lanes, is_heavy = zeros((n_modes, TILE)), has_tail(model, pattern)
    for mode in range(n_modes):
        W, WD = model.W[pattern, mode], model.WD[pattern, mode]
        _whitened_squares(W, WD, tiles.values[tile], lanes[mode])
    for lane in range(n_rows):
        t, best = tiles.order[first + lane], -math.inf
        for mode in range(n_modes):
            squares, log = lanes[mode, lane], model.log_peak[pattern, mode]
            if is_heavy:
                log += log_falloff(tail_of(model, pattern), squares)
                scales[t, mode] = row_weight(tail_of(model, pattern), squares)
            else:
                log -= 0.5 * squares
            logs[t, mode] = log if series.allowed[t, mode] else -math.inf
            best = max(best, logs[t, mode])
        highest[t] = best
        for mode in range(n_modes):
            lanes[mode, lane] = logs[t, mode] - best
    for mode in range(n_modes):
        densities = exp(lanes[mode])
        for lane in range(n_rows):
            ratios[tiles.order[first + lane], mode] = densities[lane]


@step
def _add_gram(gram: Small, values: Small, weights: Small, n_crossed: int) -> None:
    """Add a tile's weighted Gram matrix to the lower triangle of `gram`.

    Products of two different columns from `n_crossed` on are left out.
    """
    for i in range(len(gram)):
        weighted = values[i] * weights
        for column in range(min(i, n_crossed) + 1):
            j = column if column < n_crossed else i
            other = values[j]
            x = weighted[0] * other[0] + weighted[1] * other[1]
            x += weighted[2] * other[2] + weighted[3] * other[3]
            gram[i, j] += ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]))


@step
def add_sums(
    tiles: Tiles,
    span: tuple[int, int],
    weights: tuple[Small, float],
    mode: int,
    n_crossed: int,
    gram: Small,
) -> None:
    """Add E[ξ ξᵀ] in `mode` for ξ = (u, y) over the tiles in `span`.

    `weights` holds the (T, K) weights of the rows, and the threshold below which a row may be left
    out. Where a tile has few rows of this mode, they are first gathered with others into a full
    tile.
    """
    (masses, least), width, n = weights, len(gram), 0
    own, gathered = zeros((_BY_VECTOR, LANES)), zeros((width + 1, _BY_VECTOR, LANES))
    for tile in range(span[0], span[1]):
        first, n_present, values = tiles.firsts[tile], 0, tiles.vectors[tile]
        own[...] = 0.0
        for lane in range(tiles.firsts[tile + 1] - first):
            mass = masses[tiles.order[first + lane], mode]
            own[lane >> 3, lane & 7] = mass if mass > least else 0.0
            n_present += mass > least
        # Gathering a row costs about what `_GATHERING` more columns would.
        if n_present * (width + _GATHERING) > TILE_ROWS * width:
            _add_gram(gram, values, own, n_crossed)
            continue
        if n_present:
            for lane in range(TILE_ROWS):
                if own[lane >> 3, lane & 7] > 0.0:
                    for i in range(width):
                        gathered[i, n >> 3, n & 7] = values[i, lane >> 3, lane & 7]
                    gathered[width, n >> 3, n & 7] = own[lane >> 3, lane & 7]
                    n += 1
                    if n == TILE_ROWS:
                        _add_gram(gram, gathered, gathered[width], n_crossed)
                        gathered[width], n = 0.0, 0
    if n:
        _add_gram(gram, gathered, gathered[width], n_crossed)
    for i in range(width):
        for j in range(i):
            gram[j, i] = gram[i, j]
