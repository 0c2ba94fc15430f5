"""Method "em": plain EM on the collapsed smoother, the deterministic counterpart of Algorithm 3."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jmls.estimation.em.algorithm3 import run_em
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.em.step_sizes import schedule
from jmls.estimation.problem.posterior import collapsed_smoother
from jmls.estimation.problem.problem import Problem
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.filters.hmm import HiddenMarkovSmoother
from jmls.inference.filters.viterbi import most_probable_path
from jmls.inference.steps.engine import Breakdown
from jmls.inference.steps.moments import complete_dynamics
from jmls.inference.steps.parameters import Parameters

# The most negative mode mass allowed per row. At about twice this, an M-step can ruin the fit.
_MOST_NEGATIVE_MASS = 0.04


def plain_em(
    problem: Problem,
    rng: np.random.Generator,
    report: Callable[[float], None],
    n_iterations: int,
    cpu_seconds: float | None = None,
) -> Outcome:
    assert problem.init is not None
    smoother = collapsed_smoother(problem.series, problem.n_states)
    unit_steps = schedule(report, n_iterations, cpu_seconds)
    return run_em(problem, smoother, partial(collapsed_e_step, smoother), problem.init, unit_steps)


def collapsed_e_step(smoother: CollapsedFilter | HiddenMarkovSmoother, theta: Parameters) -> None:
    """Run the E-step under θ, and leave the expected sums in the `smoother`."""
    if not np.isfinite(smoother.log_likelihood(theta)):
        raise Breakdown("the filter overflows")
    smoother.differentiate()
    replace_invalid_sums(smoother, theta)
    if len(theta.m1):
        complete_dynamics(theta, smoother.sums)
    smoother.require_finite_sums()


def replace_invalid_sums(
    smoother: CollapsedFilter | HiddenMarkovSmoother, theta: Parameters
) -> None:
    """Smooth again along the likeliest mode path if the mode masses are clearly negative.

    The collapsed smoother's masses are derivatives. They turn negative where θ has much less noise
    than its own errors, as at a poor start.
    """
    series, masses = smoother.series, smoother.mode_masses
    if -masses.clip(max=0).sum() <= _MOST_NEGATIVE_MASS * len(masses):
        return
    path = most_probable_path(series, theta)
    smoother.series = series.allowing(path[:, None] == np.arange(smoother.n_modes))
    try:
        smoother.log_likelihood(theta)
        smoother.differentiate()
    finally:
        smoother.series = series
