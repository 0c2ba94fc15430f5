"""One sample through `Tracker.update`, beside filterpy's interacting multiple models."""

from dataclasses import replace

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter
from table import row
from yardstick import least_seconds

from jmls.queries.tracking import Tracker
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2, Instance, draw_problem

SYSTEMS, N_STEPS, PEER_STEPS = 5, 3000, 200


def our_sample(problem: Instance) -> float:
    """Return the CPU seconds for one update of a `Tracker` and reading its three main results."""
    rows, tracker = list(zip(problem.y, problem.u, strict=True)), Tracker(problem.truth)

    def run() -> None:
        for y, u in rows:
            now = tracker.update(y, u)
            _ = now.mode_probabilities, now.state_mean, now.log_density

    return least_seconds(run) / len(rows)


def peer_sample(problem: Instance) -> float:
    """Return the CPU seconds for one prediction and update of filterpy's IMM estimator."""
    model, filters = problem.truth, []
    for mode in range(model.n_modes):
        kalman = KalmanFilter(model.n_states, model.n_outputs, model.n_inputs)
        kalman.F, kalman.B, kalman.H = model.A[mode], model.B[mode], model.C[mode]
        kalman.Q, kalman.R = model.Q[mode], model.R[mode]
        filters.append(kalman)
    peer = IMMEstimator(filters, model.p1.copy(), model.Pi.copy())
    rows = list(zip(problem.y[1 : PEER_STEPS + 1], problem.u[..., None], strict=False))

    def run() -> None:
        for y, u_before in rows:
            peer.predict(u_before)
            peer.update(y)

    return least_seconds(run) / len(rows)


def main() -> None:
    for name, scenario in (("Example 1", EXAMPLE1), ("Example 2", EXAMPLE2)):
        problems = (draw_problem(replace(scenario, n_steps=N_STEPS), s) for s in range(SYSTEMS))
        times = 1e6 * np.array([(peer_sample(p), our_sample(p)) for p in problems])
        peer, ours = times.mean(axis=0)
        detail = f"{ours:.3g} µs against {peer:.3g} µs; least {min(np.divide(*times.T)):.3g}"
        row(f"Tracker's samples in one of filterpy's, {name}", peer / ours, ">= 25", detail)
