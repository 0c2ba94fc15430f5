"""From the top of the collapsed filter's likelihood toward the top of the exact one.

Where modes are hard to tell apart, or the model suits the data poorly, merging Gaussians shifts
the optimum. RB-PSAEM has no such bias, so it takes over for as long as it raises the likelihood.
"""

from collections.abc import Callable, Sequence

import numpy as np

from jmls.estimation.climb.quasi_newton import Summit, height_of
from jmls.estimation.em.algorithm3 import run_em, step_sizes
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.workers import Workers
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.filters.discrete_filter import DiscreteFilter, pool_runs
from jmls.inference.particle.samplers import EXPLORATION, RaoBlackwellisedSampler
from jmls.inference.steps.parameters import Parameters
from jmls.support.errors import DivergenceError

# Two likelihoods that differ by less than this have all but the same top.
_HARMLESS_GAP = 5.0
_JUDGE_PARTICLES, _JUDGE_RUNS = 32, 4
_SMOOTHER_PARTICLES = 8
# A round has about this many steps of data in all, within these numbers of iterations.
_ROUND_STEPS, _ROUND_ITERATIONS = 400_000, (20, 400)
_LEAST_GAIN = 1.0


def _judged(
    problem: Problem, theta: Parameters, rng: np.random.Generator, workers: Workers
) -> tuple[float, float]:
    """The particle filter's log-likelihood, and its standard error."""

    def run(stream: np.random.Generator) -> np.ndarray:
        judge = DiscreteFilter(problem.series, problem.n_states, _JUDGE_PARTICLES)
        return judge.run_by_block(theta, stream)

    return pool_runs(workers.map(run, rng.spawn(_JUDGE_RUNS)))


def _glanced(problem: Problem, theta: Parameters, rng: np.random.Generator) -> float:
    """One run of the particle filter, which mostly shows that there is no gap to measure."""
    judge = DiscreteFilter(problem.series, problem.n_states, _JUDGE_PARTICLES)
    return float(judge.run_by_block(theta, rng).sum())


def vetted(problem: Problem, ranked: Sequence[Parameters], workers: Workers) -> int:
    """Which θ to go on with: the first, unless the collapsed filter flatters it most."""
    if _is_exact(problem):
        return 0
    collapsed = CollapsedFilter(problem.series, problem.n_states)
    rough = _glanced(problem, ranked[0], np.random.default_rng(0))
    if rough > height_of(collapsed, ranked[0]) - 4 * _HARMLESS_GAP:
        return 0
    heights = [_judged(problem, theta, np.random.default_rng(0), workers)[0] for theta in ranked]
    return int(np.argmax([heights[0] + _HARMLESS_GAP, *heights[1:]]))


def _is_exact(problem: Problem) -> bool:
    return problem.n_states == 0 or int(problem.series.allowed.sum()) == len(problem.data)


def polish(
    problem: Problem,
    top: Summit,
    n_iterations: int,
    rng: np.random.Generator,
    workers: Workers,
    watch: Callable[[int, Parameters], None],
) -> Summit:
    """`top`, or a θ that the particle filter finds likelier. Its iterations count from 0."""
    series, n_states = problem.series, problem.n_states
    if _is_exact(problem) or not n_iterations:
        return Summit(top.theta, top.height, 0, top.converged)
    if abs(_glanced(problem, top.theta, rng) - top.height) < _HARMLESS_GAP / 2:
        return Summit(top.theta, top.height, 0, top.converged)
    theta, (height, error) = top.theta, _judged(problem, top.theta, rng, workers)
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
        gain = _judged(problem, candidate, rng, workers)[0] - height
        if gain > 0:
            theta, height = candidate, height + gain
            watch(done + len(gammas), theta)
        if gain < _LEAST_GAIN + error:
            return Summit(theta, height, done + len(gammas) * (gain > 0), top.converged)
    return Summit(theta, height, n_iterations)
