"""The statistics of paths whose particles carry the state."""

import math

from jmls.compiler.jit import as_index, step
from jmls.compiler.small import (
    Small,
    add_corner,
    add_outer,
    copy,
    join,
)
from jmls.inference.particle.cloud import Cloud, mode_of, read_state
from jmls.inference.steps.gate import is_driven
from jmls.inference.steps.moments import Marginals, Sums
from jmls.inference.steps.tables import Tables
from jmls.inference.steps.tails import add_tail, has_tail, row_weight, tail_of
from jmls.inference.steps.variants import variant


@step
def _unweighted(
    model: Tables,
    where: tuple[int, int, int],
    row: tuple[Small, Small, Small],
    mass: float,
    sums: Sums,
) -> float:
    return mass


@step
def _weighted(
    model: Tables,
    where: tuple[int, int, int],
    row: tuple[Small, Small, Small],
    mass: float,
    sums: Sums,
) -> float:
    """Add `row` = (z, u, y) to the Student-t sums, and return `mass` times its E[λ]."""
    (t, pattern, mode), (z, u, y), weight = where, row, 1.0
    if has_tail(model, pattern):
        W, WC, WD = model.W[pattern, mode], model.WC[pattern, mode], model.WD[pattern, mode]
        noise, tail = W @ y - WD @ u - WC @ z, tail_of(model, pattern)
        weight = row_weight(tail, noise @ noise)
        add_tail(sums.tails[0], mass, weight, math.log(weight) + tail.log_gap)
    if len(sums.rows):
        add_corner(sums.rows[t, mode], (mass * weight) * z)
        sums.rows[t, mode, len(z)] += mass * weight
    return mass * weight


@step
def add_particle(
    model: Tables,
    data: tuple[int, Small, Small, Small],
    cloud: Cloud,
    t: int,
    link: tuple[int, int],
    mass: float,
    sums: Sums,
    marginals: Marginals,
) -> None:
    """Add one step of one path to the statistics. `link` is (ancestor or -1, particle)."""
    (pattern, y, u, u_before), (ancestor, particle) = data, link
    state, before = copy(model.m1), copy(model.m1)
    read_state(cloud, t, particle, state)
    mode, mode_before = mode_of(cloud, t, particle), len(model.A)
    xi = join(state, join(u, y))
    weighted = variant(model, _unweighted, _weighted)
    weight = weighted(model, (t, as_index(pattern), mode), (state, u, y), mass, sums)
    add_outer(sums.outputs[0, pattern, mode], xi, weight * xi)
    sums.counts[0, pattern, mode] += mass
    if ancestor >= 0:
        mode_before = mode_of(cloud, t - 1, ancestor)
        if sums.state_moves[t]:
            read_state(cloud, t - 1, ancestor, before)
            zeta = join(before, join(u_before, state))
            add_outer(sums.dynamics[0, mode], zeta, mass * zeta)
        else:
            sums.waits[0, mode] += mass
        if is_driven(model):
            sums.pairs[t, mode_before, mode] += mass
    sums.switches[0, mode_before, mode] += mass
    if len(marginals.modes):
        marginals.modes[t, mode] += mass
    if len(marginals.states):
        offset = state - marginals.centres[t]
        marginals.states[t, mode] += mass * state
        add_outer(marginals.squares[t], offset, mass * offset)
