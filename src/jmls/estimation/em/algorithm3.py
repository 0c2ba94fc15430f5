"""Algorithm 3: the stochastic approximation EM loop. The three methods differ in the sampler."""

from collections.abc import Callable

import numpy as np

from jmls.estimation.em.history import History, Recorder
from jmls.estimation.em.m_step import MStep, fill_in_missing
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.problem.problem import Problem
from jmls.inference.particle.samplers import Sampler
from jmls.inference.steps.engine import Breakdown
from jmls.inference.steps.moments import empty_sums
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array
from jmls.support.errors import DivergenceError, InputError


def step_sizes(n_iterations: int, unit_step_share: float, step_decay: float) -> Array:
    """γ[k] = 1 for the first k0 iterations, and then (k - k0)^(-step_decay)."""
    n_unit_steps = int(unit_step_share * n_iterations + 1e-9)
    return np.maximum(np.arange(1, n_iterations + 1) - n_unit_steps, 1.0) ** -step_decay


def require_sufficient_statistics(problem: Problem) -> None:
    if problem.series.state_driven:
        raise InputError(
            "switching that follows the state has no sums that the particle methods could average "
            "between iterations: use method 'auto'"
        )


def run_em(
    problem: Problem,
    sampler: Sampler,
    start: Parameters,
    gammas: Array,
    report: Callable[[float], None] = lambda share: None,
) -> Outcome:
    require_sufficient_statistics(problem)
    theta, maximise = start.copy(), MStep(problem.constraints, problem.floor)
    flat_average, average = empty_sums(sampler.series, problem.n_states)
    recorder = Recorder(theta)
    for k, gamma in enumerate(gammas.tolist(), start=1):
        try:
            if k == 1:
                sampler.burn_in(theta)
            sampler.sweep(theta)
            fill_in_missing(sampler, theta)
            if gamma == 1.0:
                flat_average[:] = sampler.flat_sums
            else:
                flat_average += gamma * (sampler.flat_sums - flat_average)
            maximise(average, theta)
            if k == len(gammas):
                sampler.load(theta)
        except (Breakdown, np.linalg.LinAlgError) as cause:
            message = f"the fit diverged in iteration {k}: {cause}; try another start"
            raise DivergenceError(message, k, History(problem, recorder.points)) from None
        recorder.offer(k, theta, is_last=k == len(gammas))
        report(k / len(gammas))
    occupancy = average.switches[0].sum(axis=0) if len(gammas) else theta.p1 * sampler.n_steps
    return Outcome(theta, History(problem, recorder.points), occupancy)
