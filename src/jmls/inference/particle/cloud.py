"""The bootstrap particle filter on mode and state together, which both baselines build on.

Particles sit in the lanes of vectors: particle i is lane `i % 8` of block `i // 8`.
"""

import math
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import as_index, step
from jmls.compiler.lanes import (
    LANES,
    WIDTH,
    exp,
    fill_normal,
    fill_uniform,
    largest,
    put_where,
)
from jmls.compiler.small import (
    Sizes,
    Small,
    add_outer,
    copy,
    view,
    zeros,
)
from jmls.inference.particle.sampling import allowed_mass, draw_allowed_mode, draw_mode
from jmls.inference.steps.gate import is_state_driven, log_state_factor, switch_law_at
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables
from jmls.inference.steps.tails import has_tail, log_falloff, tail_of
from jmls.inference.steps.variants import variant


class Cloud(NamedTuple):
    """The particles of every step."""

    states: Small  # (T, blocks, nz, 8)
    modes: Small  # (T, blocks, 8), as floats
    log_weights: Small  # (T, blocks, 8); -inf in the lanes beyond N
    ancestors: np.ndarray  # (T, 8 blocks)


class Scratch(NamedTuple):
    noise: Small  # (2 ceil(blocks nz / 2), 8)
    uniforms: Small  # (blocks, 8)
    logs: Small  # (blocks, 8)
    running_sums: Small  # (2, 8 blocks)
    masses: Small  # (8 blocks,)
    indices: np.ndarray  # (3, 8 blocks)
    guide: np.ndarray


def empty_cloud(n_steps: int, n_particles: int, nz: int) -> Cloud:
    n_blocks = -(-n_particles // WIDTH)
    shapes = (n_blocks, nz, WIDTH), (n_blocks, WIDTH), (n_blocks, WIDTH)
    states, modes, log_weights = (np.zeros((n_steps, *shape)) for shape in shapes)
    return Cloud(states, modes, log_weights, np.zeros((n_steps, n_blocks * WIDTH), np.uint32))


def empty_scratch(n_most: int, nz: int) -> Scratch:
    n_blocks = -(-n_most // WIDTH)
    n = n_blocks * WIDTH
    return Scratch(
        noise=np.zeros((-(-n_blocks * nz // 2) * 2, WIDTH)),
        uniforms=np.zeros((n_blocks, WIDTH)),
        logs=np.zeros((n_blocks, WIDTH)),
        running_sums=np.zeros((2, n)),
        masses=np.zeros(n),
        indices=np.zeros((3, n), int),
        guide=np.zeros(2 * n + 2, np.int32),
    )


@step
def bind_cloud(cloud: Cloud, scratch: Scratch, sizes: Sizes) -> tuple[Cloud, Scratch]:
    row = (LANES,)
    states = view(cloud.states, (sizes[0], LANES))
    vectors = view(scratch.noise, row), view(scratch.uniforms, row), view(scratch.logs, row)
    lists = view(scratch.running_sums, ()), view(scratch.masses, ())
    return (
        Cloud(states, view(cloud.modes, row), view(cloud.log_weights, row), cloud.ancestors),
        Scratch(*vectors, *lists, scratch.indices, scratch.guide),
    )


@step
def mode_of(cloud: Cloud, t: int, particle: int) -> int:
    # Rows are contiguous, so an index may run on from the first block into the others.
    return as_index(cloud.modes[t, 0, particle])


@step
def read_state(cloud: Cloud, t: int, particle: int, state: Small) -> None:
    for i in range(len(state)):
        state[i] = cloud.states[t, particle >> 3, i, particle & 7]


@step
def write_state(cloud: Cloud, t: int, particle: int, state: Small) -> None:
    for i in range(len(state)):
        cloud.states[t, particle >> 3, i, particle & 7] = state[i]


@step
def _to_running_sums(weights: Small, total: float, running_sums: Small, offset: int) -> float:
    # Summed apart from `total`, so that successive blocks overlap in the processor.
    partial = 0.0
    for lane in range(WIDTH):
        partial += weights[lane]
        running_sums[offset + lane] = total + partial
    return total + partial


@step
def accumulate(log_weights: Small, n_blocks: int, highest: float, running_sums: Small) -> bool:
    """Fill `running_sums` from the weights over exp(highest); return whether any is positive."""
    total = 0.0
    for block in range(n_blocks):
        weights = exp(log_weights[block] - highest)
        total = _to_running_sums(weights, total, running_sums, block * WIDTH)
    return total > 0.0


@step
def _add_to_lanes(block: Small, column: Small) -> None:
    add_outer(block, column, zeros((LANES,)) + 1.0)


@step
def _subtract_half_squares(log_weights: Small, residuals: Small) -> None:
    for row in range(len(residuals)):
        log_weights -= 0.5 * residuals[row] * residuals[row]


@step
def propagate(
    model: Tables,
    series: Series,
    u: Small,
    stream: np.ndarray,
    cloud: Cloud,
    scratch: Scratch,
    t: int,
    is_first: bool,
    n_particles: int,
) -> None:
    """Draw the modes and states of step t from the model, given `cloud.ancestors[t]`."""
    n_modes, states, state = len(model.A), cloud.states[t], copy(model.m1)
    fill_uniform(stream, scratch.uniforms)
    fill_normal(stream, scratch.noise)
    cloud.log_weights[t] = 0.0
    for lane in range(n_particles, len(states) * WIDTH):
        cloud.log_weights[t, 0, lane] = -math.inf
    restricted, moves = series.restricted[t], series.state_moves[t]
    for i in range(n_particles):
        before = n_modes
        if not is_first:
            ancestor = as_index(cloud.ancestors[t, i])
            before = mode_of(cloud, t - 1, ancestor)
            read_state(cloud, t - 1, ancestor, state)
            write_state(cloud, t, i, state)
        law, draw = switch_law_at(model, before, state), scratch.uniforms[0, i]
        if restricted:
            cloud.modes[t, 0, i] = draw_allowed_mode(law, series.allowed[t], draw)
            cloud.log_weights[t, 0, i] = math.log(allowed_mass(law, series.allowed[t]))
        else:
            cloud.modes[t, 0, i] = draw_mode(law, draw)
    for block in range(len(states)):
        _move(model, u, cloud.modes[t, block], scratch.noise, block, moves, states[block])


@step
def _move(
    model: Tables, u: Small, modes: Small, noise: Small, block: int, moves: bool, states: Small
) -> None:
    before, draws = copy(states), copy(states)
    for row in range(len(states)):
        draws[row] = noise[block * len(states) + row]
    if not moves:
        states[...] = model.P1_root.T @ draws
        _add_to_lanes(states, model.m1)
        return
    for mode in range(len(model.A)):
        _move_in_mode(model, mode, u, modes, before, draws, states)


@step
def _move_in_mode(
    model: Tables, mode: int, u: Small, modes: Small, before: Small, draws: Small, states: Small
) -> None:
    moved = model.A[mode] @ before + model.Q_root[mode].T @ draws
    _add_to_lanes(moved, model.B[mode] @ u)
    put_where(states, moved, modes, mode)


@step
def _gaussian_density(model: Tables, pattern: int, mode: int, residuals: Small, out: Small) -> None:
    out[...] = model.log_peak[pattern, mode]
    _subtract_half_squares(out, residuals)


@step
def _student_density(model: Tables, pattern: int, mode: int, residuals: Small, out: Small) -> None:
    if not has_tail(model, pattern):
        _gaussian_density(model, pattern, mode, residuals, out)
        return
    out[...] = 0.0
    _subtract_half_squares(out, residuals)
    tail = tail_of(model, pattern)
    for lane in range(WIDTH):
        out[lane] = model.log_peak[pattern, mode] + log_falloff(tail, -2.0 * out[lane])


@step
def _output_log_density(
    model: Tables, pattern: int, mode: int, y: Small, u: Small, states: Small, out: Small
) -> None:
    residuals = model.WC[pattern, mode] @ states
    _add_to_lanes(residuals, model.WD[pattern, mode] @ u - model.W[pattern, mode] @ y)
    variant(model, _gaussian_density, _student_density)(model, pattern, mode, residuals, out)


@step
def weigh(model: Tables, pattern: int, y: Small, u: Small, cloud: Cloud, t: int) -> None:
    """Multiply the weights of step t by the density of y[t]."""
    chosen, candidate = zeros((LANES,)), zeros((LANES,))
    for block in range(len(cloud.modes[t])):
        for mode in range(len(model.A)):
            _output_log_density(model, pattern, mode, y, u, cloud.states[t, block], candidate)
            put_where(chosen, candidate, cloud.modes[t, block], mode)
        cloud.log_weights[t, block] += chosen


@step
def _add_move_density(model: Tables, mode: int, gap: Small, states: Small, out: Small) -> None:
    residuals = model.A[mode] @ states
    _add_to_lanes(residuals, gap)
    _subtract_half_squares(out, model.Q_whitener[mode] @ residuals)


@step
def backward_weights(
    model: Tables,
    u: Small,
    moves: bool,
    cloud: Cloud,
    scratch: Scratch,
    t: int,
    mode: int,
    state: Small,
) -> bool:
    """Accumulate each weight at t times the density of a transition to (mode, state).

    The running sums go to `scratch.running_sums[1]`. Unless the state `moves` in that transition,
    only the switch counts. Return False if no weight is usable.
    """
    gap, log_density = model.B[mode] @ u - state, zeros((LANES,))
    n_blocks = len(cloud.modes[t])
    scratch.logs[...] = -math.inf
    for block in range(n_blocks):
        for left in range(len(model.A)):
            put_where(log_density, model.log_switch[left, mode], cloud.modes[t, block], left)
        if moves:
            _add_move_density(model, mode, gap, cloud.states[t, block], log_density)
        scratch.logs[block] = cloud.log_weights[t, block] + log_density
    if is_state_driven(model):
        before = copy(state)
        for i in range(n_blocks * WIDTH):
            if scratch.logs[0, i] > -math.inf:
                read_state(cloud, t, i, before)
                scratch.logs[0, i] += log_state_factor(model, mode_of(cloud, t, i), mode, before)
    return accumulate(scratch.logs, n_blocks, largest(scratch.logs), scratch.running_sums[1])
