"""Refining the optimum of the collapsed filter's likelihood toward that of the exact one.

Where modes are hard to tell apart, or the model suits the data poorly, merging all paths of a mode
shifts the optimum. RB-PSAEM has no such bias, so it takes over for as long as it gains.
"""

from collections.abc import Callable, Sequence

import numpy as np

from jmls.estimation.em.algorithm3 import run_em
from jmls.estimation.em.step_sizes import step_sizes
from jmls.estimation.gradient.quasi_newton import Optimum
from jmls.estimation.likelihood import tuning
from jmls.estimation.methods import METHODS
from jmls.estimation.problem.posterior import finer_log_posterior, log_posterior
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.multistart import Search
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.samplers import EXPLORATION, RaoBlackwellisedSampler
from jmls.inference.steps.parameters import Parameters
from jmls.model.features import Feature, why_not
from jmls.support.errors import DivergenceError


def _can_be_refined(problem: Problem) -> bool:
    is_approximate = Feature.STATE | Feature.HIDDEN_MODES in problem.features
    return is_approximate and not why_not(METHODS["rb-psaem"].refusals, problem.features)


def best_by_finer_filter(search: Search, ranked: Sequence[Parameters]) -> int:
    """Return the index of the best θ: the first, unless the collapsed filter overrates it."""
    problem = search.problem
    if len(ranked) == 1 or not _can_be_refined(problem):
        return 0
    collapsed = log_posterior(problem, CollapsedFilter(problem.series, problem.n_states), ranked[0])
    if (first := finer_log_posterior(problem, ranked[0])) > collapsed - tuning.HARMLESS_GAP:
        return 0
    others = search.workers.map(lambda theta: finer_log_posterior(problem, theta), ranked[1:])
    return int(np.argmax([first, *others]))


def refine_by_particles(
    problem: Problem,
    optimum: Optimum,
    n_iterations: int,
    rng: np.random.Generator,
    watch: Callable[[int, Parameters], None],
) -> Optimum:
    """Run RB-PSAEM from `optimum` for as long as the finer filter finds that it gains.

    The result counts only the iterations that were run here.
    """
    series, n_states = problem.series, problem.n_states
    if not (n_iterations and _can_be_refined(problem)):
        return Optimum(optimum.theta, optimum.objective, 0, optimum.converged)
    theta, objective = optimum.theta, finer_log_posterior(problem, optimum.theta)
    if abs(objective - optimum.objective) < tuning.HARMLESS_GAP:
        return Optimum(theta, objective, 0, optimum.converged)

    sampler = RaoBlackwellisedSampler(
        series, n_states, rng, tuning.SMOOTHER_PARTICLES, exploration=EXPLORATION
    )
    per_round = int(np.clip(tuning.ROUND_ROWS / len(series.y), *tuning.ROUND_ITERATIONS))
    for done in range(0, n_iterations, per_round):
        gammas = step_sizes(min(per_round, n_iterations - done), 0.7, 0.7)
        try:
            candidate = run_em(problem, sampler, sampler.sweep, theta, gammas).theta
        except DivergenceError:
            return Optimum(theta, objective, done, optimum.converged)
        gain = finer_log_posterior(problem, candidate) - objective
        if not gain > 0:
            return Optimum(theta, objective, done, optimum.converged)
        theta, objective = candidate, objective + gain
        watch(done + len(gammas), theta)
        if gain <= tuning.LEAST_ROUND_GAIN:
            return Optimum(theta, objective, done + len(gammas), optimum.converged)
    return Optimum(theta, objective, n_iterations)
