"""Free runs whose modes and noise are drawn, as `Model.simulate` draws them, eight at a time."""

from typing import NamedTuple

import numpy as np

from jmls.estimation.free_run.mean_run import Recursion, Rows
from jmls.inference.compiler.jit import Kernel, step
from jmls.inference.compiler.lanes import (
    LANES,
    WIDTH,
    exp,
    fill_normal,
    fill_uniform,
    new_stream,
    put_where,
    uniform,
)
from jmls.inference.compiler.small import copy, view, zeros
from jmls.support.checks import Array


class _Paths(NamedTuple):
    """The last axis is the path."""

    xi: Array
    modes: Array  # (1, WIDTH)
    odds: Array
    noise: Array
    values: Array


@step
def _draw_modes(gates: Array, paths: _Paths, stream: np.ndarray) -> None:
    xi, odds = view(paths.xi, (LANES,)), view(paths.odds, (LANES,))
    modes = view(paths.modes, (LANES,))
    for gate in range(len(gates)):
        put_where(odds, view(gates, (len(xi),))[gate] @ xi, modes[0], 1.0 * gate)
    top, total, level = copy(odds[0]), zeros((LANES,)), zeros((LANES,))
    for k in range(1, len(odds)):
        put_where(top, odds[k], odds[k], top)
    for k in range(len(odds)):
        odds[k] = exp(odds[k] - top)
        total += odds[k]
    fill_uniform(stream, level)
    level *= total
    for k in range(len(odds)):
        put_where(modes[0], 1.0 * k, level, 0.0)
        level -= odds[k]


@step
def _draw_values(maps: Array, roots: Array, paths: _Paths, stream: np.ndarray) -> None:
    xi, noise = view(paths.xi, (LANES,)), view(paths.noise, (LANES,))
    values, modes = view(paths.values, (LANES,)), view(paths.modes, (LANES,))
    fill_normal(stream, noise)
    for k in range(len(maps)):
        drawn = view(maps, (len(xi),))[k] @ xi + view(roots, (len(noise),))[k] @ noise
        put_where(values, drawn, modes[0], 1.0 * k)


@Kernel
def _add_paths(
    model: Recursion,
    roots: Array,
    rows: Rows,
    starts: Array,
    paths: _Paths,
    stream: np.ndarray,
    sums: Array,
) -> None:
    n_carried, n_outputs = starts.shape[1], rows.y.shape[1]
    xi, values = view(paths.xi, (LANES,)), view(paths.values, (LANES,))
    for window in range(len(starts)):
        for c in range(n_carried):
            xi[c] = starts[window, c]
        for lane in range(WIDTH):
            level = uniform(stream)
            for gate in range(len(model.gates)):
                if level >= 0:
                    paths.modes[0, lane] = gate
                level -= model.first_law[gate]
        for t in range(rows.bounds[window], rows.bounds[window + 1]):
            for c in range(rows.known.shape[1]):
                xi[n_carried + c] = rows.known[t, c]
            _draw_modes(model.gates, paths, stream)
            _draw_values(model.maps, roots, paths, stream)
            for c in range(n_carried):
                xi[c] = values[c]
            for output in range(n_outputs):
                for lane in range(WIDTH):
                    value = values[len(values) - n_outputs + output, lane]
                    sums[0, t, output] += value
                    sums[1, t, output] += value * value


def drawn_moments(
    model: Recursion, roots: Array | None, rows: Rows, starts: Array, n_paths: int, seed: int
) -> tuple[Array, Array]:
    """The mean and the variance over paths of each output. They are not finite after an overflow.

    `roots` (K, rows, any) turns unit noise into the noise on each row of the maps.
    """
    n_modes, n_rows, width = model.maps.shape
    roots = np.zeros((n_modes, n_rows, 0)) if roots is None else roots
    roots = np.ascontiguousarray(np.pad(roots, ((0, 0), (0, 0), (0, roots.shape[2] % 2))))
    sizes = width, 1, n_modes, roots.shape[2], n_rows
    paths = _Paths(*(np.zeros((size, WIDTH)) for size in sizes))
    stream, sums = new_stream(np.random.default_rng(seed)), np.zeros((2, *rows.y.shape))
    n_groups = -(-n_paths // WIDTH)
    for _ in range(n_groups):
        _add_paths(model, roots, rows, starts, paths, stream, sums)
    mean, square = sums / (n_groups * WIDTH)
    return mean, square - mean**2
