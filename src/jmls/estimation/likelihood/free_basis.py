"""Starts for constraints that pin the state's basis, such as a companion form.

Such constraints make it hard to get from one optimum to another, and EM cannot move a state that
has no noise. So the search first runs in a free basis, and its optimum is then brought into the
required one.
"""

from dataclasses import replace
from functools import partial
from itertools import permutations

import numpy as np

from jmls.data.sequences import UNKNOWN_MODE
from jmls.estimation.likelihood.local import ScoredOptimum
from jmls.estimation.likelihood.moves import Move, Moves
from jmls.estimation.problem.basis import (
    change_basis,
    matching_change,
    random_changes,
    split_change,
)
from jmls.estimation.problem.constraints import pins_basis, state_blocks
from jmls.estimation.problem.problem import Problem
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array

_MOST_LABELLINGS = 6  # all those of three modes


def with_free_basis(problem: Problem) -> Problem | None:
    """Return the problem without the fixed entries that pin the basis; None if it has none."""
    values = problem.constraints.values.copy()
    pinning = [part for part in state_blocks(values) if pins_basis(part)]
    if not pinning:
        return None
    for part in (*pinning, values.m1, values.P1):
        part[...] = np.nan
    return replace(problem, constraints=replace(problem.constraints, values=values))


def conforming_starts(
    problem: Problem, free: ScoredOptimum, rng: np.random.Generator
) -> list[Move]:
    """Return starts that are near the unconstrained optimum `free` and meet the constraints.

    Each labelling of the modes gives two: one with a common change of basis, and one with a change
    for each mode.
    """
    K = problem.n_modes
    if problem.constraints.modes_are_alike or (problem.rows.modes != UNKNOWN_MODE).any():
        orders = [np.arange(K)]
    elif K <= 3:
        orders = [np.array(order) for order in permutations(range(K))]
    else:
        orders = [np.arange(K), *(rng.permutation(K) for _ in range(_MOST_LABELLINGS - 1))]
    shares = free.masses.mean(axis=0)
    choices = (False, True) if K > 1 else (False,)
    return [
        partial(_conformed, theta=free.theta.relabelled(order), shares=shares[order], apart=apart)
        for order in orders
        for apart in choices
    ]


def _conformed(moves: Moves, theta: Parameters, shares: Array, apart: bool) -> Parameters:
    problem, values = moves.problem, moves.problem.constraints.values
    guesses = random_changes(moves.rng, problem.n_states, problem.offsets)
    common = matching_change(theta, values, shares, guesses)
    changed = change_basis(theta, *split_change(common))
    if apart:
        for mode, alone in enumerate(np.eye(problem.n_modes)):
            own = matching_change(theta, values, alone, [common, *guesses[:2]])
            changed.copy_mode(mode, mode, source=change_basis(theta, *split_change(own)))
    return moves.local.projected(changed)
