"""Rough estimates of the jobs' time and memory, to size blocks and cluster requests.

No result depends on these numbers.
"""

import math

from jmls.estimation import methods
from jmls.studies.plan.sizes import sized
from jmls.studies.plan.study import FIT, LIMIT, METHODS, Arm, Study

_PROCESS_MB = 700  # Python with numba and Snakemake, while compiling
_SPARE_MINUTES = 10
_SLOWEST_MACHINE = 5
_FREE_RUN_FACTOR = 2
_FUNCTION_SECONDS_PER_STEP = 5e-4  # a guess: nothing is known of a user's method
_FILTER_SECONDS = 6e-8  # per step, times (n_modes * n_states) ** 2
_METRIC_SECONDS_PER_STEP = 1e-4
_USUAL_ITERATIONS = 30  # of a method that stops by itself
_GATHER_SECONDS_PER_SET, _GATHER_SECONDS_PER_FIT = 0.05, 1.3e-3
_MOST_LOCAL_SECONDS = 60
GATHER_MB = 200  # beyond that of the process, whatever the study's size


def data_size(arm: Arm) -> int:
    """Return how many numbers one run's data hold."""
    scenario = sized(arm)
    return scenario["n_steps"] * (1 + scenario["n_inputs"] + 2 * scenario["n_outputs"])


def fit_seconds(arm: Arm) -> float:
    """Return the estimated CPU time of one fit."""
    scenario, settings = sized(arm), arm.settings
    if arm.cpu_seconds:
        return arm.cpu_seconds
    if not arm.stock_method:
        # The job also computes the fit's likelihood, which is slow with many modes and states.
        to_filter = _FILTER_SECONDS * (scenario["n_modes"] * scenario["n_states"]) ** 2
        return (_FUNCTION_SECONDS_PER_STEP + to_filter) * scenario["n_steps"]
    size = max(scenario["n_states"] + scenario["n_outputs"], 2) / 2
    entry = METHODS[arm.stock_method]
    own = {"effort": entry.effort} | settings
    per_row = methods.METHODS[entry.method].nanoseconds(own, scenario["n_modes"], size)
    if settings.get(FIT, {}).get("focus") == "simulation":
        per_row *= _FREE_RUN_FACTOR
    return 0.02 + 5e-5 * settings.get("n_iterations", 1) + 1e-9 * per_row * scenario["n_steps"]


def fit_mb(arm: Arm, n_seeds: int) -> float:
    """Return the megabytes that a fitting job needs beyond those of the bare process."""
    scenario = sized(arm)
    state = 4 + 2 * scenario["n_states"]
    if arm.stock_method not in ("psaem", "psem"):
        state += 2 * scenario["n_states"] ** 2
    particles = scenario["n_steps"] * (arm.settings.get("n_particles", 30) + 5) * state
    return 8e-6 * particles + data_mb(arm, n_seeds)


def score_seconds(arm: Arm) -> float:
    """Return the estimated CPU time to score one fit."""
    n_scores = len(arm.metrics) * (n_iterates(arm) if arm.metric_curves else 1)
    return 0.05 + n_scores * _METRIC_SECONDS_PER_STEP * sized(arm)["n_steps"]


def n_iterates(arm: Arm) -> int:
    """Return the count of iterates that one fit stores."""
    if arm.method == LIMIT:
        return 1
    n_iterations = arm.settings.get("n_iterations")
    if type(n_iterations) is not int or n_iterations < 1:
        n_iterations = 1000 if arm.cpu_seconds else _USUAL_ITERATIONS
    return 1 + min(n_iterations, max(round(12 * math.log10(n_iterations)) - 3, 1))


def gather_seconds(study: Study) -> float:
    """Return the CPU time to gather a study's tables."""
    n_sets = len(study.cells) * len(study.cells[0].arms)
    return n_sets * (_GATHER_SECONDS_PER_SET + _GATHER_SECONDS_PER_FIT * len(study.seeds))


def is_large(study: Study) -> bool:
    """Return whether to simulate and gather on the cluster, not on the submitting host."""
    return gather_seconds(study) > _MOST_LOCAL_SECONDS


def score_mb(arm: Arm, n_seeds: int) -> float:
    """Return the megabytes that a job needs to score a block."""
    return 0.1 * n_seeds + (fit_mb(arm, n_seeds) if arm.metrics else 0)


def data_mb(arm: Arm, n_seeds: int) -> float:
    """Return the megabytes that a job needs to hold the data of a block."""
    return 24e-6 * n_seeds * data_size(arm)


def table_mb(study: Study) -> float:
    """Return the megabytes that a job needs to hold the errors of a whole study."""
    return 0.01 * len(study.seeds) * sum(sized(arm)["n_modes"] for arm in study.arms)


def memory_request(megabytes: float, attempt: int) -> int:
    """Return the megabytes to request for a job. The request doubles on each retry."""
    return math.ceil(_PROCESS_MB + 1.5 * megabytes) * 2 ** (attempt - 1)


def time_request(seconds: float, attempt: int) -> int:
    """Return the minutes to request for a job. The request doubles on each retry."""
    return math.ceil(_SPARE_MINUTES + _SLOWEST_MACHINE * seconds / 60) * 2 ** (attempt - 1)
