"""The cost of an RB-PSAEM iteration as the length T and the particle count N grow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jmls.studies.jobs.fits import prepare, run_fit
from jmls.studies.jobs.systems import draw_problem
from jmls.studies.plan.scenario import Scenario

_SYSTEMS = 6
_ITERATIONS = 8


def timing_table(
    example: Mapping[str, Any],
    settings: Mapping[str, Any],
    timed_steps: Sequence[int],
    timed_particles: Sequence[int],
    first_system: int = 0,
) -> pd.DataFrame:
    """Return the CPU time of an iteration, with a row for each system and each T or N."""
    scenario = replace(Scenario(**example), system_seed=None, data_seed=None, runs_per_system=1)
    sizes = [("n_steps", steps, settings["n_particles"]) for steps in timed_steps]
    sizes += [("n_particles", scenario.n_steps, particles) for particles in timed_particles]
    rows: list[tuple[Any, ...]] = []
    for system in range(first_system, first_system + _SYSTEMS):
        for varied, n_steps, n_particles in sizes:
            problem = draw_problem(replace(scenario, n_steps=n_steps), system)
            if not rows:
                truth = problem.truth
                prepare("rb-psaem", truth.n_states, truth.n_outputs, truth.n_inputs)
            sized = dict(settings) | {"n_particles": n_particles, "n_iterations": _ITERATIONS}
            record = run_fit(problem, "rb-psaem", sized, system)
            # The first iteration also finds a first path, so it is left out. Other work on the
            # machine can only add time, so the least is the best measure.
            each = np.diff(record.cpu_seconds[1:]) / np.diff(record.iterations[1:])
            seconds = np.nan if record.diverged else each.min()
            rows.append((varied, n_steps, n_particles, seconds, system))
    columns = ["varied", "n_steps", "n_particles", "seconds_per_iteration", "system"]
    return pd.DataFrame(rows, columns=columns)
