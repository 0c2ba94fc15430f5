"""The model file: JSON with a format version, the model's sizes and its arrays.

A model is written in the lowest version that holds all of it, so older code opens what it can.
"""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jmls.data.time_steps import MeasuredStep
from jmls.model.fields import ALL_AXES, AXES, WEIGHT_AXES, ModelFields
from jmls.model.lags import lags_in_names
from jmls.support.checks import Array, real_array, whole_number
from jmls.support.errors import InputError
from jmls.support.files import write_atomically

FORMAT = "jmls-model"
FORMAT_VERSION = 2
# This key marks a dt of 1 as read from data, and not the default. Readers may safely ignore it.
MEASURED_UNIT_STEP = "dt_is_measured"
TRAINING = "training"
_SIZES = ("n_modes", "n_states", "n_inputs", "n_outputs", "n_covariates", "n_drivers")
_KEYS: dict[int, tuple[str, ...]] = {1: (*_SIZES[:4], *AXES, "dt", "input_names", "output_names")}
_KEYS[2] = (
    *_KEYS[1],
    *("n_covariates", "n_drivers", *WEIGHT_AXES, "driver_centres", "covariate_names"),
    *("degrees_of_freedom", "lags", "delay"),
)


def encode(model: ModelFields) -> dict[str, Any]:
    """Return the model as a JSON document, in the lowest format version that holds all of it."""
    version = 1 if _fits_version_1(model) else 2
    content: dict[str, Any] = {"format": FORMAT, "format_version": version}
    for name in _KEYS[version]:
        value = getattr(model, name)
        if isinstance(value, np.ndarray):
            value = value.tolist()
        content[name] = list(value) if isinstance(value, tuple) else value
    content["dt"] = float(model.dt)
    if content.get("degrees_of_freedom") == math.inf:  # JSON has no infinity
        content["degrees_of_freedom"] = None
    if type(model.dt) is MeasuredStep and model.dt == 1:
        content[MEASURED_UNIT_STEP] = True
    if model.mode_names:  # optional in any version: code that ignores it reads the same numbers
        content["mode_names"] = list(model.mode_names)
    if model._training:  # also optional in any version
        content[TRAINING] = model._training.to_dict()
    return content


def _fits_version_1(model: ModelFields) -> bool:
    """Return whether format version 1 can hold the model. It stores lags only as input names."""
    named_lags = 0 if model.n_states else lags_in_names(model.input_names, model.output_names)
    is_plain = not (
        model.is_driven or model.driver_centres.any() or model.n_covariates or model.delay
    )
    return is_plain and model.degrees_of_freedom == math.inf and model.lags == named_lags


def decode(content: Any) -> dict[str, Any]:
    """Check a JSON document, and return the arguments of `Model` that it holds."""
    if not isinstance(content, Mapping) or content.get("format") != FORMAT:
        raise InputError(f'it is not a jmls model: it lacks "format": "{FORMAT}"')
    version = _count(content, "format_version", 1)
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, which is newer than this jmls reads "
            f"(up to {FORMAT_VERSION}); upgrade jmls"
        )
    absent = [key for key in _KEYS[version] if content.get(key, ...) is ...]
    if absent:
        raise InputError(f"it is damaged: it lacks {', '.join(absent)}")
    fields = {name: content[name] for name in _KEYS[version] if name not in _SIZES}
    fields["mode_names"] = content.get("mode_names")
    if content.get(MEASURED_UNIT_STEP) and fields["dt"] == 1:
        fields["dt"] = MeasuredStep(1)
    if version > 1:
        fields |= {name: _count(content, name, 0) for name in ("lags", "delay")}
        if fields["degrees_of_freedom"] is None:
            del fields["degrees_of_freedom"]
    return fields | _arrays(content, ALL_AXES if version > 1 else AXES)


def _arrays(content: Mapping[str, Any], axes: Mapping[str, tuple[str, ...]]) -> dict[str, Array]:
    """Read a document's arrays, in the shapes that its sizes give.

    With at least one mode and one output, each size appears in some non-empty array. So all arrays
    are checked before an empty one is reshaped to the stated sizes.
    """
    for size in ("n_modes", "n_outputs"):
        _count(content, size, 1)
    arrays, shapes = {}, {}
    for name, sizes in axes.items():
        shape = shapes[name] = tuple(_count(content, size, 0) for size in sizes)
        array = arrays[name] = real_array(name, content[name])
        # Nested lists lose the axes that follow an empty one.
        if array.shape != (shape[: shape.index(0) + 1] if 0 in shape else shape):
            raise InputError(f"it is damaged: {name} has shape {array.shape} instead of {shape}")
    return {name: array.reshape(shapes[name]) for name, array in arrays.items()}


def _count(content: Mapping[str, Any], key: str, least: int) -> int:
    """Return the whole number under `key`, which must be at least `least`."""
    value = content.get(key)
    # JSON has one kind of number, and some tools write 2 as 2.0.
    is_whole = isinstance(value, float) and value.is_integer()
    return whole_number(key, int(value) if is_whole else value, least)  # type: ignore[arg-type]


def write(path: str | os.PathLike[str], content: Mapping[str, Any]) -> None:
    """Write a document with one key on each line."""
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    with write_atomically(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read(path: str | os.PathLike[str]) -> Any:
    """Read a document in any Unicode encoding."""
    try:
        return json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is damaged or is not JSON ({error})") from None
