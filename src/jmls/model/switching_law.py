"""The transition matrix at chosen values of the drivers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jmls.data.frames import match_columns, named_columns, names_of
from jmls.data.names import Names
from jmls.model.chain import driven_laws
from jmls.model.fields import ModelFields
from jmls.model.lags import channel_names, covariate_labels
from jmls.support import memory
from jmls.support.checks import Array, real_array
from jmls.support.errors import InputError, warn_of


def transition_matrix(model: ModelFields, covariates: Any, u: Any, y: Any, state: Any) -> Array:
    """Return the transition matrix at the given drivers, as `Model.transition_matrix` describes."""
    layout, nz = model.layout, model.n_states
    (outputs, inputs), lagged = (
        channel_names(model),
        np.arange(layout.n_inputs, layout.n_regressors),
    )
    of_state = nz + lagged if model.lags else np.arange(nz)
    # For each argument: its value, its channel names and its positions in (z, drivers).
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
    n_rows, K = max(counts, default=1), model.n_modes
    n_bytes = 8 * n_rows * (4 * K**2 + 2 * len(centres))  # with the intermediate results
    memory.require(n_bytes, f"{n_rows:,} transition matrices of {K} modes")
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
    """Return an argument as (n,) or (rows, n). Channels that it leaves out are at their centres."""
    if not names:
        raise InputError(f"{name} is given, but the model has none")
    if (by_place := _columns_by_place(name, value, names)) is not None:
        value = _side_by_side(name, dict(enumerate(centres)) | by_place, names)
    array = np.atleast_1d(real_array(name, value))
    if array.ndim > 2 or array.shape[-1] != len(names):
        raise InputError(
            f"{name} must have shape ({len(names)},), or (rows, {len(names)}) for several "
            f"matrices, but has shape {array.shape}"
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array


def _columns_by_place(name: str, value: Any, names: Sequence[str]) -> dict[int, Any] | None:
    """Return the values for each channel that `value` names, or None if it has no names."""
    channels, (own, columns) = Names(names), named_columns(value)
    if own is None:
        # A series with a channel's name holds rows of that channel, unless it is the one value.
        own, columns = names_of(value), [value]
        if not (own and channels.positions(own[0])) or len(value) == len(names) == 1:
            return None
    found = [channels.positions(label) for label in own]
    strangers = [label for label, places in zip(own, found, strict=True) if len(places) != 1]
    if not strangers:
        by_place = {places[0]: column for places, column in zip(found, columns, strict=True)}
        if len(by_place) < len(own):
            raise InputError(f"{name} names a channel twice among {', '.join(own)}: leave one out")
        return by_place
    if isinstance(value, Mapping) or len(own) < len(names):
        raise InputError(f"{name} names {strangers[0]!r}, but the model has {', '.join(names)}")
    notes: list[str] = []
    order = match_columns(name, own, names, notes)
    warn_of(notes)
    return {place: columns[column] for place, column in enumerate(order)}


def _side_by_side(name: str, by_place: Mapping[int, Any], names: Sequence[str]) -> Array:
    """Join the channels' values into rows. A single value stands for all rows."""
    columns = [real_array(f"{label!r} in {name}", by_place[i]) for i, label in enumerate(names)]
    lengths = {column.size for column in columns} - {1}
    if len(lengths) > 1 or any(column.ndim > 1 for column in columns):
        shapes = ", ".join(
            f"{label!r} has shape {column.shape}"
            for label, column in zip(names, columns, strict=True)
            if column.ndim
        )
        raise InputError(
            f"{name} must give each channel one value, or a list as long as the others, "
            f"but {shapes}"
        )
    return np.stack(np.broadcast_arrays(*columns), axis=-1)
