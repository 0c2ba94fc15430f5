"""The argument `structure`: the model that stands for its sizes, and what cannot go with it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from jmls.data.sequences import Data
from jmls.model.model import Model
from jmls.model.structure import Structure, described, model_at
from jmls.support.errors import InputError

# Arguments of `fit` whose work the structure's function does, each with what to do in their place.
_DECIDED_BY_FUNCTION = {
    "init": "the structure has a start of its own",
    "fixed": "let the function set those entries",
    "shared": "let the function give all modes the same values",
    "switch_on": "let the function give the model weights for those drivers",
    "without": "it names parts of the search for a black-box model",
}
_SIZES = ("n_modes", "n_states", "lags", "delay")
_SHIFT = 1e-3  # of a parameter's size


def typical_model(structure: Any) -> Model:
    """Return the model at a point beside the start, where no entry is zero by coincidence.

    Its zeros then say which switches are impossible, and which signals drive none.
    """
    if not isinstance(structure, Structure):
        raise InputError(f"structure must be a jmls.Structure, not {type(structure).__name__}")
    parameters = dict(structure.start)
    model, shares = model_at(structure, parameters), np.random.default_rng(0)
    for name, (low, high) in structure.bounds.items():
        value = parameters[name]
        shift = _SHIFT * shares.uniform(0.5, 1) * min(abs(value) or 1.0, high - low)
        for moved in (value + shift, value - shift):
            if low < moved < high:
                with suppress(InputError):
                    model = model_at(structure, parameters | {name: moved})
                    parameters[name] = moved
                    break
    return model


def require_agreement(model: Model, given: Mapping[str, Any], data: Data) -> None:
    """Raise an InputError if the data or arguments contradict the structure's typical `model`."""
    for name, remedy in _DECIDED_BY_FUNCTION.items():
        value = given[name]
        if value is not None and not (isinstance(value, tuple | list | dict) and not value):
            raise InputError(f"{name} does not go with a structure: {remedy}")
    if given["noise_covariance"] != "full":
        raise InputError(
            "noise_covariance does not go with a structure: let the function give a diagonal R"
        )
    is_heavy = model.degrees_of_freedom < np.inf
    if given["noise"] == ("gaussian" if is_heavy else "student-t"):
        raise InputError(
            f"noise is {given['noise']!r}, but a structure's function decides that: its model has "
            "Student-t noise if it is given degrees_of_freedom, which may be a parameter"
        )
    structure = given["structure"]
    source = described(structure, structure.start)
    for name in _SIZES:
        if given[name] is not None and given[name] != getattr(model, name):
            raise InputError(
                f"{name} is {given[name]!r}, but {source} gives {getattr(model, name)}: "
                f"leave out {name}"
            )
    channels = {
        "output(s), but y": (model.n_outputs, data.y),
        "input(s), but u": (model.n_plain_inputs, data.u),
        "covariate(s), but covariates": (model.n_covariates, data.covariates),
    }
    for words, (count, columns) in channels.items():
        if count != columns.shape[1]:
            raise InputError(f"{source} gives {count} {words} has {columns.shape[1]} column(s)")


def sampling_interval(model: Model, dt: float | None, data: Data) -> float:
    """Return the time step of a structure's fit: the function's own, if it gives one."""
    if model.dt == 1:
        return dt or data.dt or 1.0
    if dt is not None and not np.isclose(dt, model.dt, atol=0):
        raise InputError(
            f"dt is {dt:g}, but the structure's function gives a model with dt={model.dt:g}: "
            "leave out dt, or change the function"
        )
    return model.dt
