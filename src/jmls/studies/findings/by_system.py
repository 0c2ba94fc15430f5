"""The measures behind the paper's claims, for each system of a study on its own.

Here an unstable or diverged estimate has an infinite error, and no run is left out. For a run that
was stopped before it reached the target, the time that it ran is a lower bound on its time to the
target.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from jmls.studies.findings.curves import end_of, grid_of, statistics
from jmls.studies.findings.outcomes import error_ratio
from jmls.studies.findings.runs import Runs
from jmls.studies.plan.scenario import Scenario
from jmls.studies.plan.study import LIMIT, PAPER_METHODS, Study
from jmls.support.checks import Array

_BUDGET_SHARES = np.geomspace(0.1, 1, 11)


def systems_of(study: Study) -> np.ndarray:
    """Return the seed of each run's system, in a study that varies nothing."""
    scenario = Scenario(**study.arms[0].scenario)
    if scenario.has_saved_system:
        return np.zeros(len(study.seeds), dtype=int)
    return np.array([scenario.seed_of_system(seed) for seed in study.seeds])


def system_table(study: Study, runs: Mapping[str, Runs]) -> pd.DataFrame:
    """Return one row for each system and each of the paper's methods.

    The median time to the target lies between `least_seconds_to_target` and
    `median_seconds_to_target`, which differ only where runs were stopped before they got there.
    """
    rows = []
    for system, own in _by_system(study, runs):
        limit = own.pop(LIMIT)
        seconds, iterations = (_shared_end(own, axis) for axis in ("cpu_seconds", "iteration"))
        for method, fits in own.items():
            failed = _has_failed(fits)
            errors = _errors_at(fits, "cpu_seconds", seconds)
            final = _final_errors(fits)
            times = np.where(failed, np.inf, fits.seconds_to(study.settings["target_error"]))
            was_stopped = np.isinf(times) & ~fits.diverged
            least_times = np.where(was_stopped, fits.cpu_seconds[fits.last], times)
            relative = np.where(failed, np.inf, fits.relative_error[fits.last])
            rows.append(
                {
                    "study": study.name,
                    "system": system,
                    "method": method,
                    "n_runs": len(errors),
                    "n_failed": (failed | np.isinf(errors)).sum(),
                    "equal_cpu_seconds": seconds,
                    "mean_error": errors.mean(),
                    "sd_error": _spread(errors),
                    "equal_iterations": iterations,
                    "mean_error_by_iterations": _errors_at(fits, "iteration", iterations).mean(),
                    "median_seconds_to_target": np.median(times),
                    "median_ratio_to_limit": np.median(error_ratio(final, limit.error[limit.last])),
                    "median_relative_error": np.median(relative),
                    "n_iterations": study.settings[method]["n_iterations"],
                    "n_particles": study.settings[method]["n_particles"],
                    "least_seconds_to_target": np.median(least_times),
                    "longest_run_seconds": fits.cpu_seconds[fits.last].max(),
                }
            )
    return pd.DataFrame(rows)


def particle_table(few: Study, many: Study, runs: Mapping[str, Runs]) -> pd.DataFrame:
    """Return RB-PSAEM's final errors, seed by seed, in two studies that differ only in N.

    A run that fails with few particles has an infinite `ratio`, whatever it does with many.
    """
    arms = [study.cells[0].arms["rb-psaem"] for study in (few, many)]
    own, other = (runs[arm.key] for arm in arms)
    errors, errors_with_many = _final_errors(own), _final_errors(other)
    with np.errstate(invalid="ignore"):
        ratios = np.where(np.isinf(errors), np.inf, errors / errors_with_many)
    return pd.DataFrame(
        {
            "study": few.name,
            "system": systems_of(few),
            "seed": own.seed,
            "n_particles": arms[0].settings["n_particles"],
            "iteration": own.iteration[own.last],
            "error": errors,
            "n_particles_with_many": arms[1].settings["n_particles"],
            "iteration_with_many": other.iteration[other.last],
            "error_with_many": errors_with_many,
            "ratio": ratios,
        }
    )


def system_curves(study: Study, runs: Mapping[str, Runs]) -> pd.DataFrame:
    """Return Figure 1's curves against CPU time, for each system as far as its runs go.

    Each method uses the same time grid for all systems.
    """
    systems, parts = dict(_by_system(study, runs)), []
    for method in next(iter(systems.values())):
        ends = {system: end_of(own[method], "cpu_seconds") for system, own in systems.items()}
        grid = grid_of(runs[study.cells[0].arms[method].key], "cpu_seconds", max(ends.values()))
        for system, end in ends.items():
            fits = systems[system][method]
            at = np.array([np.inf]) if method == LIMIT else grid[grid <= max(end, grid[0])]
            latest = fits.latest("cpu_seconds", at)
            head: dict[str, Any] = {"system": system, "method": method, "at": at}
            relative = {"mean_relative": fits.relative_error[latest].mean(axis=0)}
            parts.append(pd.DataFrame(head | statistics(fits.error[latest]) | relative))
    return pd.concat(parts, ignore_index=True)


def errors_by_budget(study: Study, runs: Mapping[str, Runs]) -> pd.DataFrame:
    """Return the mean and spread of the error at each `share` of the equal CPU time.

    They are measured as in `system_table`.
    """
    rows = []
    for system, own in _by_system(study, runs):
        del own[LIMIT]
        whole = _shared_end(own, "cpu_seconds")
        for share, (method, fits) in product(_BUDGET_SHARES, own.items()):
            errors = _errors_at(fits, "cpu_seconds", share * whole)
            rows.append((system, method, share, share * whole, errors.mean(), _spread(errors)))
    columns = ["system", "method", "share", "equal_cpu_seconds", "mean_error", "sd_error"]
    return pd.DataFrame(rows, columns=columns)


def _by_system(study: Study, runs: Mapping[str, Runs]) -> Iterator[tuple[int, dict[str, Runs]]]:
    systems = systems_of(study)
    arms = {m: arm for m, arm in study.cells[0].arms.items() if m in (*PAPER_METHODS, LIMIT)}
    for system in np.unique(systems).tolist():
        chosen = np.flatnonzero(systems == system)
        yield system, {method: runs[arm.key].take(chosen) for method, arm in arms.items()}


def _shared_end(runs: Mapping[str, Runs], axis: str) -> float:
    """Return the furthest point on the axis that every method's median run reaches.

    Diverged runs do not count.
    """
    return min(
        (end_of(own, axis) for own in runs.values() if not own.diverged.all()), default=np.inf
    )


def _has_failed(runs: Runs) -> np.ndarray:
    """Return whether each run diverged or ends unstable."""
    return np.isinf(runs.h2_error[runs.last]).any(axis=1)


def _final_errors(runs: Runs) -> Array:
    return np.where(_has_failed(runs), np.inf, runs.error[runs.last])


def _errors_at(runs: Runs, axis: str, point: float) -> Array:
    """Return each run's H2 error at a point on the axis; `inf` if the run ever diverges."""
    latest = runs.latest(axis, np.array([point]))[:, 0]
    return np.where(runs.diverged, np.inf, runs.h2_error[latest].mean(axis=1))


def _spread(errors: Array) -> float:
    if len(errors) < 2:
        return np.nan
    return float(errors.std(ddof=1)) if np.isfinite(errors).all() else np.inf
