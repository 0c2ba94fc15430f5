"""The metrics of a study: scores of its fits' models on a record that they have not seen."""

import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jmls.data.sequences import UNKNOWN_MODE, Data
from jmls.evaluation.scores import Past, held_out_free_run, held_out_one_step, pooled
from jmls.evaluation.splits import Split
from jmls.model.model import Model
from jmls.queries.smoothing import smooth
from jmls.studies.jobs.datasets import read_instances
from jmls.studies.jobs.measured import MeasuredInstance, Signals
from jmls.studies.jobs.store import Arrays, FilePath, unpack_model
from jmls.studies.jobs.systems import Instance, held_out_record
from jmls.studies.plan.metrics import Scores, metric_of, number_of
from jmls.studies.plan.own_code import (
    has_parameter,
    load_function,
    own_traceback,
    seed_global_generators,
)
from jmls.studies.plan.scenario import Scenario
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
    """Return the share of labelled steps whose likeliest mode is right, after relabelling.

    The modes are matched to the labels so that the share is largest.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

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


class _Record(NamedTuple):
    """The held-out data and the true model against which the models of one run are scored."""

    seed: int
    truth: Model | None
    split: Split
    held_out: Data
    rivals: list[Past]
    problem: Instance | MeasuredInstance


def metric_arrays(
    metrics: Sequence[str],
    fits: Arrays,
    data: FilePath,
    scenario: Mapping[str, Any],
    pasts: Sequence[Sequence[int]],
    with_curves: bool,
) -> dict[str, Any]:
    """Return the arrays of a block's metrics.

    `fit.metrics` has one JSON text for each fit, with each metric's value or the traceback of its
    failure. `curves.values` has a row for each iterate, with NaN for a failure. `pasts` has the
    lags and the delay of the fits that these are compared with.
    """
    names, ends = [metric_of(metric).name for metric in metrics], np.cumsum(fits["fit.n_iterates"])
    runs = zip(read_instances(data), [0, *ends], ends, fits["fit.diverged"], strict=False)
    finals, curves = [], []
    for (seed, problem), first, end, diverged in runs:
        record = _record_of(problem, Scenario(**scenario), seed, pasts)
        for index in range(first if with_curves else end - 1, end):
            if diverged and index == end - 1:
                scores: Scores = {m: _METRICS[m].of_diverged_fit for m in metrics if m in _METRICS}
            else:
                iteration = fits["iterate.iteration"][index]
                scores = _scores(metrics, unpack_model("model", fits, index), iteration, record)
            curves.append([number_of(scores.get(name)) for name in names])
        finals.append(json.dumps(scores))
    arrays: dict[str, Any] = {"fit.metrics": finals}
    return arrays | {"curves.names": names, "curves.values": curves} if with_curves else arrays


def _record_of(
    problem: Instance | MeasuredInstance,
    scenario: Scenario,
    seed: int,
    pasts: Sequence[Sequence[int]],
) -> _Record:
    rivals = [Past(*past) for past in pasts]
    if isinstance(problem, MeasuredInstance):
        return _Record(seed, None, problem.split, problem.held_out, rivals, problem)
    truth, rows = problem.truth, held_out_record(scenario, problem.truth, seed)
    rivals.append(Past(truth.lags, truth.delay))
    return _Record(seed, truth, Split.all_held_out(rows), rows, rivals, problem)


def _scores(metrics: Sequence[str], model: Model, iteration: int, record: _Record) -> Scores:
    scores: Scores = {}
    for metric in metrics:
        name = metric_of(metric).name
        try:
            scores[name] = _checked(metric, _value(metric, model, record))
        except (Exception, SystemExit) as error:
            scores[name] = own_traceback(error)
            print(f"seed {record.seed}, iteration {iteration}: {metric} FAILED.\n{scores[name]}")
    return scores


def _value(metric: str, model: Model, record: _Record) -> Any:
    if metric in _METRICS:
        with warnings.catch_warnings(action="ignore"):  # the score itself tells of an overflow
            return _METRICS[metric].score(model, record.split, record.rivals)
    function, signals = load_function(metric), Signals.of(record.held_out)
    arguments = signals._replace(modes=None).keywords()
    if has_parameter(function, "modes"):
        arguments["modes"] = signals.modes
    if has_parameter(function, "fitted_record"):
        fitted = record.problem.as_data()
        arguments["fitted_record"] = Signals.of(fitted).keywords()
    seed_global_generators(record.seed)
    return function(model=model, truth=record.truth, **arguments)


def _checked(metric: str, value: Any) -> float:
    if np.ma.is_masked(value):
        raise InputError(f"{metric} returned a masked value")
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
        found = f"{np.size(value)} values" if np.size(value) != 1 else f"a {type(value).__name__}"
        raise InputError(f"{metric} must return one real number, not {found}")
    if np.isnan(number := float(np.asarray(value).item())):
        raise InputError(f"{metric} returned NaN")
    return number
