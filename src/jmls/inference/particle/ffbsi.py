"""PSEM's E-step: a forward particle filter, then backward simulation by rejection sampling."""

import math

import numpy as np

from jmls.compiler.jit import ShapedKernel, as_index, step
from jmls.compiler.lanes import WIDTH, exp, fill_uniform, largest, uniform
from jmls.compiler.small import Sizes, Small, copy, view, zeros
from jmls.inference.particle.cloud import (
    Cloud,
    Scratch,
    accumulate,
    backward_weights,
    bind_cloud,
    mode_of,
    propagate,
    read_state,
    weigh,
)
from jmls.inference.particle.particle_sums import add_particle
from jmls.inference.particle.sampling import build_guide, pick, pick_guided
from jmls.inference.steps.gate import drive, is_driven, is_state_driven, log_state_factor
from jmls.inference.steps.moments import Marginals, Sums, bind_marginals, bind_sums
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind


@step
def _resample_systematically(running_sums: Small, n: int, offset: float, out: np.ndarray) -> None:
    """Write `n` ancestors to `out` by systematic resampling.

    It marks where each particle's offspring begin and then fills the gaps, which avoids
    mispredicted branches.
    """
    scale = n / running_sums[n - 1]
    for i in range(n):
        out[i] = 0
    for i in range(n - 1):
        begins = as_index(running_sums[i] * scale + offset)
        if begins < n:
            out[begins] = i + 1
    latest = np.uint32(0)
    for i in range(n):
        latest = max(latest, out[i])
        out[i] = latest


@step
def _set_bounds(model: Tables, bounds: Small) -> None:
    """Set `bounds` to an upper bound on the log probability of a switch into each mode."""
    bounds[...] = 0.0 if is_state_driven(model) else -math.inf
    for before in range(len(bounds)):
        for mode in range(len(bounds)):
            bounds[mode] = max(bounds[mode], model.log_switch[before, mode])


@step
def _log_acceptance(
    model: Tables, u: Small, cloud: Cloud, t: int, candidate: int, successor: int, bounds: Small
) -> float:
    """Return the log density of a transition from step t, minus its upper bound."""
    before, state, mode = copy(model.m1), copy(model.m1), mode_of(cloud, t + 1, successor)
    read_state(cloud, t, candidate, before)
    read_state(cloud, t + 1, successor, state)
    noise = model.Q_whitener[mode] @ (state - model.A[mode] @ before - model.B[mode] @ u)
    left = mode_of(cloud, t, candidate)
    log_switch = model.log_switch[left, mode] + log_state_factor(model, left, mode, before)
    return log_switch - bounds[mode] - 0.5 * (noise @ noise)


@step
def _draw_predecessors(
    model: Tables,
    u: Small,
    moves: bool,
    cloud: Cloud,
    scratch: Scratch,
    stream: np.ndarray,
    t: int,
    counts: tuple[int, int],
    bounds: Small,
) -> bool:
    """Draw a predecessor at t into `indices[1]` for each particle at t + 1 in `indices[0]`."""
    n, n_pending = counts
    successors, drawn, pending = scratch.indices[0], scratch.indices[1], scratch.indices[2]
    running_sums, state = scratch.running_sums[0], copy(model.m1)
    for path in range(n_pending):
        pending[path] = path
    # Stop when the tries have cost about as much as weighing all particles.
    if moves:
        for _ in range(2 + n // 4):
            for j in range(n_pending):
                path = pending[j]
                drawn[path] = pick_guided(running_sums, n, scratch.guide, uniform(stream))
                log_ratio = _log_acceptance(
                    model, u, cloud, t, drawn[path], successors[path], bounds
                )
                scratch.logs[0, j] = log_ratio
            for block in range((n_pending + WIDTH - 1) // WIDTH):
                fill_uniform(stream, scratch.uniforms[block])
                scratch.uniforms[block] -= exp(scratch.logs[block])
            n_rejected = 0
            for j in range(n_pending):
                pending[n_rejected] = pending[j]
                n_rejected += scratch.uniforms[0, j] >= 0.0
            n_pending = n_rejected
            if n_pending == 0:
                break
    weighed = -1
    for j in range(n_pending):
        successor = successors[pending[j]]
        if successor != weighed:
            read_state(cloud, t + 1, successor, state)
            mode, weighed = mode_of(cloud, t + 1, successor), successor
            if not backward_weights(model, u, moves, cloud, scratch, t, mode, state):
                return False
        drawn[pending[j]] = pick(scratch.running_sums[1], n, uniform(stream))
    return True


@ShapedKernel
def sweep(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    counts: tuple[int, int],
    stream: np.ndarray,
    first_path: np.ndarray,
    cloud_arrays: Cloud,
    scratch_arrays: Scratch,
    sum_arrays: Sums,
    marginal_arrays: Marginals,
) -> bool:
    """Filter with N particles, and add M backward trajectories to the sums; `counts` is (N, M).

    `first_path` gets the modes of the first trajectory.
    """
    _, ny, nu = sizes
    model, sums = bind(tables, sizes), bind_sums(sum_arrays, sizes)
    cloud, scratch = bind_cloud(cloud_arrays, scratch_arrays, sizes)
    marginals = bind_marginals(marginal_arrays, sizes)
    y, u = view(series.y, (ny,)), view(series.u, (nu,))
    (n, n_paths), n_blocks, running_sums = counts, len(cloud.modes[0]), scratch.running_sums[0]
    particles, predecessors = scratch.indices[0], scratch.indices[1]
    bounds, drivers = zeros((len(model.A),)), view(series.drivers, ())
    _set_bounds(model, bounds)

    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        for t in range(start, stop):
            if t > start:
                drive(model, drivers[t])
                _resample_systematically(running_sums, n, uniform(stream), cloud.ancestors[t])
            propagate(model, series, u[max(t - 1, start)], stream, cloud, scratch, t, t == start, n)
            weigh(model, series.pattern[t], y[t], u[t], cloud, t)
            log_weights = cloud.log_weights[t]
            if not accumulate(log_weights, n_blocks, largest(log_weights), running_sums):
                return False

        build_guide(running_sums, n, scratch.guide)
        for path in range(n_paths):
            particles[path] = pick_guided(running_sums, n, scratch.guide, uniform(stream))
        for t in range(stop - 1, start - 1, -1):
            u_before, moves = u[max(t - 1, start)], series.state_moves[t]
            if t > start:
                if is_driven(model):
                    drive(model, drivers[t])
                    _set_bounds(model, bounds)
                log_weights = cloud.log_weights[t - 1]
                accumulate(log_weights, n_blocks, largest(log_weights), running_sums)
                build_guide(running_sums, n, scratch.guide)
                if not _draw_predecessors(
                    model, u_before, moves, cloud, scratch, stream, t - 1, counts, bounds
                ):
                    return False
            first_path[t] = mode_of(cloud, t, particles[0])
            data = series.pattern[t], y[t], u[t], u_before
            for path in range(n_paths):
                link = predecessors[path] if t > start else -1, particles[path]
                add_particle(model, data, cloud, t, link, 1.0 / n_paths, sums, marginals)
                particles[path] = predecessors[path]
    return True
