"""Refusing, before any job starts, a study whose files or arguments cannot work."""

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from jmls.data.sequences import UNKNOWN_MODE
from jmls.model.features import features_of
from jmls.studies.jobs.measured import MeasuredInstance
from jmls.studies.jobs.systems import Instance, draw_problem
from jmls.studies.plan.functions import require_file
from jmls.studies.plan.own_systems import refuse_methods, sample_system
from jmls.studies.plan.places import is_function
from jmls.studies.plan.scenario import Scenario
from jmls.studies.plan.schema import ConfigError, unknown
from jmls.studies.plan.study import DATA, FIT, Arm, Study
from jmls.support.errors import InputError

# The study itself gives these to `fit`.
_NOT_UNDER_FIT = {"y", "u", "modes", "covariates", "init", "method", "seed", "progress", "n_jobs"}
# The columns and figures beside which a metric's stand.
_TAKEN = re.compile(
    r"method|seed|iteration|cpu_seconds|(relative_)?error|relative_error_over_limits|ratio_to_limit"
    r"|seconds_to_target|unstable|diverged|(true_)?log_likelihood|beats_truth|message|failed"
    r"|processor|versions|arm|metric_failures|convergence|outcome"
)


def check_inputs(study: Study) -> list[str]:
    """Raise a ConfigError, or return the warnings that the study's table files call for."""
    where = f"studies.{study.name}"
    _check_metric_names(where, study)
    problems: dict[str, Instance | MeasuredInstance] = {}
    with warnings.catch_warnings(record=True, action="default") as notes:
        for arm in study.arms:
            if arm.scenario["system"] is not None:
                try:
                    features = features_of(sample_system(arm))
                except ConfigError as error:
                    raise ConfigError(f"{where}.{error}") from None
                refuse_methods(where, study.methods, features, arm.scenario["system"])
            has_arguments = not arm.is_own and (arm.is_measured or arm.settings.get(FIT))
            if (arm.is_measured or has_arguments) and arm.scenario_key not in problems:
                with _blaming(f"{where}.{DATA}" if arm.is_measured else where):
                    problems[arm.scenario_key] = _sample_problem(arm)
            if has_arguments:
                _check_arguments(where, arm, problems[arm.scenario_key])
            _check_metric_needs(where, arm, problems.get(arm.scenario_key))
    return [str(note.message) for note in notes if issubclass(note.category, UserWarning)]


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ConfigError(f"{key}: {error}") from None


def _sample_problem(arm: Arm) -> Instance | MeasuredInstance:
    if not arm.is_measured:
        return draw_problem(Scenario(**arm.scenario), arm.sample_seed)
    from jmls.studies.plan.measured import read_split  # the readers are slow to import

    return MeasuredInstance(read_split(arm.scenario[DATA]), Scenario(**arm.scenario))


def _check_arguments(where: str, arm: Arm, problem: Instance | MeasuredInstance) -> None:
    """Go as far as `fit` does before its method starts."""
    from jmls.estimation.methods import require_support
    from jmls.estimation.problem.problem import read_problem
    from jmls.fitting.fit import fit, read_arguments  # numba is slow to import
    from jmls.studies.jobs.arguments import fit_arguments

    allowed = inspect.signature(fit).parameters.keys() - _NOT_UNDER_FIT
    for key in arm.settings.get(FIT, {}).keys() - allowed:
        raise unknown(f"{where}.{FIT}.{key}", key, allowed)
    with _blaming(f"{where}, for {arm.method}"):
        arguments = fit_arguments(problem, arm.method, arm.settings, arm.sample_seed)
        require_support(arguments["method"], read_problem(*read_arguments(**arguments)).features)


def _check_metric_names(where: str, study: Study) -> None:
    names = study.metrics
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
