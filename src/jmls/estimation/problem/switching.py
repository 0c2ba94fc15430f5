"""The argument `switch_on`: which drivers bear on the switches."""

from typing import Any

import numpy as np

from jmls.data.names import Names
from jmls.data.regressors import default_names, lagged_names
from jmls.data.sequences import Data
from jmls.model.model import Model
from jmls.support.errors import InputError

_KINDS = ("state", "inputs", "outputs", "covariates")


def read_switch_on(
    switch_on: Any, given: Data, data: Data, n_states: int, lags: int, init: Model | None
) -> np.ndarray:
    """A flag for each state, regressor, output and covariate.

    Covariates are given for no other purpose, so they count unless some of them are named. Without
    `switch_on`, so does whatever drives `init`.
    """
    columns = _columns(given, data, n_states, lags)
    driven = np.zeros(n_states + data.drivers.shape[1], dtype=bool)
    if switch_on is None and init is not None and init.switch_weights.shape[2] == len(driven):
        driven |= init.switch_weights.any(axis=(0, 1))
    entries = (switch_on,) if isinstance(switch_on, str) else () if switch_on is None else switch_on
    if not np.iterable(entries) or not all(isinstance(entry, str) for entry in entries):
        raise InputError(f'switch_on must list names, such as ("state",), not {switch_on!r}')
    names = Names([name for name, _ in columns])
    for entry in entries:
        places = names.positions(entry)
        if not places:
            raise InputError(f"switch_on: the model {names.describe_absence(entry, 'driver')}")
        # A column that is called "state" yields to the kind, unless there is no such kind here.
        chosen = next((columns[place][1] for place in places if len(columns[place][1])), None)
        if chosen is None:
            lack = "neither states nor lags" if places[0] == 0 else f"no {names.names[places[0]]}"
            raise InputError(f"switch_on names {entry!r}, but the model has {lack}")
        driven[chosen] = True
    covariates = columns[_KINDS.index("covariates")][1]
    if switch_on is None or not driven[covariates].any():
        driven[covariates] = True
    return driven


def _columns(given: Data, data: Data, n_states: int, lags: int) -> list[tuple[str, np.ndarray]]:
    """Each name that `switch_on` takes, the kinds first, with its places among the flags."""
    n_regressors, n_outputs = data.u.shape[1], data.y.shape[1]
    n_plain = (n_regressors - lags * n_outputs) // (lags + 1)
    places = np.arange(n_states + data.drivers.shape[1])
    states, inputs, past, outputs, covariates = np.split(
        places, np.cumsum([n_states, n_plain, n_regressors - n_plain, n_outputs])
    )
    outputs = past.reshape(lags, -1)[:, :n_outputs] if lags else outputs[None]
    input_names = (given.input_names or default_names("u", n_plain))[:n_plain]
    output_names = given.output_names or default_names("y", n_outputs)
    covariate_names = given.covariate_names or default_names("x", len(covariates))
    kinds = past if lags else states, inputs, outputs.ravel(), covariates
    return [
        *zip(_KINDS, kinds, strict=True),
        *zip(output_names, outputs.T, strict=True),
        *zip(
            lagged_names(output_names, input_names, lags), np.r_[inputs, past][:, None], strict=True
        ),
        *zip(covariate_names, covariates[:, None], strict=True),
    ]
