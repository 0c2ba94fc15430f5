"""Refusing, before any job starts, a study whose files or arguments cannot work."""

import inspect
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from jmls.data.sequences import UNKNOWN_MODE
from jmls.model.features import features_of
from jmls.studies.jobs.measured import MeasuredInstance, measured_problem
from jmls.studies.jobs.systems import Instance, draw_problem
from jmls.studies.plan.functions import require_file
from jmls.studies.plan.metrics import metric_of
from jmls.studies.plan.own_systems import refuse_methods, sample_system
from jmls.studies.plan.places import is_function, locate
from jmls.studies.plan.scenario import INPUT, START, FunctionSetting, OwnFunction, Scenario
from jmls.studies.plan.schema import ConfigError, unknown
from jmls.studies.plan.study import DATA, DEPENDS, FIT, Arm, Study
from jmls.support.errors import InputError

# The study itself gives these to `fit`.
_NOT_UNDER_FIT = {"y", "u", "modes", "covariates", "init", "method", "seed", "progress", "n_jobs"}
# A metric must not have the name of one of these columns or figures.
_TAKEN = re.compile(
    r"method|seed|iteration|cpu_seconds|(relative_)?error|relative_error_over_limits|ratio_to_limit"
    r"|seconds_to_target|unstable|diverged|(true_)?log_likelihood|beats_truth|message|failed"
    r"|processor|versions|arm|metric_failures|convergence|outcome"
)


def check_inputs(study: Study) -> list[str]:
    """Raise a ConfigError, or return the warnings that the study's table files call for."""
    where = f"studies.{study.name}"
    _check_metric_names(where, study)
    _check_depends(where, study.arms[0].depends)
    by_scenario: dict[str, list[Arm]] = defaultdict(list)
    for arm in study.arms:
        by_scenario[arm.scenario_key].append(arm)
    with warnings.catch_warnings(record=True, action="default") as notes:
        for arms in by_scenario.values():
            _check_scenario(where, study, arms)
    return [str(note.message) for note in notes if issubclass(note.category, UserWarning)]


def _check_scenario(where: str, study: Study, arms: list[Arm]) -> None:
    """Check the arms of one scenario, and try its first run if the user customised it."""
    first, scenario = arms[0], Scenario(**arms[0].scenario)
    if scenario.system is not None:
        try:
            features = features_of(sample_system(first))
        except ConfigError as error:
            raise ConfigError(f"{where}.{error}") from None
        refuse_methods(where, study, features, OwnFunction.of(scenario.system).name)
    is_unusual = bool(scenario.data or scenario.input or scenario.start)
    stock = [arm for arm in arms if arm.stock_method and (is_unusual or arm.settings.get(FIT))]
    problem = None
    if is_unusual or stock:
        problem = _sample_problem(where, scenario, first.sample_seed)
        for arm in stock:
            _check_arguments(where, arm, problem)
    _check_metric_needs(where, first, problem)


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    """Turn an InputError into a ConfigError that names the config's `key`."""
    try:
        yield
    except InputError as error:
        raise ConfigError(f"{key}: {error}") from None


def _sample_problem(where: str, scenario: Scenario, seed: int) -> Instance | MeasuredInstance:
    """Return the study's first run, or raise if the user's functions do not reproduce it."""
    draw: Callable[[Scenario, int], Instance | MeasuredInstance] = draw_problem
    if scenario.data is not None:
        from jmls.studies.plan.measured import read_split  # the readers are slow to import

        with _blaming(f"{where}.{DATA}"):
            draw = partial(measured_problem, read_split(scenario.data))
    # The start is drawn last, so that an error is attributed to the right function.
    with _blaming(f"{where}.{INPUT}" if scenario.input else where):
        problem = draw(replace(scenario, start=None), seed)
        if scenario.input:
            again = draw(replace(scenario, start=None), seed)
            _require_same(scenario.input, np.array_equal(problem.as_data().u, again.as_data().u))
    if scenario.start:
        with _blaming(f"{where}.{START}"):
            problem = draw(scenario, seed)
            _require_same(scenario.start, problem.start == draw(scenario, seed).start)
    return problem


def _require_same(function: FunctionSetting, is_same: bool) -> None:
    if not is_same:
        raise InputError(
            f"{OwnFunction.of(function).name} gave two different results for one seed, so the "
            "methods would not share them: draw all from numpy.random.default_rng(seed)"
        )


def _check_depends(where: str, depends: Iterable[str]) -> None:
    for name in depends:
        if not (path := locate(name)).exists():
            raise ConfigError(f"{where}.{DEPENDS}: there is no file or folder {name}")
        if Path("results").resolve().is_relative_to(path.resolve()):
            raise ConfigError(
                f"{where}.{DEPENDS}: {name} holds the results, so each run would outdate itself. "
                "Name the files or folders in it that your functions read"
            )


def _check_arguments(where: str, arm: Arm, problem: Instance | MeasuredInstance) -> None:
    """Run the checks that `fit` makes on the arm's arguments, without starting the method."""
    from jmls.estimation.methods import require_support
    from jmls.estimation.problem.problem import read_problem
    from jmls.fitting.fit import fit, read_arguments  # numba is slow to import
    from jmls.studies.jobs.arguments import fit_arguments

    allowed = inspect.signature(fit).parameters.keys() - _NOT_UNDER_FIT
    if strangers := [key for key in arm.settings.get(FIT, {}) if key not in allowed]:
        raise unknown(f"{where}.{FIT}.{strangers[0]}", strangers[0], allowed)
    culprit = f"{where}, for {arm.method}"
    if start := arm.scenario[START]:
        culprit += f" with the start of {OwnFunction.of(start).name}"
    with _blaming(culprit):
        arguments = fit_arguments(problem, str(arm.stock_method), arm.settings, arm.sample_seed)
        require_support(arguments["method"], read_problem(*read_arguments(**arguments)).features)


def _check_metric_names(where: str, study: Study) -> None:
    names = [metric_of(metric).name for metric in study.arms[0].metrics]
    for metric, name in zip(study.arms[0].metrics, names, strict=True):
        if is_function(metric):
            require_file(f"{where}.metrics", metric)
        if _TAKEN.fullmatch(name) or name in study.columns or names.count(name) > 1:
            raise ConfigError(
                f"{where}.metrics: {metric} would be a second column named {name}: rename it"
            )


def _check_metric_needs(where: str, arm: Arm, problem: Instance | MeasuredInstance | None) -> None:
    if "free_run_error" in arm.metrics and arm.scenario["autoregressive"]:
        raise ConfigError(
            f"{where}.metrics has free_run_error, but with autoregressive: true the inputs hold "
            "the measured outputs, so no run is free"
        )
    is_unlabelled = (
        isinstance(problem, MeasuredInstance) and (problem.held_out.modes == UNKNOWN_MODE).all()
    )
    if "mode_accuracy" in arm.metrics and is_unlabelled:
        raise ConfigError(
            f"{where}.metrics has mode_accuracy, which needs the true modes: name a column under "
            "data.known_modes that has some in the held-out rows"
        )
