"""The metrics of a study: scores of each fit's last model on a record that it has not seen."""

import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from jmls.data.sequences import UNKNOWN_MODE
from jmls.evaluation.scores import Past, held_out_free_run, held_out_one_step, pooled
from jmls.evaluation.splits import Split
from jmls.model.model import Model
from jmls.queries.smoothing import smooth
from jmls.studies.jobs.datasets import read_instances
from jmls.studies.jobs.measured import MeasuredInstance, Signals
from jmls.studies.jobs.store import Arrays, FilePath, unpack_model
from jmls.studies.jobs.systems import simulate_problem
from jmls.studies.plan.own_code import load_function, own_traceback, seed_global_generators
from jmls.studies.plan.scenario import Scenario
from jmls.studies.plan.study import metric_name
from jmls.support.errors import InputError


def held_out_log_likelihood(model: Model, split: Split, rivals: Sequence[Past]) -> float:
    return held_out_one_step(model, split, rivals).log_likelihood


def free_run_error(model: Model, split: Split, rivals: Sequence[Past]) -> float:
    if (run := held_out_free_run(model, split, rivals)) is None or np.isnan(run.rmse).all():
        raise InputError(
            "there is no free run to score: the warm-up leaves no measurement, or overflows"
        )
    return pooled(run.rmse)


def mode_accuracy(model: Model, split: Split, rivals: Sequence[Past]) -> float:
    """The share of the labelled steps whose likeliest mode is right, under the best labelling."""
    data = replace(split.held_out, is_list=False)
    found = smooth(model, data.without_modes()).mode_probabilities
    guesses = found.argmax(axis=1)
    is_known = data.modes != UNKNOWN_MODE
    _, labels = np.unique(data.modes[is_known], return_inverse=True)
    counts = np.zeros((model.n_modes, labels.max() + 1))
    np.add.at(counts, (guesses[is_known], labels), 1)
    return counts[linear_sum_assignment(counts, maximize=True)].sum() / len(labels)


class _Metric(NamedTuple):
    score: Callable[[Model, Split, Sequence[Past]], float]
    of_diverged_fit: float


_METRICS = {
    "held_out_log_likelihood": _Metric(held_out_log_likelihood, -math.inf),
    "free_run_error": _Metric(free_run_error, math.inf),
    "mode_accuracy": _Metric(mode_accuracy, 0.0),
}


def metric_scores(
    metrics: Sequence[str],
    fits: Arrays,
    data: FilePath,
    scenario: Mapping[str, Any],
    pasts: Sequence[Sequence[int]],
) -> Iterator[str]:
    """Yield for each fit JSON with each metric's value, or the traceback with which it failed.

    `pasts` has the lags and the delay of the fits that these are compared with.
    """
    lasts = np.cumsum(fits["fit.n_iterates"]) - 1
    runs = zip(read_instances(data), lasts, fits["fit.diverged"], strict=True)
    for (seed, problem), last, diverged in runs:
        if diverged:
            yield json.dumps({m: _METRICS[m].of_diverged_fit for m in metrics if m in _METRICS})
            continue
        rivals = [Past(*past) for past in pasts]
        if isinstance(problem, MeasuredInstance):
            split, record = problem.split, problem.held_out
        else:
            drawn = simulate_problem(Scenario(**scenario), problem.truth, seed, is_held_out=True)
            split = Split.all_held_out(record := drawn.as_data())
            rivals.append(Past(problem.truth.lags, problem.truth.delay))
        model, scores = unpack_model("model", fits, last), dict[str, float | str]()
        for metric in metrics:
            try:
                if metric in _METRICS:
                    # The score itself tells of an overflow.
                    with warnings.catch_warnings(action="ignore"):
                        value = _METRICS[metric].score(model, split, rivals)
                else:
                    signals = Signals.of(record.without_modes()).keywords()
                    seed_global_generators(seed)
                    value = load_function(metric)(model=model, truth=problem.truth, **signals)
                scores[metric_name(metric)] = _checked(metric, value)
            except (Exception, SystemExit) as error:
                scores[metric_name(metric)] = cause = own_traceback(error)
                print(f"seed {seed}: the metric {metric} FAILED.\n{cause}")
        yield json.dumps(scores)


def _checked(metric: str, value: Any) -> float:
    if np.ma.is_masked(value):
        raise InputError(f"{metric} returned a masked value")
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
        found = f"{np.size(value)} values" if np.size(value) != 1 else f"a {type(value).__name__}"
        raise InputError(f"{metric} must return one real number, not {found}")
    if np.isnan(number := float(np.asarray(value).item())):
        raise InputError(f"{metric} returned NaN")
    return number
