"""The argument `switch_on`: which drivers bear on the switches."""

import numpy as np

from jmls.data.names import Names
from jmls.data.regressors import Layout, default_names, lagged_names
from jmls.data.sequences import Data
from jmls.estimation.problem.specification import Specification
from jmls.support.errors import InputError

_KINDS = ("state", "inputs", "outputs", "covariates")


def read_switch_on(specification: Specification, data: Data) -> np.ndarray:
    """Return a mask of the states, regressors, outputs and covariates that drive the switches.

    Covariates have no other purpose, so all of them drive unless `switch_on` names some. Without
    `switch_on`, whatever drives the switches of `init` is flagged too.
    """
    switch_on, init, n_states = specification.switch_on, specification.init, specification.n_states
    layout = specification.layout(data)
    columns = _columns(data, layout, n_states)
    driven = np.zeros(n_states + layout.n_drivers, dtype=bool)
    if switch_on is None and init is not None and init.switch_weights.shape[2] == len(driven):
        driven |= init.switch_weights.any(axis=(0, 1))
    names = Names([name for name, _ in columns])
    for entry in switch_on or ():
        places = names.positions(entry)
        if not places:
            raise InputError(f"switch_on: the model {names.describe_absence(entry, 'driver')}")
        # A kind such as "state" takes priority over a column of that name, unless it is empty.
        chosen = next((columns[place][1] for place in places if len(columns[place][1])), None)
        if chosen is None:
            lack = "neither states nor lags" if places[0] == 0 else f"no {names.names[places[0]]}"
            raise InputError(f"switch_on names {entry!r}, but the model has {lack}")
        driven[chosen] = True
    covariates = columns[_KINDS.index("covariates")][1]
    if switch_on is None or not driven[covariates].any():
        driven[covariates] = True
    return driven


def _columns(data: Data, layout: Layout, n_states: int) -> list[tuple[str, np.ndarray]]:
    """Return each name that `switch_on` accepts, the kinds first, with its places in the mask."""
    input_names = (data.input_names or default_names("u", layout.n_inputs))[: layout.n_inputs]
    output_names = data.output_names or default_names("y", layout.n_outputs)
    covariate_names = data.covariate_names or default_names("x", layout.n_covariates)
    regressors = np.arange(layout.n_regressors)
    outputs = layout.lagged_outputs if layout.lags else layout.last_outputs[None]
    state = regressors[layout.n_inputs :] if layout.lags else np.arange(-n_states, 0)
    columns = [
        *zip(_KINDS, (state, layout.inputs[0], outputs.ravel(), layout.covariates), strict=True),
        *zip(output_names, outputs.T, strict=True),
        *zip(
            lagged_names(output_names, input_names, layout.lags), regressors[:, None], strict=True
        ),
        *zip(covariate_names, layout.covariates[:, None], strict=True),
    ]
    return [(name, n_states + places) for name, places in columns]
