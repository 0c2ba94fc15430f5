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
HOLDS, FAILS = "holds", "does not hold"
NEAR_LIMIT = 1.25
# Recovered dynamics have a small relative error, and one of the order that the data force.
RECOVERED, RECOVERED_OVER_LIMIT = 0.1, 2.0
LINEAR_SLOPE = 1.15


class Claim(NamedTuple):
    """A claim is that each of the `measured` numbers, given by system, lies below its bound.

    `kind` is the column or the size that it is about, and `budget` says how long its runs were.
    """

    kind: str
    claim: str
    measure: str
    measured: dict[str, pd.Series]
    bounds: tuple[float, ...]
    budget: str = ""
    note: str = ""

    @property
    def intervals(self) -> dict[str, Interval]:
        return {name: median_of(values.to_numpy()) for name, values in self.measured.items()}

    @property
    def verdict(self) -> str:
        """An interval decides only if it lies wholly on one side of its bound."""
        value, low, high = np.transpose(list(self.intervals.values()))
        if (low >= self.bounds).any():
            return FAILS
        if (high < self.bounds).all():
            return HOLDS
        if np.isnan(value).any():
            return "undecided"
        return "undecided, leans for" if (value < self.bounds).all() else "undecided, leans against"


def claim_table(across: list[Claim], shown: list[Claim]) -> pd.DataFrame:
    """One row for each measured number. `shown` has the same claims, on the figures' runs."""
    return pd.DataFrame(
        {"claim": claim.claim, "measure": claim.measure, "of": name, **interval._asdict()}
        | {"bound": bound, "verdict": claim.verdict, "note": claim.note}
        | {
            "n_systems": claim.measured[name].count(),
            "n_below_bound": (claim.measured[name] < bound).sum(),
            "first_system": own.measured[name].iloc[0],
        }
        | {"kind": claim.kind, "budget": claim.budget, "first_system_budget": own.budget}
        for claim, own in zip(across, shown, strict=True)
        for (name, interval), bound in zip(claim.intervals.items(), claim.bounds, strict=True)
    )


def paper_claims(
    comparison: pd.DataFrame,
    long_runs: pd.DataFrame,
    dynamics: pd.DataFrame,
    timing: pd.DataFrame,
    target: float,
) -> list[Claim]:
    """From the `system_table` of Example 1's short and long runs, and from that of Example 2."""
    return [
        *comparison_claims(comparison, target),
        particles_claim(long_runs, "Example 1"),
        particles_claim(dynamics, "Example 2"),
        dynamics_claim(dynamics),
        *cost_claims(timing),
    ]


def comparison_claims(systems: pd.DataFrame, target: float) -> Iterator[Claim]:
    """RB-PSAEM against each baseline."""

    def claim(column: str, name: str, measure: str, note: str) -> Claim:
        budget = f"{systems['equal_cpu_seconds'].median():.2g} CPU s a run"
        return Claim(column, name, measure, ratios(systems, column), (1, 1), budget, note)

    failed = systems.groupby("method", sort=False)[["n_failed", "n_runs"]].sum()
    counts = ", ".join(f"{str(m).upper()} {n}" for m, n in failed["n_failed"].items())
    by_iterations = " and ".join(
        f"{ratio.median():.2g}" for ratio in ratios(systems, "mean_error_by_iterations").values()
    )
    yield claim(
        "mean_error",
        "Lower mean error",
        "RB-PSAEM's mean H2 error over the baseline's, at equal CPU time",
        f"Unstable or diverged runs, of {failed['n_runs'].iloc[0]}: {counts}. After "
        f"{systems['equal_iterations'].median():.0f} iterations of each method, the medians are "
        f"{by_iterations}.",
    )
    yield claim(
        "sd_error",
        "Lower variance between runs",
        "RB-PSAEM's standard deviation of the H2 error over the baseline's, at equal CPU time",
        "" if systems["n_runs"].max() > 1 else "It takes several runs on each system.",
    )
    reached = np.isfinite(systems["median_seconds_to_target"]).groupby(systems["method"]).sum()
    counts = ", ".join(f"{method.upper()} {reached[method]}" for method in PAPER_METHODS)
    yield claim(
        "median_seconds_to_target",
        "Less computation time",
        f"RB-PSAEM's median CPU time to a relative error of {target:g} over the baseline's",
        f"Systems on which most runs get there: {counts}.",
    )


def particles_claim(systems: pd.DataFrame, example: str) -> Claim:
    """The paper's few particles give an accurate estimate."""
    ours = _of(systems, OURS)
    return Claim(
        "particles",
        f"N = {ours['n_particles'].iloc[0]} is enough on {example}",
        "RB-PSAEM's final H2 error over the limit's",
        {"": ours["median_ratio_to_limit"]},
        (NEAR_LIMIT,),
        _iterations(ours),
    )


def dynamics_claim(systems: pd.DataFrame) -> Claim:
    ours = _of(systems, OURS)
    return Claim(
        "dynamics",
        "Example 2's dynamics are recovered",
        "RB-PSAEM's final H2 error, relative to the true modes' norms and over the limit's",
        {"relative": ours["median_relative_error"], "over limit": ours["median_ratio_to_limit"]},
        (RECOVERED, RECOVERED_OVER_LIMIT),
        _iterations(ours),
    )


def ratios(systems: pd.DataFrame, column: str) -> dict[str, pd.Series]:
    """RB-PSAEM's figure over each baseline's. Two infinite ones tie, which wins no claim."""
    ours = _of(systems, OURS)[column]
    baselines = {method.upper(): _of(systems, method)[column] for method in BASELINES}
    return {name: (ours / theirs).mask(ours == theirs, 1.0) for name, theirs in baselines.items()}


def budget_table(errors: pd.DataFrame) -> pd.DataFrame:
    """The first two claims' numbers at each budget of `errors_by_budget`, the last being theirs."""
    return pd.DataFrame(
        {"kind": column, "of": name, "cpu_seconds": own["equal_cpu_seconds"].median()}
        | median_of(values.to_numpy())._asdict()
        | {"n_systems": values.count()}
        for _, own in errors.groupby("share")
        for column in ("mean_error", "sd_error")
        for name, values in ratios(own, column).items()
    )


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
            varied,
            f"Cost is linear in {symbol}",
            f"Slope of an iteration's CPU time against {symbol} on log scales, "
            f"from {rows[varied].min():,} to {rows[varied].max():,}",
            {"": pd.Series(slopes)},
            (LINEAR_SLOPE,),
        )


def _of(systems: pd.DataFrame, method: str) -> pd.DataFrame:
    return systems[systems["method"] == method].set_index("system")


def _iterations(ours: pd.DataFrame) -> str:
    return f"{ours['n_iterations'].iloc[0]:,} iterations"
