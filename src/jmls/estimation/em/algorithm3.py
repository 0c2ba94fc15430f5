"""Algorithm 3: the stochastic approximation EM loop. The three methods differ in the sampler."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from jmls.estimation.em.history import History, Recorder
from jmls.estimation.em.m_step import MStep, fill_in_missing
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.em.step_sizes import schedule
from jmls.estimation.problem.problem import Problem
from jmls.inference.samplers import (
    BackwardSimulationSampler,
    ConditionalSampler,
    RaoBlackwellisedSampler,
    Sampler,
)
from jmls.inference.steps.engine import Breakdown, Engine
from jmls.inference.steps.moments import empty_sums
from jmls.inference.steps.parameters import Parameters
from jmls.support.errors import DivergenceError


def _particle_em(
    sampler_type: Callable[..., Sampler],
    problem: Problem,
    rng: np.random.Generator,
    report: Callable[[float], None],
    n_iterations: int,
    unit_step_share: float = 1.0,
    step_decay: float = 1.0,
    cpu_seconds: float | None = None,
    **sampler_settings: Any,
) -> Outcome:
    assert problem.init is not None
    sampler = sampler_type(problem.series, problem.n_states, rng, **sampler_settings)
    gammas = schedule(report, n_iterations, cpu_seconds, unit_step_share, step_decay)
    return run_em(problem, sampler, sampler.sweep, problem.init, gammas)


rb_psaem = partial(_particle_em, RaoBlackwellisedSampler)
psaem = partial(_particle_em, ConditionalSampler)
psem = partial(_particle_em, BackwardSimulationSampler)


def run_em(
    problem: Problem,
    engine: Engine,
    e_step: Callable[[Parameters], None],
    start: Parameters,
    gammas: Iterable[float],
) -> Outcome:
    """Run one EM iteration for each step size in `gammas`, and return the outcome.

    `e_step` must leave the expected sums in the `engine`.
    """
    recorder, k = Recorder(start), 0
    theta, maximise = start.copy(), MStep(problem.constraints, problem.floor)
    flat_average, average = empty_sums(engine.series, problem.n_states)
    try:
        for k, gamma in enumerate(gammas, start=1):
            e_step(theta)
            fill_in_missing(engine, theta)
            if gamma == 1.0:
                flat_average[:] = engine.flat_sums
            else:
                flat_average += gamma * (engine.flat_sums - flat_average)
            maximise(average, theta)
            recorder.offer(k, theta)
        if k:
            engine.load(theta)
            recorder.offer(k, theta, is_last=True)
    except (Breakdown, np.linalg.LinAlgError) as cause:
        message = f"the fit diverged in iteration {k}: {cause}; try another start"
        before = [point for point in recorder.points if point[0] < k]
        raise DivergenceError(message, k, History(problem, before)) from None
    occupancy = average.switches[0].sum(axis=0) if k else theta.p1 * engine.n_steps
    return Outcome(theta, History(problem, recorder.points), occupancy)
