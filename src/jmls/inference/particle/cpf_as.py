"""PSAEM's E-step: the conditional particle filter with ancestor sampling on (mode, state)."""

import numpy as np

from jmls.compiler.jit import ShapedKernel, as_index
from jmls.compiler.lanes import fill_uniform, largest, uniform
from jmls.compiler.small import Sizes, view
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
    write_state,
)
from jmls.inference.particle.particle_sums import add_particle
from jmls.inference.particle.rb_cpf_as import Settings
from jmls.inference.particle.sampling import build_guide, pick, pick_guided
from jmls.inference.steps.gate import drive
from jmls.inference.steps.moments import Marginals, Sums, bind_marginals, bind_sums
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind


@ShapedKernel
def sweep(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    settings: Settings,
    stream: np.ndarray,
    reference: tuple[np.ndarray, np.ndarray],
    cloud_arrays: Cloud,
    scratch_arrays: Scratch,
    sum_arrays: Sums,
    marginal_arrays: Marginals,
) -> bool:
    """Filter, add the weighted paths to the sums, and draw the next reference path."""
    nz, ny, nu = sizes
    model, sums = bind(tables, sizes), bind_sums(sum_arrays, sizes)
    cloud, scratch = bind_cloud(cloud_arrays, scratch_arrays, sizes)
    marginals = bind_marginals(marginal_arrays, sizes)
    y, u = view(series.y, (ny,)), view(series.u, (nu,))
    reference_modes, reference_states = reference[0], view(reference[1], (nz,))
    n, n_blocks, running_sums = settings.n_particles, len(cloud.modes[0]), scratch.running_sums[0]
    paths, slots, masses = scratch.indices[0], scratch.indices[1], scratch.masses

    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]
        for t in range(start, stop):
            u_before = u[max(t - 1, start)]
            if t > start:
                drive(model, view(series.drivers, ())[t])
                build_guide(running_sums, n, scratch.guide)
                fill_uniform(stream, scratch.uniforms)
                for i in range(n):
                    draw = scratch.uniforms[0, i]
                    cloud.ancestors[t, i] = pick_guided(running_sums, n, scratch.guide, draw)
                cloud.ancestors[t, n - 1] = n - 1
                mode, state = as_index(reference_modes[t]), reference_states[t]
                if settings.ancestor_sampling and backward_weights(
                    model, u_before, series.state_moves[t], cloud, scratch, t - 1, mode, state
                ):
                    cloud.ancestors[t, n - 1] = pick(scratch.running_sums[1], n, uniform(stream))
            propagate(model, series, u_before, stream, cloud, scratch, t, t == start, n)
            cloud.modes[t, 0, n - 1] = reference_modes[t]
            write_state(cloud, t, n - 1, reference_states[t])
            weigh(model, series.pattern[t], y[t], u[t], cloud, t)
            log_weights = cloud.log_weights[t]
            if not accumulate(log_weights, n_blocks, largest(log_weights), running_sums):
                return False

        drawn, n_paths = pick(running_sums, n, uniform(stream)), n
        for i in range(n):
            weight = (running_sums[i] - (running_sums[i - 1] if i else 0.0)) / running_sums[n - 1]
            paths[i], slots[i] = i, -1
            masses[i] = weight if settings.all_paths else 1.0 * (i == drawn)
        for t in range(stop - 1, start - 1, -1):
            reference_modes[t] = mode_of(cloud, t, drawn)
            read_state(cloud, t, drawn, reference_states[t])
            drawn = as_index(cloud.ancestors[t, drawn])
            data = series.pattern[t], y[t], u[t], u[max(t - 1, start)]
            n_merged = 0
            for i in range(n_paths):  # paths that meet in an ancestor go on as one
                particle, mass = paths[i], masses[i]
                ancestor = as_index(cloud.ancestors[t, particle])
                link = ancestor if t > start else -1, particle
                add_particle(model, data, cloud, t, link, mass, sums, marginals)
                if slots[ancestor] < 0:
                    slots[ancestor], paths[n_merged], masses[n_merged] = n_merged, ancestor, 0.0
                    n_merged += 1
                masses[slots[ancestor]] += mass
            n_paths = n_merged
            for i in range(n_paths):
                slots[paths[i]] = -1
    return True
