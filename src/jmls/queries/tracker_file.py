"""A tracker's file: JSON with a format version, the model, and what the tracker remembers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jmls.model.model import Model
from jmls.support.checks import real_array, whole_number
from jmls.support.errors import InputError

FORMAT = "jmls-tracker"
FORMAT_VERSION = 1
# These have one row for each of the filter's Gaussians.
_COMPONENTS = ("weights", "modes", "means", "covariances")
_MAY_HAVE_GAPS = ("lagged", "held")

Memory = Mapping[str, np.ndarray]


def encode(model: Model, memory: Memory, n_components: int) -> dict[str, Any]:
    content: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION}
    content |= {"model": model.to_dict(), "n_components": n_components}
    for name, array in memory.items():
        values = (array[:n_components] if name in _COMPONENTS else array).ravel()
        content[name] = [None if np.isnan(value) else value for value in values.tolist()]
    return content


def decode_model(content: Any) -> Model:
    if not isinstance(content, Mapping) or content.get("format") != FORMAT:
        raise InputError(f'it is not a jmls tracker: it lacks "format": "{FORMAT}"')
    version = whole_number("format_version", content.get("format_version"), 1)
    if version > FORMAT_VERSION:
        raise InputError(f"it has format version {version}, which needs a newer jmls")
    return Model.from_dict(content.get("model", {}))


def decode_into(memory: Memory, content: Mapping[str, Any], room: int, n_modes: int) -> int:
    """Check the saved arrays, copy them into `memory`, and return the number of Gaussians.

    The checks cover everything that the kernels assume without checking.
    """
    n = whole_number("n_components", content.get("n_components"), 0)
    if n > room:
        raise InputError(f"it is damaged: n_components is above {room}")
    for name, array in memory.items():
        target = array[:n] if name in _COMPONENTS else array
        values = real_array(name, content.get(name))
        if values.shape != (target.size,):
            raise InputError(f"it is damaged: {name} must be a list of {target.size} number(s)")
        is_valid = ~np.isinf(values) if name in _MAY_HAVE_GAPS else np.isfinite(values)
        if name in ("n_samples", "modes"):
            is_valid &= (values >= 0) & (values < (n_modes if name == "modes" else 2**53))
            is_valid &= values == np.round(values)
        if name == "weights":
            is_valid &= (values > 0) & (abs(values.sum() - 1) < 1e-6)
        if not is_valid.all():
            raise InputError(f"it is damaged: {name} has the value {values[~is_valid][0]:g}")
        target[...] = values.reshape(target.shape)
    if (n > 0) != (memory["n_samples"][0] > 0):
        raise InputError("it is damaged: n_components does not agree with n_samples")
    return n
