"""The transition matrix at chosen values of the drivers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jmls.model.chain import driven_laws
from jmls.model.fields import ModelFields
from jmls.model.lags import channel_names, covariate_labels
from jmls.support.checks import Array, real_array
from jmls.support.errors import InputError


def transition_matrix(model: ModelFields, covariates: Any, u: Any, y: Any, state: Any) -> Array:
    layout, nz = model.layout, model.n_states
    (outputs, inputs), lagged = (
        channel_names(model),
        np.arange(layout.n_inputs, layout.n_regressors),
    )
    of_state = nz + lagged if model.lags else np.arange(nz)
    # Each argument with its names, and the places of (z, drivers) where it stands.
    parts = {
        "covariates": (covariates, covariate_labels(model), [nz + layout.covariates]),
        "u": (u, inputs, [nz + layout.inputs[0]]),
        "state": (state, [f"state {i}" for i in range(len(of_state))], [of_state]),
        "y": (y, outputs, [nz + layout.last_outputs, *nz + layout.lagged_outputs[:1]]),
    }
    centres = np.r_[np.zeros(nz), model.driver_centres]
    values = {
        name: _read(name, value, names, centres[places[0]])
        for name, (value, names, places) in parts.items()
        if value is not None
    }
    counts = {len(value) for value in values.values() if value.ndim == 2}
    if len(counts) > 1:
        raise InputError(f"{' and '.join(values)} must have the same number of rows")
    drivers = np.tile(centres, (*counts, 1))
    for name, value in values.items():
        for columns in parts[name][2]:
            drivers[..., columns] = value
    with np.errstate(over="ignore", invalid="ignore"):
        laws = driven_laws(model.Pi, model.switch_weights, (drivers - centres)[..., None, :])
    if not np.isfinite(laws).all():
        raise InputError("the drivers are so large that the odds of a switch overflow")
    return laws


def _read(name: str, value: Any, names: Sequence[str], centres: Array) -> Array:
    """(n,) or (rows, n). Channels that a mapping or a table does not name stay at their centres."""
    if not names:
        raise InputError(f"{name} is given, but the model has none")
    keys = list(value.keys()) if hasattr(value, "keys") else []
    if isinstance(value, Mapping) or any(isinstance(key, str) for key in keys):
        for key in (key for key in keys if key not in names):
            raise InputError(f"{name} names {key!r}, but the model has {', '.join(names)}")
        columns = (real_array(name, value.get(n, c)) for n, c in zip(names, centres, strict=True))
        value = np.stack(np.broadcast_arrays(*columns), axis=-1)
    array = np.atleast_1d(real_array(name, value))
    if array.ndim > 2 or array.shape[-1] != len(names):
        raise InputError(
            f"{name} must have shape ({len(names)},), or (rows, {len(names)}) for several "
            f"matrices, but has shape {array.shape}"
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array
