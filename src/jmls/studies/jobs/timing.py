"""The cost of an RB-PSAEM iteration as the length T and the particle count N grow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from jmls.studies.jobs.fits import prepare, run_fit
from jmls.studies.jobs.systems import Scenario, draw_problem

_REPEATS = 3
_ITERATIONS = 20


def timing_table(
    example: Mapping[str, Any],
    settings: Mapping[str, Any],
    timed_steps: Sequence[int],
    timed_particles: Sequence[int],
) -> pd.DataFrame:
    """One row for each size, with the other settings as given."""
    scenario = Scenario(**example)
    sizes = [("n_steps", steps, settings["n_particles"]) for steps in timed_steps]
    sizes += [("n_particles", scenario.n_steps, particles) for particles in timed_particles]
    rows = []
    for varied, n_steps, n_particles in sizes:
        problem = draw_problem(replace(scenario, n_steps=n_steps), 0)
        truth = problem.truth
        prepare("rb-psaem", truth.n_states, truth.n_outputs, truth.n_inputs)
        sized = dict(settings) | {"n_particles": n_particles, "n_iterations": _ITERATIONS}
        outcomes = [run_fit(problem, "rb-psaem", sized, 0) for _ in range(_REPEATS)]
        # The first iteration also draws a first path, so it is left out. Other work on the
        # machine can only add time, so the least is the best measure.
        seconds = min(
            (outcome.cpu_seconds[-1] - outcome.cpu_seconds[1]) / (outcome.iterations[-1] - 1)
            for outcome in outcomes
        )
        rows.append((varied, n_steps, n_particles, seconds))
    return pd.DataFrame(rows, columns=["varied", "n_steps", "n_particles", "seconds_per_iteration"])
