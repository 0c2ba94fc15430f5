"""The quantities of each mode that do not depend on the state's basis, and their container."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jmls.data.regressors import default_names, lagged_names
from jmls.model.lags import channel_names, covariate_labels, feedback_matrices
from jmls.model.model import Model
from jmls.support.checks import Array
from jmls.support.process_settings import lu_within_stack

PARAMETER = "parameter"  # the quantity whose entries are a structure's parameters
# These belong to no mode, and have a first axis of length 1 in its place.
OF_NO_MODE = (PARAMETER, "degrees_of_freedom")


@dataclass(frozen=True, eq=False)
class Quantity:
    """An estimate with its standard error and interval, as arrays of one shape, mode first.

    A standard error is NaN, and a limit NaN or infinite, only where `flag` says why.
    """

    value: Array
    standard_error: Array
    lower: Array
    upper: Array
    flag: np.ndarray


def levels(model: Model) -> Array:
    """Return each mode's steady-state outputs with no input, (K, ny). A pole at 1 gives inf."""
    A, settled = feedback_matrices(model), np.full(model.output_offset.shape, np.inf)
    for mode, offset in enumerate(model.output_offset):
        if model.lags:
            drive = np.pad(offset, (0, len(A[mode]) - len(offset)))
        else:
            drive = model.state_offset[mode]
        try:
            with lu_within_stack(len(drive)):
                state = np.linalg.solve(np.eye(len(drive)) - A[mode], drive)
        except np.linalg.LinAlgError:
            continue
        settled[mode] = state[: len(offset)] if model.lags else model.C[mode] @ state + offset
    return settled


def process_variances(model: Model) -> Array:
    """Return the variance that one step's process noise adds to each output, (K, ny)."""
    return abs(np.einsum("kij,kjl,kil->ki", model.C, model.Q, model.C))


def axis_labels(model: Model) -> dict[str, Sequence[str]]:
    """Return the labels along each axis that a quantity can have after its first."""
    outputs, inputs = channel_names(model)
    return {
        "n_modes": [f"to {mode}" for mode in range(model.n_modes)],
        "n_poles": [str(place) for place in range(model.poles().shape[1])],
        "n_states": default_names("z", model.n_states),
        "n_outputs": outputs,
        "n_plain_inputs": inputs,
        "n_inputs": lagged_names(outputs, inputs, model.lags),
        "n_covariates": covariate_labels(model),
    }
