"""How models do on rows that they were not fitted to, and the words for it."""

from dataclasses import dataclass

import numpy as np

from jmls.analysis.residuals import OneStep
from jmls.queries.comparison import Comparison

# A free run must be this much closer or further off to count as better or worse.
_NOTABLE = 1.02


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
    def free_run_ratio(self) -> float | None:
        """The free run's RMS error over the one-mode model's: the geometric mean over outputs."""
        first, second = self.switching.free_run, self.one_mode.free_run
        if self.n_modes == 1 or first is None or second is None:
            return None
        errors = np.clip([first.rmse, second.rmse], 1e-150, 1e150)
        return float(np.exp(np.nanmean(np.log(errors[0] / errors[1]))))

    @property
    def simulates_worse(self) -> bool:
        return (self.free_run_ratio or 0) > _NOTABLE

    @property
    def free_run_verdict(self) -> str:
        """A plain sentence, or nothing if there is no pair of free runs."""
        ratio, run = self.free_run_ratio, self.switching.free_run
        if ratio is None or run is None:
            return ""
        if ratio < 1 / _NOTABLE:
            return f"In a free run its error is {ratio:.2g} of the one-mode model's."
        size = f"{ratio:.3g} times as large" if ratio < 1e6 else "without bound"
        verdict = (
            f"In a free run it is worse than the one-mode model: its error is {size}."
            if self.simulates_worse
            else "In a free run it is no better than the one-mode model."
        )
        if run.model.is_driven:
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


def _listed(values: np.ndarray, form: str) -> str:
    return ", ".join(map(form.format, values))
