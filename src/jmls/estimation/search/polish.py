"""From the top of the collapsed filter's likelihood toward the top of the exact one.

Where modes are hard to tell apart, or the model suits the data poorly, merging all paths of a mode
shifts the optimum. RB-PSAEM has no such bias, so it takes over for as long as it gains.
"""

from collections.abc import Callable, Sequence

import numpy as np

from jmls.estimation.climb.quasi_newton import Summit, objective
from jmls.estimation.em.algorithm3 import run_em, step_sizes
from jmls.estimation.methods import METHODS
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.workers import Workers
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.filters.discrete_filter import DiscreteFilter
from jmls.inference.particle.samplers import (
    EXPLORATION,
    RaoBlackwellisedSampler,
)
from jmls.inference.steps.parameters import Parameters
from jmls.model.features import Feature, why_not
from jmls.support.errors import DivergenceError

# Two likelihoods that differ by less than this have all but the same top.
_HARMLESS_GAP = 5.0
_SMOOTHER_PARTICLES = 8
# A round has about this many steps of data in all, within these numbers of iterations.
_ROUND_STEPS, _ROUND_ITERATIONS = 400_000, (20, 400)
_LEAST_GAIN = 1.0


def _judged(problem: Problem, theta: Parameters) -> float:
    """The objective by the filter that keeps unlike paths apart. It draws no random numbers."""
    judge = DiscreteFilter(problem.series, problem.n_states)
    return judge.run(theta, np.random.default_rng(0)) + problem.log_prior(theta)


def _can_be_polished(problem: Problem) -> bool:
    is_approximate = Feature.STATE | Feature.HIDDEN_MODES in problem.features
    return is_approximate and not why_not(METHODS["rb-psaem"].refusals, problem.features)


def vetted(problem: Problem, ranked: Sequence[Parameters], workers: Workers) -> int:
    """Which θ to go on with: the first, unless the collapsed filter flatters it most."""
    if len(ranked) == 1 or not _can_be_polished(problem):
        return 0
    collapsed, first = (
        CollapsedFilter(problem.series, problem.n_states),
        _judged(problem, ranked[0]),
    )
    if first > objective(problem, collapsed, ranked[0]) - _HARMLESS_GAP:
        return 0
    return int(np.argmax([first, *workers.map(lambda theta: _judged(problem, theta), ranked[1:])]))


def polish(
    problem: Problem,
    top: Summit,
    n_iterations: int,
    rng: np.random.Generator,
    watch: Callable[[int, Parameters], None],
) -> Summit:
    """`top`, or a θ that the finer filter finds likelier. Its iterations count from 0."""
    series, n_states = problem.series, problem.n_states
    if not (n_iterations and _can_be_polished(problem)):
        return Summit(top.theta, top.height, 0, top.converged)
    theta, height = top.theta, _judged(problem, top.theta)
    if abs(height - top.height) < _HARMLESS_GAP:
        return Summit(theta, height, 0, top.converged)

    sampler = RaoBlackwellisedSampler(
        series, n_states, rng, _SMOOTHER_PARTICLES, exploration=EXPLORATION
    )
    per_round = int(np.clip(_ROUND_STEPS / len(series.y), *_ROUND_ITERATIONS))
    for done in range(0, n_iterations, per_round):
        gammas = step_sizes(min(per_round, n_iterations - done), 0.7, 0.7)
        try:
            candidate = run_em(problem, sampler, theta, gammas).theta
        except DivergenceError:
            return Summit(theta, height, done, top.converged)
        gain = _judged(problem, candidate) - height
        if gain > 0:
            theta, height = candidate, height + gain
            watch(done + len(gammas), theta)
        if not gain > _LEAST_GAIN:
            return Summit(theta, height, done + len(gammas) * (gain > 0), top.converged)
    return Summit(theta, height, n_iterations)
