"""Algorithm 2: the Rao-Blackwellised conditional particle filter with ancestor sampling.

Particles with the same ancestor and the same mode have the same Kalman filter, so they share one
node of a tree, and the node counts them. The draws have the law that the paper gives them. While
all particles agree, a step is one Kalman update with no weights to compute.
"""

import math
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import ShapedKernel, as_index, step
from jmls.compiler.lanes import uniform
from jmls.compiler.small import Sizes, Small, view
from jmls.inference.particle.backward_information import Information, future_density, step_back
from jmls.inference.particle.sampling import (
    FEW,
    allowed_mass,
    build_guide,
    draw_allowed_mode,
    draw_mode,
    pick,
    pick_guided,
)
from jmls.inference.steps.gate import drive, is_driven, predict_switched
from jmls.inference.steps.kalman import Correction, Gaussian, begin, condition
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind


class Tree(NamedTuple):
    """The particles' histories. The nodes of step t are `first[t]` up to `first[t + 1]`."""

    first: np.ndarray
    parent: np.ndarray  # counted from the first node of the step before
    mode: np.ndarray
    mean: Small
    covariance: Small
    gain: Small
    pull: Small
    precision: Small
    final_weights: Small  # (sequences, N)


class Workspace(NamedTuple):
    Omega: Small  # (T, nz, nz)
    lam: Small  # (T, nz)
    weights: Small  # (6, N): one row for each name at the top of `sweep`
    child: np.ndarray  # (N K,): the node that (ancestor, mode) has become in this step, or -1
    guide: np.ndarray
    proposal: Small  # (K + 1, K): the laws that modes are drawn from; in the paper, `switch`
    mode_weights: Small  # (T, K) factors on those laws, or no rows


class Settings(NamedTuple):
    n_particles: int
    ancestor_sampling: bool
    all_paths: bool  # if False, the drawn path gets all the final weight
    exploration: float = 0.0  # the share of proposals that are spread evenly


@step
def bind_tree(tree: Tree, sizes: Sizes) -> Tree:
    nz, ny, _ = sizes
    return Tree(
        tree.first,
        tree.parent,
        tree.mode,
        view(tree.mean, (nz,)),
        view(tree.covariance, (nz, nz)),
        view(tree.gain, (ny, nz)),
        view(tree.pull, (ny,)),
        view(tree.precision, (ny,)),
        view(tree.final_weights, ()),
    )


@step
def state_of(tree: Tree, node: int) -> Gaussian:
    return Gaussian(tree.mean[node], tree.covariance[node])


@step
def correction_of(tree: Tree, node: int) -> Correction:
    return Correction(tree.gain[node], tree.pull[node], tree.precision[node])


@step
def _accumulate(exponents: Small, factors: Small, n: int, running_sums: Small) -> bool:
    """Fill `running_sums` from `factors * exp(exponents)`, rescaled.

    Return False if no weight is usable.
    """
    highest = -math.inf
    for i in range(n):
        highest = max(highest, exponents[i])
    total = 0.0
    for i in range(n):
        gap = exponents[i] - highest
        # Beyond this gap a weight is below the resolution of a uniform draw.
        total += factors[i] * (1.0 if gap == 0.0 else 0.0 if gap < -90.0 else math.exp(gap))
        running_sums[i] = total
    return 0.0 < total < math.inf


@step
def _set_proposal(switch: Small, exploration: float, proposal: Small) -> None:
    """Set `proposal` to `switch`, mixed with a uniform law over the possible modes."""
    for before in range(len(switch)):
        law, n_possible = switch[before], 0
        for mode in range(len(law)):
            n_possible += law[mode] > 0.0
        for mode in range(len(law)):
            even = (law[mode] > 0.0) / n_possible
            proposal[before, mode] = law[mode] + exploration * (even - law[mode])


@step
def _weigh_proposal(weights: Small, proposal: Small) -> None:
    """Multiply each law by the modes' `weights`, and make it sum to 1 again."""
    for before in range(len(proposal)):
        law = proposal[before]
        scale = 1.0 / (law @ weights)
        for mode in range(len(law)):
            law[mode] *= weights[mode] * scale


@ShapedKernel
def sweep(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    settings: Settings,
    stream: np.ndarray,
    reference: np.ndarray,
    tree_arrays: Tree,
    work: Workspace,
) -> bool:
    """Grow the tree, and replace `reference` by a draw from it.

    Return False if the weights overflow. The line numbers in the comments are those of Algorithm 2.
    """
    nz, ny, nu = sizes
    model, tree = bind(tables, sizes), bind_tree(tree_arrays, sizes)
    y, u = view(series.y, (ny,)), view(series.u, (nu,))
    Omega, lam = view(work.Omega, (nz, nz)), view(work.lam, (nz,))
    proposal, rows = view(work.proposal, ()), view(work.weights, ())
    exponents, factors, sums = rows[0], rows[1], rows[2]  # weight = factor * exp(exponent)
    as_exponents, as_factors, as_sums = rows[3], rows[4], rows[5]
    n_modes, n_particles = len(model.A), settings.n_particles
    n_free = n_particles - 1
    samples_ancestors = settings.ancestor_sampling and n_modes > 1

    drivers, mode_weights, end = view(series.drivers, ()), view(work.mode_weights, ()), 0
    is_weighted = len(mode_weights) > 0
    _set_proposal(model.switch, settings.exploration, proposal)
    for sequence in range(len(series.bounds) - 1):
        start, stop = series.bounds[sequence], series.bounds[sequence + 1]

        if samples_ancestors:  # line 2
            Omega[stop - 1] = 0.0
            lam[stop - 1] = 0.0
            for t in range(stop - 1, start, -1):
                later, earlier = (
                    Information(Omega[t], lam[t]),
                    Information(Omega[t - 1], lam[t - 1]),
                )
                step_back(
                    model, series.pattern[t], reference[t], y[t], u[t], u[t - 1], later, earlier
                )
                if not series.state_moves[t]:
                    earlier.Omega[...] = 0.0
                    earlier.lam[...] = 0.0

        parents, n_parents, reference_node = end, 1, 0
        for t in range(start, stop):
            first = end
            tree.first[t] = first
            restricted = series.restricted[t]
            if is_driven(model):
                drive(model, drivers[t])
            if is_driven(model) or is_weighted:
                _set_proposal(model.switch, settings.exploration, proposal)
            if is_weighted:
                _weigh_proposal(mode_weights[t], proposal)

            if n_parents > 1:
                if not _accumulate(exponents, factors, n_parents, sums):
                    return False
                if n_parents > FEW:
                    build_guide(sums, n_parents, work.guide)
                if samples_ancestors:  # lines 9 and 10
                    information = Information(Omega[t - 1], lam[t - 1])
                    for i in range(n_parents):
                        log_switch = model.log_switch[tree.mode[parents + i], reference[t]]
                        exponent, shrink = future_density(state_of(tree, parents + i), information)
                        as_exponents[i] = exponents[i] + log_switch + exponent
                        as_factors[i] = factors[i] * math.sqrt(shrink)
                    if _accumulate(as_exponents, as_factors, n_parents, as_sums):
                        reference_node = pick(as_sums, n_parents, uniform(stream))

            for particle in range(n_particles):
                if particle == n_free:  # line 3
                    ancestor, mode = reference_node, as_index(reference[t])
                else:  # lines 7 and 8; at the first step, line 1
                    if n_parents == 1:
                        ancestor = 0
                    elif n_parents <= FEW:
                        ancestor = pick(sums, n_parents, uniform(stream))
                    else:
                        ancestor = pick_guided(sums, n_parents, work.guide, uniform(stream))
                    law = proposal[tree.mode[parents + ancestor] if t > start else n_modes]
                    if restricted:
                        mode = draw_allowed_mode(law, series.allowed[t], uniform(stream))
                    else:
                        mode = draw_mode(law, uniform(stream))
                node = as_index(work.child[ancestor * n_modes + mode])
                if node < 0:  # line 11
                    node = end - first
                    work.child[ancestor * n_modes + mode] = node
                    tree.parent[end], tree.mode[end], factors[node] = ancestor, mode, 0.0
                    end += 1
                factors[node] += 1.0
                if particle == n_free:
                    reference_node = node

            for node in range(first, end):  # lines 13 and 14
                ancestor, mode = as_index(tree.parent[node]), as_index(tree.mode[node])
                work.child[ancestor * n_modes + mode] = -1
                state = state_of(tree, node)
                parent = parents + ancestor
                before = as_index(tree.mode[parent]) if t > start else n_modes
                if series.state_moves[t]:
                    predict_switched(model, before, mode, u[t - 1], state_of(tree, parent), state)
                else:
                    begin(model, state)
                exponents[node - first], shrink = condition(
                    model, series.pattern[t], mode, y[t], u[t], state, correction_of(tree, node)
                )
                if end - first > 1:
                    factor = math.sqrt(shrink) * (
                        model.switch[before, mode] / proposal[before, mode]
                    )
                    if restricted:
                        factor *= allowed_mass(proposal[before], series.allowed[t])
                    factors[node - first] *= factor
            parents, n_parents = first, end - first

        tree.first[stop] = end
        if not _accumulate(exponents, factors, n_parents, sums):
            return False
        drawn = pick(sums, n_parents, uniform(stream))  # line 19
        for i in range(n_parents):
            weight = (sums[i] - (sums[i - 1] if i else 0.0)) / sums[n_parents - 1]
            tree.final_weights[sequence, i] = weight if settings.all_paths else 1.0 * (i == drawn)
        for t in range(stop - 1, start - 1, -1):
            node = tree.first[t] + drawn
            reference[t], drawn = tree.mode[node], tree.parent[node]
    return True
