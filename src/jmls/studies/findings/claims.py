"""The paper's claims, each with what was measured and the verdict that follows from it.

A claim is measured on each system alone. Its verdict rests on the median over the systems, with a
bootstrap interval over the systems.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jmls.studies.findings.intervals import Interval, median_of
from jmls.studies.plan.study import PAPER_METHODS

OURS, *BASELINES = PAPER_METHODS
NEAR_LIMIT = 1.25
RECOVERED = 0.1
LINEAR_SLOPE = 1.15


class Claim(NamedTuple):
    """A claim is that each of the `measured` numbers, given by system, lies below `bound`."""

    claim: str
    measure: str
    measured: dict[str, pd.Series]
    bound: float
    note: str = ""

    @property
    def intervals(self) -> dict[str, Interval]:
        return {name: median_of(values.to_numpy()) for name, values in self.measured.items()}

    @property
    def verdict(self) -> str:
        """An interval decides only if it lies wholly on one side of the bound."""
        intervals = self.intervals.values()
        if any(interval.low >= self.bound for interval in intervals):
            return "does not hold"
        if all(interval.high < self.bound for interval in intervals):
            return "holds"
        if any(np.isnan(interval.value) for interval in intervals):
            return "undecided"
        in_favour = all(interval.value < self.bound for interval in intervals)
        return "undecided, leans for" if in_favour else "undecided, leans against"


def claim_table(across: list[Claim], shown: list[Claim]) -> pd.DataFrame:
    """One row for each measured number. `shown` has the same claims, on the figures' runs."""
    return pd.DataFrame(
        {"claim": claim.claim, "measure": claim.measure, "of": name, **interval._asdict()}
        | {"bound": claim.bound, "verdict": claim.verdict, "note": claim.note}
        | {
            "n_systems": claim.measured[name].count(),
            "n_below_bound": (claim.measured[name] < claim.bound).sum(),
            "first_system": own.measured[name].iloc[0],
        }
        for claim, own in zip(across, shown, strict=True)
        for name, interval in claim.intervals.items()
    )


def paper_claims(
    comparison: pd.DataFrame, dynamics: pd.DataFrame, timing: pd.DataFrame, settings: dict
) -> list[Claim]:
    """From the `system_table` of each example, and the settings of the first one's study."""
    return [
        *comparison_claims(comparison, settings["target_error"]),
        Claim(
            f"N = {settings[OURS]['n_particles']} particles are enough",
            "RB-PSAEM's final error over the limit's, median over the runs",
            {"": _of(comparison, OURS)["median_ratio_to_limit"]},
            NEAR_LIMIT,
        ),
        Claim(
            "Example 2's dynamics are recovered",
            "Final relative H2 error, mean over the modes, median over the runs",
            {"": _of(dynamics, OURS)["median_relative_error"]},
            RECOVERED,
        ),
        *cost_claims(timing),
    ]


def comparison_claims(systems: pd.DataFrame, target: float) -> Iterator[Claim]:
    """RB-PSAEM against each baseline."""
    failed = systems.groupby("method", sort=False)[["n_failed", "n_runs"]].sum()
    counts = ", ".join(f"{str(m).upper()} {n}" for m, n in failed["n_failed"].items())
    by_iterations = " and ".join(
        f"{ratio.median():.2g}" for ratio in ratios(systems, "mean_error_by_iterations").values()
    )
    yield Claim(
        "Lower mean error",
        "RB-PSAEM's mean H2 error over the baseline's, at equal CPU time",
        ratios(systems, "mean_error"),
        1,
        f"Unstable or diverged runs, of {failed['n_runs'].iloc[0]}: {counts}. "
        f"At equal iterations the medians are {by_iterations}.",
    )
    yield Claim(
        "Lower variance between runs",
        "RB-PSAEM's standard deviation of the H2 error over the baseline's, at equal CPU time",
        ratios(systems, "sd_error"),
        1,
        "" if systems["n_runs"].max() > 1 else "It takes several runs on each system.",
    )
    reached = np.isfinite(systems["median_seconds_to_target"]).groupby(systems["method"]).sum()
    counts = ", ".join(f"{method.upper()} {reached[method]}" for method in PAPER_METHODS)
    yield Claim(
        "Less computation time",
        f"RB-PSAEM's median CPU time to a relative error of {target:g} over the baseline's",
        ratios(systems, "median_seconds_to_target"),
        1,
        f"Systems on which most runs get there: {counts}.",
    )


def ratios(systems: pd.DataFrame, column: str) -> dict[str, pd.Series]:
    """RB-PSAEM's figure over each baseline's. Two infinite ones tie, which wins no claim."""
    ours = _of(systems, OURS)[column]
    baselines = {method.upper(): _of(systems, method)[column] for method in BASELINES}
    return {name: (ours / theirs).mask(ours == theirs, 1.0) for name, theirs in baselines.items()}


def cost_claims(timing: pd.DataFrame) -> Iterator[Claim]:
    """The exponent of the cost's growth: 1 if it is linear, 2 if it is quadratic."""
    for varied, symbol in (("n_steps", "T"), ("n_particles", "N")):
        rows = timing[timing["varied"] == varied]
        sizes, seconds = np.log(rows[varied]), np.log(rows["seconds_per_iteration"])
        slopes = {
            system: sizes[own].cov(seconds[own]) / sizes[own][seconds[own].notna()].var()
            for system, own in rows.groupby("system").groups.items()
        }
        yield Claim(
            f"Cost is linear in {symbol}",
            f"Slope of an iteration's CPU time against {symbol} on log scales, "
            f"from {rows[varied].min():,} to {rows[varied].max():,}",
            {"": pd.Series(slopes)},
            LINEAR_SLOPE,
        )


def _of(systems: pd.DataFrame, method: str) -> pd.DataFrame:
    return systems[systems["method"] == method].set_index("system")
