"""Method "auto"."""

from collections.abc import Callable

import numpy as np

from jmls.estimation.history import History, Recorder
from jmls.estimation.outcome import Outcome
from jmls.estimation.problem import Problem
from jmls.estimation.quasi_newton import Climber

INGREDIENTS: tuple[str, ...] = ()


def search(
    problem: Problem,
    rng: np.random.Generator,
    report: Callable[[float], None],
    n_iterations: int,
    effort: float,
    n_jobs: int | None,
    without: tuple[str, ...],
) -> Outcome:
    if problem.init is None:
        raise ValueError("init is required")
    climber, recorder = Climber(problem), Recorder(problem.init)
    top = climber.climb(problem.init, n_iterations, watch=recorder.offer)
    recorder.offer(top.n_iterations, top.theta, is_last=True)
    occupancy = climber.occupancy(top.theta)
    return Outcome(top.theta, History(problem, recorder.points), occupancy, top.converged)
