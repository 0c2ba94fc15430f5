"""A user's own systems, saved or drawn by a function, and the methods that cannot fit a system."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

import numpy as np

from jmls.analysis.transfer import Transfers
from jmls.estimation.methods import METHODS as FIT_METHODS
from jmls.model.features import Feature, why_not
from jmls.model.model import Model
from jmls.studies.plan.own_code import load_function, own_traceback
from jmls.studies.plan.places import function_parts, is_function, locate
from jmls.studies.plan.scenario import Scenario
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.study import METHODS, Arm
from jmls.support.errors import InputError


def own_system(setting: str, seed: int) -> Model:
    """The saved model, or the one that the function draws. It must have an H2 error."""
    if is_function(setting):
        name, plant = f"the model that {setting} draws for seed {seed}", _drawn(setting, seed)
    else:
        try:
            name, plant = setting, Model.load(locate(setting))
        except OSError as error:
            raise InputError(f"cannot read {setting}: {error.strerror}") from None
    norms = Transfers.of(plant).circle_norm()
    if np.isinf(norms).any():
        raise InputError(
            f"mode {norms.argmax()} of {name} has a pole on the unit circle, "
            "so the H2 error by which a study scores its fits is not defined"
        )
    if not norms.any():
        raise InputError(
            f"no mode of {name} responds to its input, and a study scores that response. "
            "Give the model without the input"
        )
    return plant


def _drawn(function: str, seed: int) -> Model:
    try:
        draw = load_function(function)
        plant, again = draw(seed), draw(seed)
    except (Exception, SystemExit) as error:
        raise InputError(f"{function} failed on seed {seed}:\n{own_traceback(error)}") from None
    if not isinstance(plant, Model):
        raise InputError(f"{function} must return a Model, not a {type(plant).__name__}")
    if plant != again:
        raise InputError(
            f"{function} gave two different models for seed {seed}, so the methods would not "
            "share their systems: draw all from numpy.random.default_rng(seed)"
        )
    return plant


def sample_system(arm: Arm) -> Model:
    """The system of the study's first run."""
    setting = arm.scenario["system"]
    path = (function_parts(setting)[0] if is_function(setting) else locate(setting)).resolve()
    seed = Scenario(**arm.scenario).seed_of_system(arm.sample_seed)
    try:
        return _sample(setting, seed, path, path.is_file() and path.stat().st_mtime_ns)
    except InputError as error:
        raise ConfigError(f"system: {error}") from None


@lru_cache
def _sample(setting: str, seed: int, path: Path, modified: int) -> Model:
    return own_system(setting, seed)


def refuse_methods(where: str, methods: Iterable[str], features: Feature, systems: str) -> None:
    """Ask each method of jmls whether it takes systems with these features."""
    reasons = {
        name: reason
        for name in filter(METHODS.__contains__, methods)
        if (reason := why_not(FIT_METHODS[METHODS[name].method].refusals, features))
    }
    if reasons:
        raise ConfigError(
            f"{where}.methods has {', '.join(reasons)}, which cannot fit {systems}: "
            f"{next(iter(reasons.values()))}. List other methods, such as auto"
        )
