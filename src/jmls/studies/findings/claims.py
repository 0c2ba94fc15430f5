"""The paper's claims, each with what was measured and the verdict that follows from it.

A claim is measured on each system alone. Its verdict rests on the median over the systems, with a
bootstrap interval over the systems. One finding of our own is judged in the same way.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jmls.studies.findings.bounds import MEASURED, Bounds, Stated
from jmls.studies.findings.intervals import Interval
from jmls.studies.plan.study import PAPER_METHODS

OURS, *BASELINES = PAPER_METHODS
HOLDS, FAILS = "holds", "does not hold"
# An error counts as near another if it is less than this many times as large.
NEAR = 1.25
# The kind of the finding that is ours, and no claim of the paper.
CONVERGENCE = "convergence"
# Dynamics count as recovered if the relative error is small, and the error is of the order of the
# limit's.
RECOVERED, RECOVERED_OVER_LIMIT = 0.1, 2.0
LINEAR_SLOPE = 1.15


class Claim(NamedTuple):
    """A claim that each of the `measured` numbers, given by system, lies below its bound.

    `kind` is the column or the size that the claim is about, and `budget` says how long its runs
    were.
    """

    kind: str
    claim: str
    measure: str
    measured: dict[str, Bounds]
    bounds: tuple[float, ...]
    budget: str = ""
    note: str = ""

    @property
    def intervals(self) -> dict[str, Interval]:
        return {name: values.interval for name, values in self.measured.items()}

    @property
    def verdict(self) -> str:
        """The verdict, for which only an interval wholly on one side of its bound counts."""
        _, low, high = np.transpose(list(self.intervals.values()))
        if (low >= self.bounds).any():
            return FAILS
        if (high < self.bounds).all():
            return HOLDS
        least = np.array([values.least.median() for values in self.measured.values()])
        most = np.array([values.most.median() for values in self.measured.values()])
        if (most < self.bounds).all():
            return "undecided, leans for"
        if (least >= self.bounds).any():
            return "undecided, leans against"
        return "undecided"


def claim_table(across: list[Claim], in_figures: list[Claim]) -> pd.DataFrame:
    """Return one row for each measured number.

    `across` has the claims measured across systems. `in_figures` has the same claims measured on
    the runs behind the paper's figures, where that is possible.
    """
    by_kind, rows = {claim.kind: claim for claim in in_figures}, []
    for claim in across:
        own, verdict = by_kind.get(claim.kind), claim.verdict
        for (name, values), bound in zip(claim.measured.items(), claim.bounds, strict=True):
            first = own.measured[name].each[0] if own else Stated(np.nan, MEASURED)
            rows.append(
                {
                    "claim": claim.claim,
                    "measure": claim.measure,
                    "of": name,
                    **values.interval._asdict(),
                    "bound": bound,
                    "verdict": verdict,
                    "note": claim.note,
                    "n_systems": values.most.count(),
                    "n_below_bound": (values.most < bound).sum(),
                    "first_system": first.value,
                    "kind": claim.kind,
                    "budget": claim.budget,
                    "first_system_budget": own.budget if own else "",
                    "value_is": values.median.relation,
                    "first_system_is": first.relation,
                    "n_not_measured": (values.least < values.most).sum(),
                }
            )
    return pd.DataFrame(rows)


def comparison_claims(systems: pd.DataFrame, target: float) -> Iterator[Claim]:
    """Yield the claims that RB-PSAEM beats each baseline in error, variance and time."""

    def claim(column: str, name: str, measure: str, note: str) -> Claim:
        budget = f"{systems['equal_cpu_seconds'].median():.2g} CPU s a run"
        return Claim(column, name, measure, ratios(systems, column), (1, 1), budget, note)

    failed = systems.groupby("method", sort=False)[["n_failed", "n_runs"]].sum()
    counts = ", ".join(f"{str(m).upper()} {n}" for m, n in failed["n_failed"].items())
    by_iterations = " and ".join(
        f"{ratio.median.value:.2g}"
        for ratio in ratios(systems, "mean_error_by_iterations").values()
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
    yield Claim(
        "median_seconds_to_target",
        "Less computation time",
        f"RB-PSAEM's median CPU time to a relative error of {target:g} over the baseline's",
        ratios(systems, "median_seconds_to_target"),
        (1, 1),
        f"up to {_rounded_up(systems['longest_run_seconds'].max()):g} CPU s a run",
        f"Systems on which most runs get there, of {systems['system'].nunique()}: {counts}. "
        "On the others, the time that the runs had when they were stopped bounds the ratio.",
    )


def particles_claim(pairs: pd.DataFrame, example: str) -> Claim:
    """Return the claim that few particles do as well as many, from a `particle_table`."""
    few, many = pairs[["n_particles", "n_particles_with_many"]].iloc[0]
    # The counts differ only in a study that gives its runs equal CPU time.
    counts = dict.fromkeys(pairs[["iteration", "iteration_with_many"]].max())
    by_system = pairs.groupby("system")["ratio"].median()
    return Claim(
        "particles",
        f"N = {few} is enough on {example}",
        f"RB-PSAEM's final H2 error with N = {few} over that with N = {many}, seed by seed",
        {f"N = {many}": Bounds.exactly(by_system)},
        (NEAR,),
        " and ".join(f"{count:,}" for count in counts) + " iterations",
        f"On the worst system the ratio is {by_system.max():.3g}.",
    )


def dynamics_claim(systems: pd.DataFrame) -> Claim:
    ours = _of(systems, OURS)
    return Claim(
        "dynamics",
        "Example 2's dynamics are recovered",
        "RB-PSAEM's final H2 error, relative to the true modes' norms and over the limit's",
        {
            "relative": Bounds.exactly(ours["median_relative_error"]),
            "over limit": Bounds.exactly(ours["median_ratio_to_limit"]),
        },
        (RECOVERED, RECOVERED_OVER_LIMIT),
        _iterations(ours),
    )


def convergence_finding(systems: pd.DataFrame, with_many: pd.DataFrame) -> Claim:
    """Return our own finding on whether Example 2 gets enough iterations.

    `systems` is the `system_table` of its runs, and `with_many` that of the same runs with many
    particles.
    """
    ours, many = _of(systems, OURS), _of(with_many, OURS)
    return Claim(
        CONVERGENCE,
        "Example 2's iterations are enough",
        "RB-PSAEM's final H2 error over the limit's",
        {"": Bounds.exactly(ours["median_ratio_to_limit"])},
        (NEAR,),
        _iterations(ours),
        f"With N = {many['n_particles'].iloc[0]} in place of {ours['n_particles'].iloc[0]}, the "
        f"median is {many['median_ratio_to_limit'].median():.2f}.",
    )


def ratios(systems: pd.DataFrame, column: str) -> dict[str, Bounds]:
    """Return RB-PSAEM's `column` over each baseline's. For times, only bounds may be known."""
    least = "least_seconds_to_target" if column == "median_seconds_to_target" else column
    ours, found = _of(systems, OURS), {}
    for method in BASELINES:
        theirs = _of(systems, method)
        found[method.upper()] = Bounds(
            least=_ratio(ours[least], theirs[column]), most=_ratio(ours[column], theirs[least])
        )
    return found


def budget_table(errors: pd.DataFrame) -> pd.DataFrame:
    """Return the ratios of mean error and of spread at each budget of `errors_by_budget`.

    The first two claims are judged at the last budget.
    """
    return pd.DataFrame(
        {"kind": column, "of": name, "cpu_seconds": own["equal_cpu_seconds"].median()}
        | values.interval._asdict()
        | {"n_systems": values.most.count()}
        for _, own in errors.groupby("share")
        for column in ("mean_error", "sd_error")
        for name, values in ratios(own, column).items()
    )


def cost_claims(timing: pd.DataFrame) -> Iterator[Claim]:
    """Yield the claims that the cost of an iteration is linear in T and in N.

    Each measures the exponent of the cost's growth: 1 if it is linear, 2 if it is quadratic.
    """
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
            {"": Bounds.exactly(pd.Series(slopes))},
            (LINEAR_SLOPE,),
        )


def _ratio(ours: pd.Series, theirs: pd.Series) -> pd.Series:
    """Return `ours / theirs`. Two infinite values give 1, a tie that supports no claim."""
    return (ours / theirs).mask(ours == theirs, 1.0)


def _rounded_up(seconds: float) -> float:
    """Round up to two digits, so that the result is still an upper bound."""
    if not seconds > 0:
        return seconds
    unit = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return math.ceil(round(seconds / unit, 9)) * unit


def _of(systems: pd.DataFrame, method: str) -> pd.DataFrame:
    return systems[systems["method"] == method].set_index("system")


def _iterations(ours: pd.DataFrame) -> str:
    return f"{ours['n_iterations'].iloc[0]:,} iterations"
