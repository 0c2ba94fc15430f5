"""The last climb of method "auto", on all of the data."""

from collections.abc import Callable

import numpy as np

from jmls.estimation.em.history import History, Recorder
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.gradient.quasi_newton import Optimum, log_posterior
from jmls.estimation.likelihood.first_step import estimated_prior, has_many_first_steps
from jmls.estimation.likelihood.local import LocalSearch, Watch
from jmls.estimation.likelihood.refinement import refine_by_particles
from jmls.estimation.problem.basis import StateMoments, whiten
from jmls.inference.steps.parameters import Parameters
from jmls.support.errors import DivergenceError

_EM_STEPS_FROM_INIT = 100
_PRIOR_STEPS, _PRIOR_TURNS = 10, 5
_EM_HANDOVER = 0.1
_EM_TOLERANCE, _EM_TOLERANCE_PER_PARAMETER = 1e-4, 5e-7
_QUICK_EM_STEPS, _QUICK_EM_TOLERANCE, _ROWS_PER_FIRST_STEP = 15, 1e-5, 5000


def optimise_on_all_rows(
    local: LocalSearch,
    start: Parameters,
    n_iterations: int,
    recorder: Recorder,
    rng: np.random.Generator,
    report: Callable[[float], None],
    notes: tuple[str, ...] = (),
) -> Outcome:
    """`start` is the user's `init`, whose basis and labels are kept, or else the search's best."""
    problem, is_init = local.problem, local.problem.init is not None
    first = done = recorder.n_earlier

    def watch(iteration: int, theta: Parameters) -> None:
        recorder.offer(done + iteration, theta)
        report(1 - 0.98 ** (done - first + iteration) if is_init else 0.99)

    optimum = Optimum(problem.constraints.impose(start), -np.inf)
    if local.smooth(optimum.theta)[0] == -np.inf:
        message = "the filter overflows at the start; try another init, or none"
        raise DivergenceError(message, 0, History(problem, recorder.points))
    if is_init:
        optimum = local.em(
            optimum.theta, min(n_iterations, _EM_STEPS_FROM_INIT), _EM_HANDOVER, watch
        )
        done += optimum.n_iterations
    theta = _with_prior(local, optimum.theta, is_init) if n_iterations else optimum.theta
    n_left = n_iterations - (done - first)
    optimum = _by_em_alone(local, theta, n_left, watch)
    if not optimum.converged:
        theta, done, n_left = (
            optimum.theta,
            done + optimum.n_iterations,
            n_left - optimum.n_iterations,
        )
    if not optimum.converged and local.takes_quasi_newton_steps:
        follows_Pi = len(problem.series.bounds) == 2 and problem.constraints.first_law_is_stationary
        follows_Pi &= np.allclose(theta.p1, problem.constraints.first_law(theta.Pi))
        local.optimiser.coordinates.moves_first_law = follows_Pi
        optimum = local.optimiser.maximise(theta, n_left, watch=watch)
        # The climb holds the first step's law, so where that matters the two take turns.
        for _ in range(_PRIOR_TURNS * has_many_first_steps(problem)):
            theta = _with_prior(local, optimum.theta, is_init)
            n_left = n_iterations - (done - first) - optimum.n_iterations
            if n_left <= 0 or local.optimiser.objective(theta) < optimum.objective + _EM_HANDOVER:
                break
            done += optimum.n_iterations
            optimum = local.optimiser.maximise(theta, n_left, watch=watch)
    elif not optimum.converged:
        tolerance = max(_EM_TOLERANCE, _EM_TOLERANCE_PER_PARAMETER * problem.n_coordinates)
        optimum = local.em(theta, n_left, tolerance, watch)
    done += optimum.n_iterations
    if "particles" not in local.without:
        optimum = refine_by_particles(problem, optimum, n_iterations - (done - first), rng, watch)
        done += optimum.n_iterations
    if not optimum.converged and n_iterations:
        notes += (f"the last climb had not converged when it ended, in iteration {done - first}",)

    theta, occupancy = optimum.theta, local.smooth(optimum.theta)[1].switches[0].sum(axis=0)
    if not is_init and problem.constraints.modes_are_alike and (problem.rows.modes < 0).all():
        order = np.argsort(-occupancy, kind="stable")
        theta, occupancy = theta.relabelled(order), occupancy[order]
        recorder.relabel(order)
    recorder.offer(done, theta, is_last=True)
    return Outcome(theta, History(problem, recorder.points), occupancy, optimum.converged, notes)


def _by_em_alone(local: LocalSearch, theta: Parameters, n_left: int, watch: Watch) -> Optimum:
    """With no state and distinct modes, a few of EM's far cheaper steps reach the optimum.

    They hold the first mode's law, which matters only to short data.
    """
    problem = local.problem
    is_long = len(problem.rows) >= _ROWS_PER_FIRST_STEP * (len(problem.series.bounds) - 1)
    if (
        problem.n_states
        or problem.series.is_driven
        or not is_long
        or not local.takes_quasi_newton_steps
    ):
        return Optimum(theta, -np.inf)
    return local.em(theta, min(n_left, _QUICK_EM_STEPS), _QUICK_EM_TOLERANCE, watch)


def _with_prior(local: LocalSearch, start: Parameters, is_init: bool) -> Parameters:
    """θ with the first step's law estimated. The user's own is kept if it is likelier."""
    problem, theta = local.problem, start
    for _ in range(_PRIOR_STEPS if len(problem.series.bounds) > 2 else 1):
        objective, sums = local.smooth(theta)
        if objective == -np.inf:
            return start
        moments = StateMoments.of(sums, problem.offsets)
        theta = estimated_prior(theta, sums, moments, problem.constraints)
    objective = log_posterior(problem, local.smoother, theta)
    if objective == -np.inf or (
        is_init and objective < log_posterior(problem, local.smoother, start)
    ):
        return start
    return (
        theta if is_init or not problem.n_states else whiten(theta, moments, problem.constraints)[0]
    )
