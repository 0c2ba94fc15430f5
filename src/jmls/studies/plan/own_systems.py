"""Loading or drawing a user's own systems, and refusing methods that cannot fit a system."""

import json
from functools import lru_cache
from pathlib import Path

import numpy as np

from jmls.analysis.transfer import Transfers
from jmls.estimation.methods import METHODS as FIT_METHODS
from jmls.model.features import Feature, why_not
from jmls.model.model import Model
from jmls.studies.plan.own_code import call_with_seed
from jmls.studies.plan.places import function_parts, locate
from jmls.studies.plan.scenario import (
    SYSTEM,
    FunctionSetting,
    OwnFunction,
    Scenario,
    names_a_function,
)
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.study import METHODS, Arm, Study
from jmls.support.errors import InputError


def own_system(setting: FunctionSetting, seed: int) -> Model:
    """Return the saved model, or the one that the function draws."""
    source = OwnFunction.of(setting)
    if names_a_function(setting):
        return _drawn(source, seed)
    try:
        return Model.load(locate(source.name))
    except OSError as error:
        raise InputError(f"cannot read {source.name}: {error.strerror}") from None


def require_h2_error(plant: Model, name: str) -> None:
    """Raise an InputError if the true model has no H2 error. Messages call it `name`."""
    norms = Transfers.of(plant).circle_norm()
    if np.isinf(norms).any():
        raise InputError(
            f"mode {norms.argmax()} of {name} has a pole on the unit circle, so the H2 error by "
            "which a study scores its fits is not defined. Give the study h2_error: false"
        )
    if not norms.any():
        raise InputError(
            f"no mode of {name} responds to its input, and a study scores that response. "
            "Give the model without the input, or the study h2_error: false"
        )


def _drawn(function: OwnFunction, seed: int) -> Model:
    plant = call_with_seed(function, seed, seed)
    if not isinstance(plant, Model):
        raise InputError(f"{function.name} must return a Model, not a {type(plant).__name__}")
    if plant != call_with_seed(function, seed, seed):
        raise InputError(
            f"{function.name} gave two different models for seed {seed}, so the methods would not "
            "share their systems: draw all from numpy.random.default_rng(seed)"
        )
    return plant


def sample_system(arm: Arm) -> Model:
    """Return the user's system for the study's first run."""
    setting = arm.scenario[SYSTEM]
    name = OwnFunction.of(setting).name
    path = (function_parts(name)[0] if names_a_function(setting) else locate(name)).resolve()
    seed = Scenario(**arm.scenario).seed_of_system(arm.sample_seed)
    try:
        text = json.dumps(setting, default=str)
        return _sample(
            text, seed, arm.has_h2_error, path, path.is_file() and path.stat().st_mtime_ns
        )
    except InputError as error:
        raise ConfigError(f"{SYSTEM}: {error}") from None


@lru_cache(maxsize=10_000)
def _sample(text: str, seed: int, has_h2_error: bool, path: Path, modified: int) -> Model:
    setting = json.loads(text)
    plant, name = own_system(setting, seed), OwnFunction.of(setting).name
    if has_h2_error:
        drawn = f"the model that {name} draws for seed {seed}"
        require_h2_error(plant, drawn if names_a_function(setting) else name)
    return plant


def refuse_methods(where: str, study: Study, features: Feature, systems: str) -> None:
    """Raise a ConfigError if a built-in method of the study cannot fit these features."""
    reasons = {
        name: reason
        for name, arm in study.cells[0].arms.items()
        if arm.stock_method and name in study.methods
        if (reason := why_not(FIT_METHODS[METHODS[arm.stock_method].method].refusals, features))
    }
    if reasons:
        raise ConfigError(
            f"{where}.methods has {', '.join(reasons)}, which cannot fit {systems}: "
            f"{next(iter(reasons.values()))}. List other methods, such as auto"
        )
