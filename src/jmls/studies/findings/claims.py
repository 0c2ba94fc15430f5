"""The paper's claims, each with what was measured and the verdict that follows from it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jmls.studies.findings.curves import grid_of
from jmls.studies.findings.intervals import Interval, bootstrap, median_of
from jmls.studies.findings.runs import Runs
from jmls.studies.findings.summary import error_ratio
from jmls.studies.jobs.store import FilePath
from jmls.studies.plan.study import LIMIT, PAPER_METHODS, Study
from jmls.support.checks import Array

OURS, *BASELINES = PAPER_METHODS
NEAR_LIMIT = 1.25
RECOVERED = 0.1
LINEAR_SLOPE = 1.15
_SHARED_POINTS = 30


class Claim(NamedTuple):
    """A claim is that each of the `measured` numbers lies below `bound`."""

    claim: str
    measure: str
    measured: dict[str, Interval]
    bound: float
    note: str = ""

    @property
    def verdict(self) -> str:
        """An interval decides only if it lies wholly on one side of the bound."""
        intervals = self.measured.values()
        if any(interval.low >= self.bound for interval in intervals):
            return "does not hold"
        if all(interval.high < self.bound for interval in intervals):
            return "holds"
        if any(np.isnan(interval.value) for interval in intervals):
            return "undecided"
        in_favour = all(interval.value < self.bound for interval in intervals)
        return "undecided, leans for" if in_favour else "undecided, leans against"


def claim_table(
    comparison: Study, dynamics: Study, runs: Sequence[Mapping[str, Runs]], timing: FilePath
) -> pd.DataFrame:
    """One row for each measured number. `runs` holds the runs of both studies."""
    first, second = (
        {method: own[arm.key] for method, arm in study.cells[0].arms.items()}
        for study, own in zip((comparison, dynamics), runs, strict=True)
    )
    claims = [
        *accuracy_claims(first),
        time_claim(first, comparison.settings["target_error"]),
        particle_claim(first, comparison.settings[OURS]["n_particles"]),
        recovery_claim(second[OURS]),
        *cost_claims(pd.read_csv(timing)),
    ]
    return pd.DataFrame(
        {"claim": claim.claim, "measure": claim.measure, "of": name, **interval._asdict()}
        | {"bound": claim.bound, "verdict": claim.verdict, "note": claim.note}
        for claim in claims
        for name, interval in claim.measured.items()
    )


def accuracy_claims(runs: Mapping[str, Runs]) -> Iterator[Claim]:
    """The mean error and its spread over the runs, against each baseline's."""
    grids = {
        "at equal CPU time": ("cpu_seconds", _shared_grid(runs, "cpu_seconds")),
        "at the end of the runs": ("iteration", np.array([np.inf])),
        "at equal iterations": ("iteration", _shared_grid(runs, "iteration")),
    }
    statistics: dict[str, tuple[str, Callable[..., Array]]] = {
        "Lower mean error": ("mean H2 error", np.mean),
        "Lower variance between runs": ("standard deviation of the H2 error", np.std),
    }
    for claim, (quantity, reduce) in statistics.items():

        def ratio(ours: Array, theirs: Array, reduce: Callable[..., Array] = reduce) -> Array:
            return np.exp(np.log(reduce(ours, axis=1) / reduce(theirs, axis=1)).mean(axis=1))

        for when, (axis, grid) in grids.items():
            errors = np.array([runs[m].error[runs[m].latest(axis, grid)] for m in PAPER_METHODS])
            kept = np.isfinite(errors).all(axis=(0, 2))
            kept &= ~np.any([runs[method].diverged for method in PAPER_METHODS], axis=0)
            measured = {
                method.upper(): bootstrap(ratio, errors[0, kept], theirs[kept])
                for method, theirs in zip(BASELINES, errors[1:], strict=True)
            }
            measure = f"RB-PSAEM's {quantity} over the baseline's"
            if len(grid) > 1:
                unit = "s" if axis == "cpu_seconds" else "iterations"
                measure += f", averaged on log scales from {grid[0]:.3g} to {grid[-1]:.4g} {unit}"
            note = f"Leaves out {(~kept).sum()} seed(s) on which a method diverged."
            yield Claim(f"{claim}, {when}", measure, measured, 1, "" if kept.all() else note)


def time_claim(runs: Mapping[str, Runs], target: float) -> Claim:
    """The CPU time to reach a relative error."""
    seconds = {method: runs[method].seconds_to(target) for method in PAPER_METHODS}
    with np.errstate(divide="ignore", invalid="ignore"):  # NaN where neither gets there
        measured = {m.upper(): median_of(seconds[OURS] / seconds[m]) for m in BASELINES}
    reached = ", ".join(f"{m.upper()} {np.isfinite(s).sum()}" for m, s in seconds.items())
    return Claim(
        "Less computation time",
        f"RB-PSAEM's CPU time to a relative error of {target:g} over the baseline's, "
        "median over the runs in which either gets there",
        measured,
        1,
        f"Runs that get there, of {len(seconds[OURS])}: {reached}.",
    )


def particle_claim(runs: Mapping[str, Runs], n_particles: int) -> Claim:
    """More particles could at best close the gap to the limit."""
    ours, limit = runs[OURS], runs[LIMIT]
    return Claim(
        f"N = {n_particles} is enough",
        "RB-PSAEM's final error over the limit's, median over the runs",
        {"": median_of(error_ratio(ours.error[ours.last], limit.error[limit.last]))},
        NEAR_LIMIT,
    )


def recovery_claim(runs: Runs) -> Claim:
    """The final relative error in Example 2."""
    modes = runs.circle_error[runs.last] / runs.true_norm
    return Claim(
        "Example 2's dynamics are recovered",
        "Final relative H2 error, mean over the modes, median over the runs",
        {"": median_of(runs.relative_error[runs.last])},
        RECOVERED,
        f"The starts have {np.median(runs.relative_error[runs.first]):.2g}. "
        f"{(modes < RECOVERED).sum()} of {modes.size} modes end below {RECOVERED:g}.",
    )


def cost_claims(timing: pd.DataFrame) -> Iterator[Claim]:
    """The exponent of the cost's growth: 1 if it is linear, 2 if it is quadratic."""
    for varied, symbol in (("n_steps", "T"), ("n_particles", "N")):
        rows = timing[timing["varied"] == varied]
        sizes = rows[varied]
        slope = float(np.polyfit(np.log(sizes), np.log(rows["seconds_per_iteration"]), 1)[0])
        yield Claim(
            f"Cost is linear in {symbol}",
            f"Slope of an iteration's CPU time against {symbol} on log scales, "
            f"from {sizes.min():,} to {sizes.max():,}",
            {"": Interval(slope, slope, slope)},
            LINEAR_SLOPE,
        )


def _shared_grid(runs: Mapping[str, Runs], axis: str) -> Array:
    """Log-spaced points of the span that all three methods cover."""
    end = min(np.median(getattr(runs[m], axis)[runs[m].last]) for m in PAPER_METHODS)
    start = max(grid_of(runs[method], axis)[0] for method in PAPER_METHODS)
    return np.geomspace(min(start, end), end, _SHARED_POINTS)
