"""The loop of the discrete filter: branch, weigh and reduce, with a record for the smoother."""

import math
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import ShapedKernel
from jmls.compiler.lanes import uniform
from jmls.compiler.small import Sizes, view, zeros
from jmls.inference.filters.branches import (
    Branches,
    Gaussians,
    Mixtures,
    bind_branches,
    bind_components,
    bind_mixtures,
    branch_out,
    copy_component,
    empty_components,
    weigh_branches,
)
from jmls.inference.filters.reduction import Limits, Merger, merge_alike, resample
from jmls.inference.steps.kalman import Correction
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables, bind


class MergedLattice(NamedTuple):
    """A record of the merging, for the smoother. Its steps count from the first one recorded."""

    nodes: Gaussians  # the parents of the first step, then the components that each step kept
    first_node: np.ndarray  # step i has the nodes from first_node[i + 1] up to first_node[i + 2]
    first_link: np.ndarray  # and the links from first_link[i] up to first_link[i + 1]
    ends: np.ndarray  # (links, 2): a branch's parent and node, each counted within its step
    shares: np.ndarray  # (links,): the branch's share of that node's weight


class FilterState(NamedTuple):
    """The state that lets a run continue from where it stopped."""

    branches: Branches
    merger: Merger  # its merged components are the parents of the next step
    counts: np.ndarray  # (2,): the numbers of those parents and of the last step's branches
    stream: np.ndarray  # empty when merging


class Outputs(NamedTuple):
    """The arrays that `run_filter` fills. It skips the mixtures or lattice if they have no rows."""

    log_densities: np.ndarray
    predicted: Mixtures
    filtered: Mixtures
    lattice: MergedLattice


def empty_lattice(n_steps: int, n_nodes: int, n_modes: int, nz: int) -> MergedLattice:
    firsts, n_links = np.zeros((2, n_steps + 2), np.int64), n_nodes * n_modes
    ends, shares = np.zeros((n_links, 2), np.int32), np.zeros(n_links)
    return MergedLattice(empty_components(n_nodes, nz), firsts[0], firsts[1], ends, shares)


@ShapedKernel
def run_filter(
    sizes: Sizes,
    tables: Tables,
    series: Series,
    span: tuple[int, int],
    limits: Limits,
    work: FilterState,
    outputs: Outputs,
) -> int:
    """Filter the steps in `span`, or as many as the lattice holds, and return the next step.

    After an overflow it returns -1 and keeps the parents.
    """
    nz, ny, nu = sizes
    model, data = bind(tables, sizes), (series, view(series.y, (ny,)), view(series.u, (nu,)))
    log_densities, lattice = outputs.log_densities, outputs.lattice
    predicted = bind_mixtures(outputs.predicted, sizes)
    filtered = bind_mixtures(outputs.filtered, sizes)
    branches, nodes = bind_branches(work.branches, sizes), bind_components(lattice.nodes, sizes)
    kept, new = bind_components(work.merger.merged, sizes), branches.components
    merger = Merger(kept, work.merger.target, work.merger.tolerance)
    correction = Correction(zeros((ny, nz)), zeros((ny,)), zeros((ny,)))
    counts, sequence, n_nodes, n_links = work.counts, 0, 0, 0

    for t in range(span[0], span[1] + 1):
        if len(nodes.weights):
            for i in range(counts[0]):
                copy_component(kept, i, nodes, n_nodes + i)
            n_nodes += counts[0]
            lattice.first_node[t - span[0] + 1], lattice.first_link[t - span[0]] = n_nodes, n_links
            if n_nodes + 2 * len(branches.laws) > len(nodes.weights):
                return t
        if t == span[1]:
            break
        while series.bounds[sequence + 1] <= t:
            sequence += 1
        age = t - series.bounds[sequence]
        parents = kept, counts[0] if age else 0
        n = branch_out(model, data, t, parents, branches, correction, predicted)
        log_densities[t] = weigh_branches(branches, n, t, filtered)
        if not abs(log_densities[t]) < math.inf:
            return -1
        counts[1] = n
        if not len(work.stream):
            counts[0] = merge_alike(new, n, age, limits, merger)
        elif t + 1 < series.bounds[sequence + 1]:
            counts[0] = resample(new, n, uniform(work.stream), limits.room, kept)
        if len(nodes.weights):
            for i in range(n):
                node = merger.target[i]
                if node >= 0:
                    lattice.ends[n_links, 0], lattice.ends[n_links, 1] = branches.parent[i], node
                    lattice.shares[n_links] = new.weights[i] / kept.weights[node]
                    n_links += 1
    return span[1]
