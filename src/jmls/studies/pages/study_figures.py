"""Finding the function that draws a study's figure, given the figure's name."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from jmls.studies.pages.convergence_figure import convergence_figure
from jmls.studies.pages.outcome_figures import metric_figure, outcome_figure
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.sweep_figure import sweep_figure
from jmls.studies.plan.metrics import H2_ERROR
from jmls.support.errors import InputError


def drawing_of(results: StudyResults, name: str) -> Callable[[], Figure]:
    """Return the function that draws the figure of this name."""
    study, drawings = results.study, dict[str, Callable[[], Figure]]()
    for metric in study.metrics:
        drawings[metric.outcome_figure] = partial(metric_figure, results, metric)
        if metric == H2_ERROR:  # it has the time to the target error beside it
            drawings[metric.outcome_figure] = partial(outcome_figure, results)
        if metric in study.metrics_with_curves:
            drawings[metric.convergence_figure] = partial(convergence_figure, results, metric)
        for setting in study.swept:
            drawings[metric.sweep_figure(setting)] = partial(sweep_figure, results, metric, setting)
    if name not in drawings:
        raise InputError(f"{study.name} has no figure {name}, only {', '.join(drawings)}")
    return drawings[name]
