"""The last climb of method "auto", on all of the data."""

from collections.abc import Callable

import numpy as np

from jmls.estimation.climb.quasi_newton import Summit, objective
from jmls.estimation.em.history import History, Recorder
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.problem.basis import Spread, whiten
from jmls.estimation.search.ascent import Ascent, Watch
from jmls.estimation.search.first_step import estimated_prior, has_many_first_steps
from jmls.estimation.search.polish import polish
from jmls.inference.steps.parameters import Parameters
from jmls.support.errors import DivergenceError

_EM_STEPS_FROM_INIT = 100
_PRIOR_STEPS, _PRIOR_TURNS = 10, 5
_EM_HANDOVER = 0.1
_EM_TOLERANCE, _EM_TOLERANCE_PER_PARAMETER = 1e-4, 5e-7
_QUICK_EM_STEPS, _QUICK_EM_TOLERANCE, _ROWS_PER_FIRST_STEP = 15, 1e-5, 5000


def finish(
    ascent: Ascent,
    start: Parameters,
    n_iterations: int,
    recorder: Recorder,
    rng: np.random.Generator,
    report: Callable[[float], None],
    notes: tuple[str, ...] = (),
) -> Outcome:
    """`start` is the user's `init`, whose basis and labels are kept, or else the search's best."""
    problem, is_init = ascent.problem, ascent.problem.init is not None
    first = done = recorder.n_earlier

    def watch(iteration: int, theta: Parameters) -> None:
        recorder.offer(done + iteration, theta)
        report(1 - 0.98 ** (done - first + iteration) if is_init else 0.99)

    top = Summit(problem.constraints.impose(start), -np.inf)
    if ascent.smooth(top.theta)[0] == -np.inf:
        message = "the filter overflows at the start; try another init, or none"
        raise DivergenceError(message, 0, History(problem, recorder.points))
    if is_init:
        top = ascent.em(top.theta, min(n_iterations, _EM_STEPS_FROM_INIT), _EM_HANDOVER, watch)
        done += top.n_iterations
    theta = _with_prior(ascent, top.theta, is_init) if n_iterations else top.theta
    n_left = n_iterations - (done - first)
    top = _by_em_alone(ascent, theta, n_left, watch)
    if not top.converged:
        theta, done, n_left = top.theta, done + top.n_iterations, n_left - top.n_iterations
    if not top.converged and ascent.can_climb:
        follows_Pi = len(problem.series.bounds) == 2 and problem.constraints.first_law_is_stationary
        follows_Pi &= np.allclose(theta.p1, problem.constraints.first_law(theta.Pi))
        ascent.climber.coordinates.moves_first_law = follows_Pi
        top = ascent.climber.climb(theta, n_left, watch=watch)
        # The climb holds the first step's law, so where that matters the two take turns.
        for _ in range(_PRIOR_TURNS * has_many_first_steps(problem)):
            theta = _with_prior(ascent, top.theta, is_init)
            n_left = n_iterations - (done - first) - top.n_iterations
            if n_left <= 0 or ascent.climber.height(theta) < top.height + _EM_HANDOVER:
                break
            done += top.n_iterations
            top = ascent.climber.climb(theta, n_left, watch=watch)
    elif not top.converged:
        tolerance = max(_EM_TOLERANCE, _EM_TOLERANCE_PER_PARAMETER * problem.n_coordinates)
        top = ascent.em(theta, n_left, tolerance, watch)
    done += top.n_iterations
    if "particles" not in ascent.without:
        top = polish(problem, top, n_iterations - (done - first), rng, watch)
        done += top.n_iterations
    if not top.converged and n_iterations:
        notes += (f"the last climb had not converged when it ended, in iteration {done - first}",)

    theta, occupancy = top.theta, ascent.smooth(top.theta)[1].switches[0].sum(axis=0)
    if not is_init and problem.constraints.modes_are_alike and (problem.rows.modes < 0).all():
        order = np.argsort(-occupancy, kind="stable")
        theta, occupancy = theta.relabelled(order), occupancy[order]
        recorder.relabel(order)
    recorder.offer(done, theta, is_last=True)
    return Outcome(theta, History(problem, recorder.points), occupancy, top.converged, notes)


def _by_em_alone(ascent: Ascent, theta: Parameters, n_left: int, watch: Watch) -> Summit:
    """With no state and distinct modes, a few of EM's far cheaper steps reach the top.

    They hold the first mode's law, which matters only to short data.
    """
    problem = ascent.problem
    is_long = len(problem.rows) >= _ROWS_PER_FIRST_STEP * (len(problem.series.bounds) - 1)
    if problem.n_states or problem.series.is_driven or not is_long or not ascent.can_climb:
        return Summit(theta, -np.inf)
    return ascent.em(theta, min(n_left, _QUICK_EM_STEPS), _QUICK_EM_TOLERANCE, watch)


def _with_prior(ascent: Ascent, start: Parameters, is_init: bool) -> Parameters:
    """θ with the first step's law estimated. The user's own is kept if it is likelier."""
    problem, theta = ascent.problem, start
    for _ in range(_PRIOR_STEPS if len(problem.series.bounds) > 2 else 1):
        height, sums = ascent.smooth(theta)
        if height == -np.inf:
            return start
        spread = Spread.of(sums, problem.offsets)
        theta = estimated_prior(theta, sums, spread, problem.constraints)
    height = objective(problem, ascent.smoother, theta)
    if height == -np.inf or (is_init and height < objective(problem, ascent.smoother, start)):
        return start
    return (
        theta if is_init or not problem.n_states else whiten(theta, spread, problem.constraints)[0]
    )
