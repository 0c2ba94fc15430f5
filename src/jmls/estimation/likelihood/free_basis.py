"""Starts for constraints that pin the state's basis, such as a companion form.

Such constraints put walls between the optima, and EM cannot move a state that has no noise. So
the search first runs in a free basis, and its optimum is then brought into the required one.
"""

from dataclasses import replace
from functools import partial
from itertools import permutations

import numpy as np

from jmls.data.sequences import UNKNOWN_MODE
from jmls.estimation.likelihood.local import ScoredOptimum
from jmls.estimation.likelihood.moves import Move, Moves
from jmls.estimation.problem.basis import change_basis
from jmls.estimation.problem.problem import Problem
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array

_TRIES = 6
_MOST_EVALUATIONS = 60
_MOST_LABELLINGS = 6
# The data determine Q less well than the coefficients, and often not at all.
_WEIGHT_OF_NOISE = 0.03
# Of the bases that meet the constraints, prefer one in which the states are of unit size.
_WEIGHT_OF_SIZE = 1e-3


def with_free_basis(problem: Problem) -> Problem | None:
    """The problem without the fixed entries that pin the basis, or None if there are none."""
    values, nz = problem.constraints.values.copy(), problem.n_states
    AB, CD = values.AB, values.CD
    parts = [AB[..., :nz], *np.moveaxis(AB[..., nz:], 2, 0), CD[..., :nz], values.Q]
    pinning = [part for part in parts if not (np.isnan(part).all() or (part == 0).all())]
    if not nz or not pinning:
        return None
    for part in (*pinning, values.m1, values.P1):
        part[...] = np.nan
    return replace(problem, constraints=replace(problem.constraints, values=values))


def conforming_starts(
    problem: Problem, free: ScoredOptimum, rng: np.random.Generator
) -> list[Move]:
    """Starts near `free`: with one change of basis for all modes, and with one for each."""
    K = problem.n_modes
    if problem.constraints.modes_are_alike or (problem.rows.modes != UNKNOWN_MODE).any():
        orders = [np.arange(K)]
    elif K <= 3:
        orders = [np.array(order) for order in permutations(range(K))]
    else:
        orders = [np.arange(K), *(rng.permutation(K) for _ in range(_MOST_LABELLINGS - 1))]
    shares = free.masses.mean(axis=0)
    return [
        partial(_conformed, theta=free.theta.relabelled(order), shares=shares[order], apart=apart)
        for order in orders
        for apart in (False, True)[:K]
    ]


def _conformed(moves: Moves, theta: Parameters, shares: Array, apart: bool) -> Parameters:
    problem, nz = moves.problem, moves.problem.n_states
    guesses = np.zeros((_TRIES, nz, nz + problem.offsets))
    guesses[..., :nz] = np.linalg.qr(moves.rng.standard_normal((_TRIES, nz, nz)))[0]
    guesses[..., :nz] *= moves.rng.choice([-1, 1], (_TRIES, 1, nz))
    common = _best_change(problem, theta, shares, guesses)
    changed = _changed(theta, common)
    for mode, alone in enumerate(np.eye(problem.n_modes) if apart else ()):
        own = _changed(theta, _best_change(problem, theta, alone, [common, *guesses[:2]]))
        for name in ("AB", "Q", "CD"):
            getattr(changed, name)[mode] = getattr(own, name)[mode]
    return moves.local.projected(changed)


def _changed(theta: Parameters, change: Array) -> Parameters:
    """`change` is T, and then the shift as one more column if there are offsets."""
    nz = len(change)
    return change_basis(theta, change[:, :nz], change[:, nz:].sum(axis=1))


def _best_change(
    problem: Problem, theta: Parameters, shares: Array, guesses: Array | list[Array]
) -> Array:
    """The change of basis after which the modes, weighted by `shares`, need least correction."""
    from scipy.optimize import least_squares  # slow to import

    shape = guesses[0].shape

    def misfit(x: Array) -> Array:
        return _corrections(problem, theta, shares, x.reshape(1, *shape))[0]

    def jacobian(x: Array) -> Array:
        steps = 1e-7 * (1 + abs(x))
        points = np.vstack([x, x + np.diag(steps)]).reshape(-1, *shape)
        rows = _corrections(problem, theta, shares, points)
        return (rows[1:] - rows[0]).T / steps

    settings = {"method": "lm", "ftol": 1e-4, "max_nfev": _MOST_EVALUATIONS}
    fits = [least_squares(misfit, guess.ravel(), jacobian, **settings) for guess in guesses]
    return min(fits, key=lambda fit: fit.cost).x.reshape(shape)


def _corrections(problem: Problem, theta: Parameters, shares: Array, changes: Array) -> Array:
    """For each change of basis, how far the fixed entries would then be from their values.

    They are measured back in θ's own basis, so that shrinking the states gains nothing.
    """
    (nz, nx), values = theta.AB.shape[1:], problem.constraints.values
    forth = np.tile(np.eye(nx), (len(changes), 1, 1, 1))
    forth[:, 0, :nz, :nz] = changes[..., :nz]
    forth[:, 0, :nz, -1] += changes[..., nz:].sum(axis=-1)
    back = np.linalg.inv(forth)
    T, T_inverse = forth[..., :nz, :nz], back[..., :nz, :nz]
    shift = forth[..., :nz, :] * (np.arange(nx) >= nz)

    def gap(fixed: Array, changed: Array) -> Array:
        return np.where(np.isnan(fixed), 0.0, fixed - changed)

    noise_weights = _WEIGHT_OF_NOISE / np.einsum("kii->k", theta.Q)[:, None, None].clip(1e-12)
    by_mode = (
        T_inverse @ gap(values.AB, T @ theta.AB @ back + shift) @ forth,
        gap(values.CD, theta.CD @ back) @ forth,
        T_inverse @ gap(values.Q, T @ theta.Q @ T.mT) @ T_inverse.mT * noise_weights,
    )
    parts = [part * np.sqrt(shares)[:, None, None] for part in by_mode]
    parts += [_WEIGHT_OF_SIZE * changes, _WEIGHT_OF_SIZE * T_inverse]
    return np.hstack([part.reshape(len(changes), -1) for part in parts])
