"""The compiled sampler of paths, which simulations, forecasts and free runs all use.

A step reads ξ = (carried values, held outputs, known values of its row). It draws the next mode k
with the probabilities `softmax(gates[mode] @ ξ)`, and its values as `maps[k] @ ξ + roots[k] @ w`
for unit noise w. The first values are carried into the next step. Eight paths go side by side, one
in each lane of a vector.
"""

import math
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import Kernel, step
from jmls.compiler.lanes import (
    LANES,
    WIDTH,
    exp,
    fill_normal,
    fill_uniform,
    put_where,
    uniform,
)
from jmls.compiler.small import copy, view, zeros
from jmls.support.checks import Array


class Steps(NamedTuple):
    """The steps that paths can take, and the rows that they take them through.

    Outputs are held only if they drive the switches. They are then the values after the carried
    ones, and are held by the rule of `data.regressors`: y[t-1] to y[t-P], and the last measured y.
    """

    maps: Array  # (kinds, K, values, len(ξ))
    roots: Array  # (kinds, K, values, an even number of noises)
    gates: Array  # (1 or more modes that are left, K, len(ξ))
    known: Array  # (T, n)
    kinds: np.ndarray  # (T,): which maps and roots lead into each row
    centres: Array = np.zeros(0)  # of the held outputs
    is_seen: np.ndarray = np.zeros((0, 0), bool)  # (T, ny): which outputs are then held


class Draws(NamedTuple):
    """The source of the random numbers. Whatever has no rows is drawn from `stream`, or left out.

    The rows are those of all runs, end to end.
    """

    stream: np.ndarray
    first_law: Array = np.zeros(0)  # of the mode that each run leaves, in place of a given one
    lattice: Array = np.zeros((0, 2))  # path i draws its mode by (shift + i * stride) modulo 1
    noise: Array = np.zeros((0, 0))  # the same for all paths
    tails: Array = np.zeros((0, 0, 0))  # (rows, noises, paths): factors on the noise
    is_mirrored: bool = False  # whether neighbouring paths have opposite noise


class Results(NamedTuple):
    """What the paths leave in each row of the runs. An array without rows is skipped."""

    sums: Array  # (2, rows, n): the sum of the last n values over the paths, and of their squares
    mode_counts: Array = np.zeros((0, 0))  # (rows, K)
    values: Array = np.zeros((0, 0, 0, 0))  # (rows, n, groups, WIDTH): n values before those


class _Work(NamedTuple):
    """Buffers whose last axis is the path."""

    xi: Array
    level: Array  # (1, WIDTH): the uniform numbers for the modes
    odds: Array
    noise: Array
    values: Array


@step
def _draw_levels(draws: Draws, work: _Work, row: int, first_path: int) -> None:
    if not len(draws.lattice):
        fill_uniform(draws.stream, view(work.level, (LANES,))[0])
        return
    for lane in range(WIDTH):
        place = draws.lattice[row, 0] + (first_path + lane) * draws.lattice[row, 1]
        work.level[0, lane] = place - np.floor(place)


@step
def _draw_modes(gates: Array, work: _Work, path_modes: Array) -> None:
    xi, odds = view(work.xi, (LANES,)), view(work.odds, (LANES,))
    modes = view(path_modes, (LANES,))
    for gate in range(len(gates)):
        put_where(odds, view(gates, (len(xi),))[gate] @ xi, modes[0], 1.0 * gate)
    largest, total = copy(odds[0]), zeros((LANES,))
    for k in range(1, len(odds)):
        put_where(largest, odds[k], odds[k], largest)
    for k in range(len(odds)):
        odds[k] = exp(odds[k] - largest)
        total += odds[k]
    level = view(work.level, (LANES,))[0] * total
    for k in range(len(odds)):
        put_where(modes[0], 1.0 * k, level, 0.0)
        level -= odds[k]


@step
def _fill_opposite_pairs(stream: np.ndarray, noise: Array) -> None:
    """Fill `noise` with normal numbers, so that each odd lane is the opposite of the one before."""
    n_drawn = 2 * ((len(noise) + 3) // 4)  # half of the rows, but an even number
    fill_normal(stream, view(noise[:n_drawn], (LANES,)))
    half = WIDTH // 2
    for i in range(len(noise) - 1, -1, -1):  # backward, so that no number is overwritten unread
        for pair in range(half - 1, -1, -1):
            value = noise[i // 2, i % 2 * half + pair]
            noise[i, 2 * pair], noise[i, 2 * pair + 1] = value, -value


@step
def _draw_noise(draws: Draws, work: _Work, row: int, first_path: int) -> None:
    noise = view(work.noise, (LANES,))
    if len(draws.noise):
        for i in range(draws.noise.shape[1]):
            noise[i] = draws.noise[row, i]
        return
    if draws.is_mirrored:
        _fill_opposite_pairs(draws.stream, work.noise)
    else:
        fill_normal(draws.stream, noise)
    if len(draws.tails):
        for i in range(draws.tails.shape[1]):
            for lane in range(WIDTH):
                work.noise[i, lane] *= draws.tails[row, i, first_path + lane]


@step
def _draw_values(steps: Steps, work: _Work, path_modes: Array, kind: int) -> None:
    xi, noise = view(work.xi, (LANES,)), view(work.noise, (LANES,))
    values, modes = view(work.values, (LANES,)), view(path_modes, (LANES,))
    maps, roots = view(steps.maps, (len(xi),))[kind], view(steps.roots, (len(noise),))[kind]
    for k in range(len(maps)):
        put_where(values, maps[k] @ xi + roots[k] @ noise, modes[0], 1.0 * k)


@step
def _read_row(steps: Steps, work: _Work, memory: Array, t: int) -> None:
    """Fill ξ. A held output that has no value yet is NaN in all lanes, and stands at its centre."""
    xi, kept = view(work.xi, (LANES,)), view(memory, (LANES,))
    n_carried = len(kept) - len(steps.centres)
    for c in range(n_carried):
        xi[c] = kept[c]
    for c in range(n_carried, len(kept)):
        if math.isnan(memory[c, 0]):
            xi[c] = 0.0
        else:
            xi[c] = kept[c] - steps.centres[c - n_carried]
    for c in range(steps.known.shape[1]):
        xi[len(kept) + c] = steps.known[t, c]


@step
def _remember(steps: Steps, work: _Work, memory: Array, t: int) -> None:
    """Keep the carried values, and move the held outputs on by one row."""
    values, kept = view(work.values, (LANES,)), view(memory, (LANES,))
    n_carried, ny = len(kept) - len(steps.centres), steps.is_seen.shape[1]
    for c in range(n_carried):
        kept[c] = values[c]
    for output in range(ny):
        first, last = n_carried + output, len(kept) - ny + output
        if steps.is_seen[t, output]:
            kept[last] = values[first]
        for c in range(last - ny, first - 1, -ny):
            has_earlier = c > first and not math.isnan(memory[c - ny, 0])
            kept[c] = kept[c - ny if has_earlier else last]


@step
def _collect(results: Results, work: _Work, modes: Array, row: int, group: int, n: int) -> None:
    """Add the first `n` lanes to the results."""
    n_summed, n_kept = results.sums.shape[2], results.values.shape[1]
    first = len(work.values) - n_summed
    for i in range(n_summed):
        total, squares = results.sums[0, row, i], results.sums[1, row, i]
        for lane in range(n):
            total += work.values[first + i, lane]
            squares += work.values[first + i, lane] * work.values[first + i, lane]
        results.sums[0, row, i], results.sums[1, row, i] = total, squares
    if len(results.mode_counts):
        for lane in range(n):
            results.mode_counts[row, int(modes[0, lane])] += 1.0
    for i in range(n_kept):
        view(results.values, (LANES,))[row, i, group] = view(work.values, (LANES,))[
            first - n_kept + i
        ]


@Kernel
def _run(
    steps: Steps,
    spans: np.ndarray,
    n_paths: int,
    memories: Array,
    modes: Array,
    draws: Draws,
    work: _Work,
    results: Results,
) -> None:
    for group in range(len(memories)):
        first_path, row = group * WIDTH, 0
        for run in range(len(spans)):
            memory, own_modes = memories[group, run], modes[group, run]
            if len(draws.first_law):
                for lane in range(WIDTH):
                    level = uniform(draws.stream)
                    for gate in range(len(draws.first_law)):
                        if level >= 0:
                            own_modes[0, lane] = gate
                        level -= draws.first_law[gate]
            for t in range(spans[run, 0], spans[run, 1]):
                _read_row(steps, work, memory, t)
                _draw_levels(draws, work, row, first_path)
                _draw_modes(steps.gates, work, own_modes)
                _draw_noise(draws, work, row, first_path)
                _draw_values(steps, work, own_modes, steps.kinds[t])
                _remember(steps, work, memory, t)
                _collect(results, work, own_modes, row, group, min(n_paths - first_path, WIDTH))
                row += 1


class Paths:
    """N paths in each of S runs, which can be taken through some rows at a time.

    `modes` (S, N) are those that the paths leave, and `memories` (S, N, n) has what they carry and
    then the outputs that they hold.
    """

    def __init__(self, steps: Steps, modes: np.ndarray, memories: Array) -> None:
        n_unpaired = steps.roots.shape[3] % 2  # normal numbers are drawn in pairs
        roots = np.pad(steps.roots, ((0, 0), (0, 0), (0, 0), (0, n_unpaired)))
        self.steps = Steps(*(np.array(part, order="C") for part in steps._replace(roots=roots)))
        self.n_paths = modes.shape[1]
        self._modes, self._memories = _in_lanes(modes[..., None]), _in_lanes(memories)
        _, n_modes, n_values, width = steps.maps.shape
        sizes = width, 1, n_modes, roots.shape[3], n_values
        self._work = _Work(*(np.zeros((size, WIDTH)) for size in sizes))

    @property
    def n_lanes(self) -> int:
        """The number of paths, rounded up to whole vectors."""
        return len(self._modes) * WIDTH

    def advance(
        self, spans: np.ndarray, draws: Draws, n_summed: int, n_kept: int = 0
    ) -> tuple[Array, Array, Array]:
        """Take each run through its span of rows, and return three results for all those rows.

        They are the means of the last `n_summed` values and of their squares (2, rows, n_summed),
        the shares of the modes (rows, K), and the `n_kept` values before those (rows, n_kept, N).
        The last two have no entries unless some values are kept.
        """
        n_rows = int(np.diff(spans).sum())
        results = Results(
            np.zeros((2, n_rows, n_summed)),
            np.zeros((n_rows if n_kept else 0, self.steps.maps.shape[1])),
            np.empty((n_rows, n_kept, len(self._modes), WIDTH)),
        )
        state = self.n_paths, self._memories, self._modes
        _run(self.steps, np.array(spans, np.int64, order="C"), *state, draws, self._work, results)
        values = results.values.reshape(n_rows, n_kept, self.n_lanes)[..., : self.n_paths]
        return results.sums / self.n_paths, results.mode_counts / self.n_paths, values


def _in_lanes(values: np.ndarray) -> Array:
    """Return (S, N, n) as (groups, S, n, WIDTH). Copies of the last path fill the last group."""
    n_runs, n_paths, size = values.shape
    n_groups = -(-n_paths // WIDTH)
    paths = np.minimum(np.arange(n_groups * WIDTH), n_paths - 1)
    grouped = values[:, paths].reshape(n_runs, n_groups, WIDTH, size)
    return np.array(grouped.transpose(1, 0, 3, 2), float, order="C")
