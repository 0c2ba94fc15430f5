"""The metrics of a study: scores of each fit's last model on a record that it has not seen."""

import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from jmls.data.sequences import UNKNOWN_MODE, Data
from jmls.model.model import Model
from jmls.queries.comparison import compare, pooled
from jmls.queries.filtering import log_likelihood
from jmls.queries.smoothing import smooth
from jmls.studies.jobs.datasets import read_instances
from jmls.studies.jobs.measured import MeasuredInstance, Signals
from jmls.studies.jobs.store import Arrays, FilePath, unpack_model
from jmls.studies.jobs.systems import simulate_problem
from jmls.studies.plan.own_code import load_function, own_traceback
from jmls.studies.plan.scenario import Scenario
from jmls.studies.plan.study import metric_name
from jmls.support.errors import InputError


def held_out_log_likelihood(model: Model, data: Data) -> float:
    return log_likelihood(model, **Signals.of(data.without_modes()).keywords())


def free_run_error(model: Model, data: Data) -> float:
    return pooled(compare(model, **Signals.of(data.without_modes()).keywords()).rmse)


def mode_accuracy(model: Model, data: Data) -> float:
    """The share of the labelled steps whose likeliest mode is right, under the best labelling."""
    found = smooth(model, **Signals.of(data.without_modes()).keywords()).mode_probabilities
    guesses = (np.vstack(found) if data.is_list else found).argmax(axis=1)
    is_known = data.modes != UNKNOWN_MODE
    _, labels = np.unique(data.modes[is_known], return_inverse=True)
    counts = np.zeros((model.n_modes, labels.max() + 1))
    np.add.at(counts, (guesses[is_known], labels), 1)
    return counts[linear_sum_assignment(counts, maximize=True)].sum() / len(labels)


class _Metric(NamedTuple):
    score: Callable[[Model, Data], float]
    of_diverged_fit: float


_METRICS = {
    "held_out_log_likelihood": _Metric(held_out_log_likelihood, -math.inf),
    "free_run_error": _Metric(free_run_error, math.inf),
    "mode_accuracy": _Metric(mode_accuracy, 0.0),
}


def metric_scores(
    metrics: Sequence[str], fits: Arrays, data: FilePath, scenario: Mapping[str, Any]
) -> Iterator[str]:
    """For each fit, JSON with each metric's value, or the traceback with which it failed."""
    lasts = np.cumsum(fits["fit.n_iterates"]) - 1
    runs = zip(read_instances(data), lasts, fits["fit.diverged"], strict=True)
    for (seed, problem), last, diverged in runs:
        if diverged:
            yield json.dumps({m: _METRICS[m].of_diverged_fit for m in metrics if m in _METRICS})
            continue
        if isinstance(problem, MeasuredInstance):
            record = problem.held_out
        else:
            drawn = simulate_problem(Scenario(**scenario), problem.truth, seed, is_held_out=True)
            record = drawn.as_data()
        model, scores = unpack_model("model", fits, last), dict[str, float | str]()
        for metric in metrics:
            try:
                scores[metric_name(metric)] = _score(metric, model, problem.truth, record)
            except (Exception, SystemExit) as error:
                scores[metric_name(metric)] = cause = own_traceback(error)
                print(f"seed {seed}: the metric {metric} FAILED.\n{cause}")
        yield json.dumps(scores)


def _score(metric: str, model: Model, truth: Model | None, record: Data) -> float:
    if metric in _METRICS:
        with warnings.catch_warnings(action="ignore"):  # the score itself tells of an overflow
            value = _METRICS[metric].score(model, record)
    else:
        signals = Signals.of(record.without_modes()).keywords()
        value = load_function(metric)(model=model, truth=truth, **signals)
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
        found = f"{np.size(value)} values" if np.size(value) != 1 else f"a {type(value).__name__}"
        raise InputError(f"{metric} must return one real number, not {found}")
    if np.isnan(number := float(np.asarray(value).item())):
        raise InputError(f"{metric} returned NaN")
    return number
