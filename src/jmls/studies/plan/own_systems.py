"""A saved model as a study's system: its sizes, and what cannot be done with it."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from jmls.analysis.transfer import Transfers
from jmls.estimation.methods import METHODS as FIT_METHODS
from jmls.model.features import Feature, features_of, why_not
from jmls.model.model import Model
from jmls.studies.plan.places import locate
from jmls.studies.plan.scenario import SIZES
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.study import METHODS
from jmls.support.errors import InputError


def sized(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario with the sizes of its true model."""
    if scenario["system"] is not None:
        plant = saved_system(scenario["system"])
        return {**scenario, **{size: getattr(plant, size) for size in SIZES}}
    lagged = scenario["n_outputs"] if scenario["autoregressive"] else 0
    return {**scenario, "n_inputs": scenario["n_inputs"] + lagged}


def saved_system(name: str) -> Model:
    path = locate(name).resolve()
    return _load(path, path.stat().st_mtime_ns)


@lru_cache
def _load(path: Path, modified: int) -> Model:
    return Model.load(path)


def check_saved_system(where: str, name: str, methods: Iterable[str]) -> None:
    """Refuse a model that cannot be read, scored, or fitted by one of the methods."""
    try:
        plant = saved_system(name)
    except OSError as error:
        raise ConfigError(f"{where}.system: cannot read {name}: {error.strerror}") from None
    except InputError as error:
        raise ConfigError(f"{where}.system: {error}") from None
    norms = Transfers.of(plant).circle_norm()
    if np.isinf(norms).any():
        raise ConfigError(
            f"{where}.system: mode {norms.argmax()} of {name} has a pole on the unit circle, "
            "so the H2 error by which a study scores its fits is not defined"
        )
    if not norms.any():
        raise ConfigError(
            f"{where}.system: no mode of {name} responds to its input, and a study scores that "
            "response. Save the model without the input"
        )
    refuse_methods(where, methods, features_of(plant), name)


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
