"""`jmls.write_report`: the page that judges a fit."""

import os
import warnings
from pathlib import Path
from typing import Any

from jmls.analysis.residuals import predict_one_step
from jmls.estimation.held_out import Split, score_held_out
from jmls.estimation.result import FitResult
from jmls.model.model import Model
from jmls.reporting.fit_plots import Timeline
from jmls.reporting.fit_report import FitReport, write_fit_page
from jmls.reporting.scores import HeldOut
from jmls.support.checks import number_within
from jmls.support.errors import DivergenceError, FitWarning, InputError

_BAND_DRAWS, _MOST_BANDED_STATES = 120, 16


def write_report(result: FitResult, path: str | os.PathLike[str], *, holdout: float = 0.25) -> None:
    """Write the self-contained page that `jmls fit` writes.

    For its held-out scores, this model and a one-mode model are fitted afresh without the last
    share `holdout` of the rows. 0 skips both fits.
    """
    if not isinstance(result, FitResult):
        raise InputError(f"result must be what jmls.fit returns, not a {type(result).__name__}")
    holdout = number_within("holdout", holdout, 0, 0.9)
    scores = held_out(result, Split.last_share(result._problem.data, holdout)) if holdout else None
    write_fit_page(Path(path), fit_report(result, held_out=scores))


def held_out(result: FitResult, split: Split) -> HeldOut | None:
    """The scores of fits like this one, or a warning that says why there are none."""
    try:
        return score_held_out(split, result._settings)
    except (InputError, DivergenceError) as error:
        note = f"there is no held-out score: without {split.description}, {error}"
        warnings.warn(note, FitWarning, stacklevel=3)
        return None


def fit_report(result: FitResult, **known: Any) -> FitReport:
    """`known` has the fields of `FitReport` that the caller has at hand."""
    if "one_step" not in known:
        known["one_step"] = predict_one_step(result.model, result._problem.data)
    usual: dict[str, Any] = {
        "result": result,
        "given": result._problem.data,
        "summary": result.summary().partition("\n\nWarning: ")[0],  # the page lists those itself
        "timeline": Timeline.of(result),
        "settings": result._settings,
        "draws": _draws(result),
        "warnings": list(result.warnings),
    }
    return FitReport(**usual | known)


def _draws(result: FitResult) -> list[Model]:
    """Models for the Bode bands, if they come cheaply and can be trusted."""
    model = result.model
    is_small = max(model.n_states, model.n_inputs * bool(model.lags)) <= _MOST_BANDED_STATES
    if not (model.n_plain_inputs and is_small and result._assessment.is_quick):
        return []
    try:
        with warnings.catch_warnings(action="error", category=FitWarning):
            return result.draw_models(_BAND_DRAWS)
    except (InputError, FitWarning):
        return []
