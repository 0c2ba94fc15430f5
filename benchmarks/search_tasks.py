"""The tasks of the part `searches`, as a script that any release of jmls can run.

`python search_tasks.py TASK N_SYSTEMS` prints the mean CPU seconds, and how many fits succeeded.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import jmls
from jmls.studies.jobs.systems import EXAMPLE2, draw_problem

N_OUTPUTS = 10
FIRST_SEED = 3000  # the search was developed on lower seeds
SHARED = ("C", "R", "output_offset")

# The true model, its data as keywords, and the other arguments of `fit`.
Case = tuple[jmls.Model, dict[str, Any], dict[str, Any]]


def simulated(truth: jmls.Model, n_steps: int, seed: int, **arguments: Any) -> Case:
    return truth, {"y": truth.simulate(n_steps=n_steps, seed=seed).y}, arguments


def example2(seed: int) -> Case:
    problem = draw_problem(EXAMPLE2, seed)
    return problem.truth, problem.data, {"offsets": False, "fixed": problem.fixed}


def turns(*angles: float) -> np.ndarray:
    cosines, sines = np.cos(angles), np.sin(angles)
    return np.moveaxis([[cosines, -sines], [sines, cosines]], 2, 0)


def sticky(n_modes: int, stay: float) -> np.ndarray:
    return np.where(np.eye(n_modes), stay, (1 - stay) / (n_modes - 1))


def readout(rng: np.random.Generator) -> np.ndarray:
    return np.linalg.qr(rng.standard_normal((N_OUTPUTS, 2))).Q


def rotations(seed: int) -> Case:
    """Return five plane rotations, as in ssm's tutorial."""
    rng = np.random.default_rng(seed)
    roots = rng.standard_normal((5, 2, 2))
    truth = jmls.Model(
        A=0.95 * turns(*np.pi * np.arange(1, 6) / 20),
        state_offset=rng.standard_normal((5, 2)),
        Q=roots @ roots.mT,
        C=np.tile(readout(rng), (5, 1, 1)),
        R=np.tile(np.diag(rng.lognormal(-4, 1, N_OUTPUTS)), (5, 1, 1)),
        Pi=sticky(5, 0.95),
    )
    return simulated(truth, 1000, seed, shared=SHARED, noise_covariance="diagonal")


def latent_autoregression(seed: int) -> Case:
    """Return a latent VAR(2) in the plane, with two modes."""
    rng = np.random.default_rng(seed)
    A = np.tile(np.eye(4, k=-2), (2, 1, 1))
    for mode in A:
        while not 0.7 < abs(np.linalg.eigvals(mode)).max() < 0.99:
            mode[:2] = rng.random((2, 4)) * [0.7, 0.7, 0.3, 0.3]
    roots = np.pad(0.07 * rng.standard_normal((2, 2, 2)), ((0, 0), (0, 2), (0, 0)))
    C, R = np.pad(readout(rng), ((0, 0), (0, 2))), 5e-4 * np.eye(N_OUTPUTS)
    truth = jmls.Model(A=A, Q=roots @ roots.mT, C=[C, C], R=[R, R], Pi=sticky(2, 0.98))
    is_first = np.arange(4) < 2
    fixed = {
        "A": np.where(is_first[:, None], np.nan, A[0]),
        "C": np.where(is_first, np.nan, 0),
        "Q": np.where(np.outer(is_first, is_first), np.nan, 0),
    }
    return simulated(truth, 400, seed, offsets=False, shared=("C", "R"), fixed=fixed)


def race_track(seed: int, turn: float = -np.pi / 24) -> Case:
    """Return the oval track of Linderman et al. (2017): two bends and two straights.

    The position decides the mode. If the bends turn the other way, the car never passes the first.
    """
    rng = np.random.default_rng(seed)
    A = turns(turn, turn / 2, 0, 0)
    centres = np.array([[2, 0], [-2, 0], [0, 0], [0, 0]])
    speeds = np.outer([0, 0, 0.1, -0.25], [1, 0])
    odds, weights = np.exp([-200.0, -200, 0, 0]), [[100, 0], [-100, 0], [0, 10], [0, -10]]
    truth = jmls.Model(
        A=A,
        state_offset=centres - np.matvec(A, centres) + speeds,
        Q=np.tile(1e-4 * np.eye(2), (4, 1, 1)),
        C=np.tile(readout(rng), (4, 1, 1)),
        R=np.tile(0.01 * np.eye(N_OUTPUTS), (4, 1, 1)),
        Pi=np.tile(odds / odds.sum(), (4, 1)),
        state_weights=np.tile(weights, (4, 1, 1)),
        p1=np.eye(4)[2],
        m1=[0, 1],
        P1=1e-4 * np.eye(2),
    )
    arguments = {"shared": (*SHARED, "state_weights"), "noise_covariance": "diagonal"}
    return simulated(truth, 2000, seed, switch_on="state", **arguments)


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = call()
    return time.process_time() - began, result


def time_fits(draw: Callable[[int], Case], n_systems: int) -> tuple[float, int]:
    total, n_successes = 0.0, 0
    for seed in range(FIRST_SEED, FIRST_SEED + n_systems):
        truth, data, arguments = draw(seed)
        sizes = {"n_modes": truth.n_modes, "n_states": truth.n_states}
        fit = partial(jmls.fit, **data, **sizes, **arguments, n_jobs=1, progress=False)
        if seed == FIRST_SEED:
            fit(effort=0.25, without=("reheat", "realign", "reseed", "split"))  # compiles
        seconds, result = timed(fit)
        total += seconds
        n_successes += bool(result.log_likelihood > jmls.log_likelihood(truth, **data))
    return total / n_systems, n_successes


def time_forecast(n_outputs: int, n_repeats: int) -> tuple[float, int]:
    """Time 500 steps of a model with two modes and two states, whose switches follow the state."""
    truth = jmls.Model(
        A=0.95 * turns(0.1, 0.4),
        Q=np.tile(0.1 * np.eye(2), (2, 1, 1)),
        C=np.tile(readout(np.random.default_rng(0))[:n_outputs], (2, 1, 1)),
        R=np.tile(0.01 * np.eye(n_outputs), (2, 1, 1)),
        Pi=sticky(2, 0.9),
        state_weights=np.tile([[0, 0], [3, 0]], (2, 1, 1)),
    )
    forecast = partial(jmls.forecast, truth, truth.simulate(n_steps=50).y, n_steps=500)
    forecast()  # compiles
    return float(np.mean([timed(forecast)[0] for _ in range(n_repeats)])), 0


TASKS: dict[str, Callable[[int], tuple[float, int]]] = {
    "example2": partial(time_fits, example2),
    "rotations": partial(time_fits, rotations),
    "latent_autoregression": partial(time_fits, latent_autoregression),
    "race_track": partial(time_fits, race_track),
    "blocked_track": partial(time_fits, partial(race_track, turn=np.pi / 24)),
    "forecast": partial(time_forecast, 1),
    "wide_forecast": partial(time_forecast, N_OUTPUTS),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", jmls.FitWarning)
    with threadpool_limits(1):
        print(json.dumps(TASKS[sys.argv[1]](int(sys.argv[2]))))
