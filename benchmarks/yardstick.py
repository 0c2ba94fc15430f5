"""The benchmarks' timer, and their unit of time: one pass of statsmodels' Kalman smoother."""

import time
from collections.abc import Callable

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother as sm

from jmls.studies.jobs.systems import Instance

REPEATS = 3


def least_seconds(task: Callable[[], object]) -> float:
    """Return the least CPU time of a few calls, so that neither compiling nor other load counts."""
    times = []
    for _ in range(REPEATS):
        began = time.process_time()
        task()
        times.append(time.process_time() - began)
    return min(times)


def smoother_pass(problem: Instance) -> float:
    """Return the CPU seconds of a pass that gives states, covariances and lag-one covariances.

    statsmodels gets the easier of two tasks: the true mode path, or one mode throughout.
    """
    return min(_smoother_pass(problem, path) for path in (problem.modes, problem.modes[:1]))


def _smoother_pass(problem: Instance, path: np.ndarray) -> float:
    model = problem.truth
    following = np.roll(path, -1)
    smoother = sm.KalmanSmoother(model.n_outputs, model.n_states)
    smoother.bind(problem.y.copy())
    arrays = {
        "design": model.C[path],
        "obs_cov": model.R[path],
        "transition": model.A[following],
        "state_intercept": np.matvec(model.B[following], problem.u),
        "state_cov": model.Q[following],
    }
    for name, array in arrays.items():
        smoother[name] = np.asfortranarray(np.moveaxis(array, 0, -1))
    smoother["selection"] = np.eye(model.n_states)
    smoother.initialize_known(model.m1, model.P1)
    smoother.smoother_output = sm.SMOOTHER_STATE | sm.SMOOTHER_STATE_COV | sm.SMOOTHER_STATE_AUTOCOV
    return least_seconds(smoother.smooth)
