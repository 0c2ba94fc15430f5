"""Rough time and memory of the jobs, to size blocks and requests to a cluster.

No result depends on these numbers.
"""

import math
from collections.abc import Mapping
from typing import Any

from jmls.estimation import methods
from jmls.studies.plan.own_systems import sized
from jmls.studies.plan.study import FUNCTION, METHODS, Arm, Study

_PROCESS_MB = 700  # Python with numba and Snakemake, while compiling
_SPARE_MINUTES = 10
_SLOWEST_MACHINE = 5
_FUNCTION_SECONDS_PER_STEP = 5e-4  # a guess: nothing is known of a user's method


def data_size(scenario: Mapping[str, Any]) -> int:
    """The count of numbers in one run's data."""
    scenario = sized(scenario)
    return scenario["n_steps"] * (1 + scenario["n_inputs"] + 2 * scenario["n_outputs"])


def fit_seconds(arm: Arm) -> float:
    """The CPU time of one fit."""
    scenario, settings = sized(arm.scenario), arm.settings
    if FUNCTION in settings:
        return _FUNCTION_SECONDS_PER_STEP * scenario["n_steps"]
    size = max(scenario["n_states"] + scenario["n_outputs"], 2) / 2
    entry = METHODS[arm.method]
    own = {"effort": entry.effort} | settings
    per_row = methods.METHODS[entry.method].nanoseconds(own, scenario["n_modes"], size)
    return 0.02 + 5e-5 * settings.get("n_iterations", 1) + 1e-9 * per_row * scenario["n_steps"]


def fit_mb(arm: Arm, n_seeds: int) -> float:
    """The memory of a job of fits, beyond that of the process."""
    scenario = sized(arm.scenario)
    state = 4 + 2 * scenario["n_states"]
    if arm.method not in ("psaem", "psem"):
        state += 2 * scenario["n_states"] ** 2
    particles = scenario["n_steps"] * (arm.settings.get("n_particles", 30) + 5) * state
    return 8e-6 * particles + data_mb(scenario, n_seeds)


def data_mb(scenario: Mapping[str, Any], n_seeds: int) -> float:
    """The memory of a job that holds the data of a block."""
    return 24e-6 * n_seeds * data_size(scenario)


def table_mb(study: Study) -> float:
    """The memory of a job that holds the errors of a whole study."""
    return 0.01 * len(study.seeds) * sum(sized(arm.scenario)["n_modes"] for arm in study.arms)


def memory_request(megabytes: float, attempt: int) -> int:
    """Megabytes to ask for; twice as many on each retry."""
    return math.ceil(_PROCESS_MB + 1.5 * megabytes) * 2 ** (attempt - 1)


def time_request(seconds: float, attempt: int) -> int:
    """Minutes to ask for; twice as many on each retry."""
    return math.ceil(_SPARE_MINUTES + _SLOWEST_MACHINE * seconds / 60) * 2 ** (attempt - 1)
