"""How models do on rows that they were not fitted to, and the words for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.analysis.free_runs import MOST_JUDGED_ROWS, NOTABLE, FreeRuns, Validation
from jmls.analysis.residuals import OneStep
from jmls.queries.comparison import Comparison, pooled

_MOST_LISTED = 4  # outputs


@dataclass(frozen=True, eq=False)
class Score:
    """One model on the held-out rows. Without an input or a covariate there is no free run."""

    one_step: OneStep
    free_run: Comparison | None
    converged: bool


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A model and its one-mode counterpart. `rows` says which were held out."""

    switching: Score
    one_mode: Score
    n_modes: int
    rows: str
    is_for_run: bool = False  # whether the fits had focus="simulation"

    @property
    def gains(self) -> np.ndarray:
        """The running sum of the switching model's lead in log density."""
        first, second = self.switching.one_step, self.one_mode.one_step
        return np.cumsum(first.log_densities - second.log_densities)

    @property
    def by_name(self) -> dict[str, Score]:
        """Each distinct model's score, under a name for a table."""
        switching = {f"{self.n_modes} modes": self.switching} if self.n_modes > 1 else {}
        return switching | {"1 mode": self.one_mode}

    @property
    def free_runs(self) -> dict[str, Comparison]:
        return {name: score.free_run for name, score in self.by_name.items() if score.free_run}

    @property
    def runs(self) -> FreeRuns | None:
        if (run := self.switching.free_run) is None:
            return None
        return FreeRuns(run, self.one_mode.free_run if self.n_modes > 1 else None)

    @property
    def free_run_verdict(self) -> str:
        """A plain sentence, or nothing if there is no pair of free runs."""
        if (runs := self.runs) is None or runs.one_mode is None:
            return ""
        if (ratio := runs.over_one_mode) < 1 / NOTABLE:
            return f"In a free run its error is {ratio:.2g} of the one-mode model's."
        size = f"{ratio:.3g} times as large" if ratio < 1e6 else "without bound"
        verdict = (
            f"In a free run it is worse than the one-mode model: its error is {size}."
            if ratio > NOTABLE
            else "In a free run it is no better than the one-mode model."
        )
        if runs.own.model.is_driven or self.is_for_run:
            return verdict
        return (
            f"{verdict} Its modes do not follow the state, so a simulation can only average them: "
            "try --switch-on state --focus simulation."
        )

    def describe(self) -> str:
        """The scores as text."""
        lines = [f"One-step prediction of {self.rows}, by models fitted to the rest:"]
        for name, score in self.by_name.items():
            own = score.one_step
            lines.append(
                f"  {name + ':':<9} log-likelihood {own.log_likelihood:,.1f} "
                f"({own.log_likelihood / own.n_measured:.3f} a step), "
                f"RMS error {_listed(own.rms_errors, '{:.4g}')}"
            )
        runs = self.free_runs
        lines += ["Free run of the same rows, from the inputs alone:"] * bool(runs)
        lines += [
            f"  {name + ':':<9} RMS error {_listed(run.rmse, '{:.4g}')}, "
            f"fit {_listed(run.fit_percent, '{:.3g}%')}"
            for name, run in runs.items()
        ]
        return "\n".join([*lines, self.free_run_verdict]).strip()


def describe_free_runs(runs: FreeRuns, validation: Validation | None) -> list[str]:
    """The lines of a summary on the free run."""

    def scores(run: Comparison) -> str:
        errors, fits = run.rmse[:_MOST_LISTED], run.fit_percent[:_MOST_LISTED]
        more = " and more" * (len(run.rmse) > _MOST_LISTED)
        return f"{_listed(errors, '{:.4g}')}{more} (fit {_listed(fits, '{:.3g}%')})"

    rows = f"first {MOST_JUDGED_ROWS:,}" if runs.is_cut else "fitted"
    lines = [f"Free run on the {rows} rows: RMS error {scores(runs.own)}"]
    if runs.one_mode:
        lines[0] += f"; with one mode {scores(runs.one_mode)}"
    if validation:
        own, other = (
            x if x is None else np.array(list(map(pooled, x)))
            for x in (validation.errors, validation.of_one_mode)
        )
        lines.append(f"Free run on held-out blocks of them: RMS errors {_listed(own, '{:.3g}')}")
        lines[1] += "" if other is None else f"; with one mode {_listed(other, '{:.3g}')}"
    return lines


def _listed(values: Any, form: str) -> str:
    return ", ".join(map(form.format, values))
