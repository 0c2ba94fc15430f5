"""`jmls.write_report`: the page that judges a fit."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from jmls.analysis.quantities import PARAMETER
from jmls.analysis.residuals import predict_one_step
from jmls.estimation.uncertainty.assessment import Assessment
from jmls.evaluation.held_out import held_out_scores
from jmls.evaluation.scores import HeldOut
from jmls.evaluation.splits import Split
from jmls.fitting.result import FitResult, assessment_of, evaluated, regions_of
from jmls.model.model import Model
from jmls.reporting.fit_plots import Timeline
from jmls.reporting.fit_report import FitReport, write_fit_page
from jmls.support.checks import number_within
from jmls.support.errors import DivergenceError, InputError, warn_of

_BAND_DRAWS, _MOST_BANDED_STATES = 120, 16


def write_report(result: FitResult, path: str | os.PathLike[str], *, holdout: float = 0.25) -> None:
    """Write the self-contained page that `jmls fit` writes.

    Parameters
    ----------
    result : FitResult
    path : str or path
        The HTML file.
    holdout : float
        For the held-out scores, this model and a one-mode model are fitted afresh without this
        last share of the rows. 0 skips both fits.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> result = jmls.fit(model.simulate(n_steps=500).y, n_modes=2, n_states=0)
    >>> jmls.write_report(result, "report.html", holdout=0)
    """
    if not isinstance(result, FitResult):
        raise InputError(f"result must be what jmls.fit returns, not a {type(result).__name__}")
    holdout = number_within("holdout", holdout, 0, 0.9)
    split = Split.last_share(evaluated(result).solution.problem.data, holdout)
    scores = held_out(partial(score_refit, result, split), split) if holdout else None
    write_fit_page(Path(path), fit_report(result, held_out=scores))


def score_refit(result: FitResult, split: Split) -> HeldOut:
    """Return the held-out scores of the same kind of fit, made without the held-out rows."""
    return held_out_scores(evaluated(result).refitted(split), split)


def held_out(score: Callable[[], HeldOut], split: Split) -> HeldOut | None:
    """Return the scores on this split, or warn why there are none and return None."""
    try:
        return score()
    except (InputError, DivergenceError) as error:
        warn_of([f"there is no held-out score: without {split.description}, {error}"])
        return None


def fit_report(result: FitResult, **known: Any) -> FitReport:
    """Return the contents of a fit's page. `known` has any fields that the caller already has."""
    assessment = assessment_of(result)
    data, specification = assessment.problem.data, assessment.problem.specification
    usual: dict[str, Any] = {
        "result": result,
        "given": data,
        "summary": result.summary().partition("\n\nWarning: ")[0],  # the page lists those itself
        "regions": regions_of(result),
        "timeline": Timeline.of(result),
        "one_step": predict_one_step(result.model, data),
        "settings": {**vars(specification), **specification.settings},
        "draws": _draws(assessment),
        "warnings": list(result.warnings),
        "fit": evaluated(result),
    }
    if result.parameters:
        usual["parameter_estimates"] = assessment.at_a_glance()[0][PARAMETER]
    return FitReport(**usual | known)


def _draws(assessment: Assessment) -> list[Model]:
    """Return drawn models for the uncertainty bands, or none if they cannot be trusted.

    Slow draws are made only for the bands of a switching law on covariates.
    """
    model, doubts = assessment.model, list[str]()
    is_small = max(model.n_states, model.n_inputs * bool(model.lags)) <= _MOST_BANDED_STATES
    has_law = model.n_covariates and model.n_modes > 1
    if not (has_law or (model.n_plain_inputs and is_small and assessment.is_quick)):
        return []
    try:
        draws = assessment.draw_models(_BAND_DRAWS, "information", 0, doubts.extend)
    except InputError:
        return []
    return [] if doubts else draws
