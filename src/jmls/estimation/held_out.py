"""Fitting afresh without some rows, and scoring the fit on those."""

import warnings
from typing import Any

import numpy as np

from jmls.analysis.residuals import predict_one_step
from jmls.data.sequences import Data
from jmls.estimation.fitting import fit
from jmls.estimation.result import FitResult
from jmls.model.fields import AXES
from jmls.model.model import Model
from jmls.queries.prediction import predict_ahead, usual_warmup
from jmls.reporting.comparison import FREE_RUN_PATHS, Comparison
from jmls.reporting.scores import HeldOut, Score
from jmls.support.errors import FitWarning, InputError

_ABOUT_SWITCHES = ("init", "shared", "switch_on", "dwell_time", "shrinkage")


class Split:
    """The data, of whose sequences only the first `n_fitted` rows are fitted."""

    def __init__(self, given: Data, n_fitted: np.ndarray, description: str) -> None:
        self.given, self.n_fitted, self.description = given, n_fitted, description
        self._ends = given.bounds[:-1] + n_fitted
        self.is_held = np.arange(len(given)) >= np.repeat(self._ends, np.diff(given.bounds))

    @classmethod
    def last_share(cls, given: Data, share: float) -> "Split":
        """The end of the sequences, taken end to end."""
        n_kept = len(given) - round(share * len(given))
        n_fitted = np.clip(n_kept - given.bounds[:-1], 0, np.diff(given.bounds))
        return cls(given, n_fitted, f"the last {100 * share:g}% of the rows")

    def fit(self, settings: dict[str, Any], *, one_mode: bool = False) -> FitResult:
        """With these arguments of `fit`, or as far as they make sense for one mode."""
        spans = zip(self.given.bounds[:-1].tolist(), self._ends.tolist(), strict=True)
        data = self.given.windows([(start, stop) for start, stop in spans if stop > start])
        if one_mode:
            data, settings = data.without_modes(), _for_one_mode(settings)
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            return fit(data, **settings)

    def free_run(self, model: Model) -> Comparison | None:
        """It goes on from the fitted rows, and a sequence with none gets the usual warm-up."""
        given = self.given.without_modes()
        if not (given.u.size or given.covariates.size):
            return None
        warmups = np.where(self.n_fitted > 0, self.n_fitted, usual_warmup(given))
        rng = np.random.default_rng(0)
        predictions, rows = predict_ahead(model, given, warmups, None, FREE_RUN_PATHS, rng)
        if np.isnan(given.y[rows]).all():
            return None
        return Comparison(model, None, given, predictions, rows)


def score_held_out(split: Split, settings: dict[str, Any]) -> HeldOut:
    """`settings` are arguments of `fit`. Known modes help the fit, but never the predictions."""
    if np.isnan(split.given.y[split.is_held]).all():
        raise InputError("the held-out rows hold no measurement")
    if split.is_held.all():
        raise InputError("no row is left to fit")

    def score(result: FitResult) -> Score:
        one_step = predict_one_step(result.model, split.given.without_modes())
        if not one_step.rows(split.is_held).n_measured:
            raise InputError("no held-out row has all of its lags")
        return Score(one_step.rows(split.is_held), split.free_run(result.model), result.converged)

    switching, n_modes = score(split.fit(settings)), settings["n_modes"]
    one_mode = switching if n_modes == 1 else score(split.fit(settings, one_mode=True))
    return HeldOut(switching, one_mode, n_modes, split.description)


def _for_one_mode(settings: dict[str, Any]) -> dict[str, Any]:
    """The same settings, less what concerns the switches or is fixed differently in each mode."""
    fixed = {}
    for name, value in (settings.get("fixed") or {}).items():
        value = np.asarray(value, dtype=float)
        if name in ("Pi", "p1") or name not in AXES:
            continue
        if AXES[name][0] == "n_modes" and value.ndim == len(AXES[name]):
            value = np.where((value == value[0]).all(axis=0), value[0], np.nan)[None]
        fixed[name] = value
    kept = {name: value for name, value in settings.items() if name not in _ABOUT_SWITCHES}
    return kept | {"n_modes": 1, "fixed": fixed}
