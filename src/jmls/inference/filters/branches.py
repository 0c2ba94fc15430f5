"""One step of a Gaussian mixture filter, in which each parent branches into every mode."""

import math
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import step
from jmls.compiler.small import Sizes, Small, add_outer, view
from jmls.inference.steps.gate import drive, predict_switched, switch_law
from jmls.inference.steps.kalman import Correction, Gaussian, begin, condition
from jmls.inference.steps.series import Series
from jmls.inference.steps.tables import Tables


class Gaussians(NamedTuple):
    """Weighted Gaussians, sorted by their mode, then by the mode before that, and so on."""

    weights: Small
    modes: np.ndarray
    means: Small
    covariances: Small


class Branches(NamedTuple):
    """The children of one step's parents."""

    components: Gaussians
    parent: np.ndarray
    exponents: Small  # the density of y[t] is exp(exponent) times a factor kept in the weight
    laws: Small  # (parents, K): the law of each parent's next mode


class Mixtures(NamedTuple):
    """The weight, mean and weighted scatter of a mode's branches, for each step and mode."""

    weights: Small
    means: Small
    scatters: Small


def empty_components(n: int, nz: int) -> Gaussians:
    return Gaussians(np.zeros(n), np.zeros(n, np.int64), np.zeros((n, nz)), np.zeros((n, nz, nz)))


def empty_branches(n_parents: int, n_modes: int, nz: int) -> Branches:
    n = n_parents * n_modes
    laws = np.zeros((n_parents, n_modes))
    return Branches(empty_components(n, nz), np.zeros(n, np.int64), np.zeros(n), laws)


def empty_mixtures(n_steps: int, n_modes: int, nz: int) -> Mixtures:
    return Mixtures(*(np.zeros((n_steps, n_modes, *[nz] * rank)) for rank in range(3)))


@step
def bind_components(arrays: Gaussians, sizes: Sizes) -> Gaussians:
    nz = sizes[0]
    means, covariances = view(arrays.means, (nz,)), view(arrays.covariances, (nz, nz))
    return Gaussians(view(arrays.weights, ()), arrays.modes, means, covariances)


@step
def bind_branches(arrays: Branches, sizes: Sizes) -> Branches:
    components = bind_components(arrays.components, sizes)
    return Branches(components, arrays.parent, view(arrays.exponents, ()), view(arrays.laws, ()))


@step
def bind_mixtures(arrays: Mixtures, sizes: Sizes) -> Mixtures:
    nz = sizes[0]
    means, scatters = view(arrays.means, (nz,)), view(arrays.scatters, (nz, nz))
    return Mixtures(view(arrays.weights, ()), means, scatters)


@step
def component(components: Gaussians, i: int) -> Gaussian:
    return Gaussian(components.means[i], components.covariances[i])


@step
def copy_component(source: Gaussians, i: int, target: Gaussians, j: int) -> None:
    target.weights[j], target.modes[j] = source.weights[i], source.modes[i]
    target.means[j] = source.means[i]
    target.covariances[j] = source.covariances[i]


@step
def mix_in(mixtures: Mixtures, t: int, mode: int, weight: float, state: Gaussian) -> None:
    """Add a weighted Gaussian to the mixture of `mode` at step t.

    It uses Welford's update, which keeps the spread accurate when the mean is far from 0.
    """
    mixtures.weights[t, mode] += weight
    share = weight / mixtures.weights[t, mode]
    gap = state.mean - mixtures.means[t, mode]
    mixtures.means[t, mode] += share * gap
    mixtures.scatters[t, mode] += weight * state.covariance
    add_outer(mixtures.scatters[t, mode], gap, weight * (1.0 - share) * gap)


@step
def branch_out(
    model: Tables,
    data: tuple[Series, Small, Small],
    t: int,
    parents: tuple[Gaussians, int],
    branches: Branches,
    correction: Correction,
    predicted: Mixtures,
) -> int:
    """Run each parent through each mode that it can take, and return the number of branches.

    The first step of a sequence has no parents. The predictions are added to `predicted`, unless it
    has no rows.
    """
    series, y, u = data
    (old, n_parents), new, n_modes, n = parents, branches.components, len(model.A), 0
    exponent, shrink = 0.0, 1.0
    drive(model, view(series.drivers, ())[t])
    for i in range(max(n_parents, 1)):
        before = old.modes[i] if n_parents else n_modes
        branches.laws[i] = switch_law(model, before, component(old, i))
    for mode in range(n_modes):
        for i in range(max(n_parents, 1) if series.allowed[t, mode] else 0):
            prior = branches.laws[i, mode]
            prior *= old.weights[i] if n_parents else 1.0
            if prior == 0.0:
                continue
            state = component(new, n)
            if series.state_moves[t]:
                predict_switched(model, old.modes[i], mode, u[t - 1], component(old, i), state)
            else:
                begin(model, state)
            if len(predicted.weights):
                mix_in(predicted, t, mode, prior, state)
            # Without a state, all branches into a mode have one density.
            if len(state.mean) or n == 0 or new.modes[n - 1] != mode:
                exponent, shrink = condition(
                    model, series.pattern[t], mode, y[t], u[t], state, correction
                )
            branches.exponents[n] = exponent
            new.weights[n], new.modes[n], branches.parent[n] = prior * math.sqrt(shrink), mode, i
            n += 1
    return n


@step
def weigh_branches(branches: Branches, n: int, t: int, filtered: Mixtures) -> float:
    """Normalise the weights, and return the log density of y[t] (not finite on overflow).

    The branches are added to `filtered`, unless it has no rows.
    """
    new, highest, total = branches.components, -math.inf, 0.0
    for i in range(n):
        highest = max(highest, branches.exponents[i])
    for i in range(n):
        gap = branches.exponents[i] - highest
        new.weights[i] *= 0.0 if gap < -600.0 else math.exp(gap)
        total += new.weights[i]
    for i in range(n):
        new.weights[i] /= total
        if len(filtered.weights) and new.weights[i] > 0.0:
            mix_in(filtered, t, new.modes[i], new.weights[i], component(new, i))
    return highest + math.log(total)
