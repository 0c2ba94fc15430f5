"""Runs whose summaries are known."""

import numpy as np

from jmls.studies.findings.runs import Runs

ITERATIONS = np.array([0, 1, 10, 100])


def runs_ending_in(finals, seconds_per_iteration=0.01, unstable=()):
    """Errors of 1000, 100, 10 and 1 times the final one; an infinite one diverged at the end."""
    finals = np.array(finals, dtype=float).ravel()
    errors = np.outer(np.where(np.isinf(finals), 1, finals), [1000, 100, 10, 1])
    errors[:, -1] = finals
    by_mode = errors.reshape(-1, 1) * [0.5, 1.5]
    h2_error = by_mode.copy()
    h2_error[[4 * run + 3 for run in unstable], 0] = np.inf
    return Runs(
        seed=np.arange(len(finals)),
        n_iterates=np.full(len(finals), 4),
        diverged=np.isinf(finals),
        **{name: np.full(len(finals), "") for name in ("message", "traceback")},
        **{name: np.full(len(finals), "some") for name in ("processor", "versions")},
        coverage=np.full(len(finals), "[]"),
        metrics=np.full(len(finals), "{}"),
        log_likelihood=np.arange(len(finals)),
        true_log_likelihood=np.full(len(finals), 0.5),
        true_norm=np.full((len(finals), 2), 10.0),
        iteration=np.tile(ITERATIONS, len(finals)),
        cpu_seconds=np.tile(ITERATIONS * seconds_per_iteration, len(finals)),
        h2_error=h2_error,
        circle_error=by_mode,
    )
