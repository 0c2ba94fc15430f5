"""Switching VAR and ARX models, and inputs that act late."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jmls.data.frames import Labels
from jmls.data.regressors import Layout, default_names, lagged_names
from jmls.data.sequences import count_columns
from jmls.model.fields import ModelFields
from jmls.model.validation import checked_names
from jmls.support import memory
from jmls.support.checks import Array, whole_number
from jmls.support.errors import InputError


def lags_in_names(inputs: Labels, outputs: Labels) -> int:
    """Return the number of lags that input names such as "y[t-1]" imply, or 0."""
    if inputs and outputs and f"{outputs[0]}[t-1]" in inputs:
        n_plain = inputs.index(f"{outputs[0]}[t-1]")
        lags = (len(inputs) - n_plain) // (len(outputs) + n_plain)
        if inputs == lagged_names(outputs, inputs[:n_plain], lags):
            return lags
    return 0


def checked_lags(
    lags: Any, sizes: Mapping[str, int], inputs: Any, outputs: Labels
) -> tuple[int, Labels]:
    """Check and return a model's `lags` and `input_names`.

    With lags, it is enough to name the plain inputs: the lagged names are derived from them.
    """
    n_inputs, n_outputs = sizes["n_inputs"], sizes["n_outputs"]
    if lags is None or whole_number("lags", lags, 0) == 0:
        inputs = checked_names("input_names", inputs, n_inputs)
        is_open = lags is None and sizes["n_states"] == 0
        return lags_in_names(inputs, outputs) if is_open else 0, inputs
    if sizes["n_states"]:
        raise InputError("lags take the place of a latent state: a model cannot have both")
    layout = Layout.of_regressors(n_outputs, n_inputs, 0, lags, 0)
    if (n_plain := layout.n_inputs) < 0 or layout.n_regressors != n_inputs:
        raise InputError(
            f"D has {n_inputs} column(s), but {lags} lag(s) of {n_outputs} output(s) need "
            f"{lags * n_outputs}, and {lags + 1} more for each input"
        )
    if isinstance(inputs, list | tuple) and len(inputs) == n_plain:
        plain = checked_names("input_names", inputs, n_plain) or ()
        inputs = lagged_names(outputs or default_names("y", n_outputs), plain, lags)
    return int(lags), checked_names("input_names", inputs, n_inputs)


def plain_input_names(model: ModelFields) -> Labels:
    """Return the names of the inputs that are not lags, or None if the inputs have no names."""
    return model.input_names and model.input_names[: model.n_plain_inputs]


def channel_names(model: ModelFields) -> tuple[list[str], list[str]]:
    """Return the names of the outputs and of the plain inputs, or default names."""
    outputs = model.output_names or default_names("y", model.n_outputs)
    return list(outputs), list(plain_input_names(model) or default_names("u", model.n_plain_inputs))


def covariate_labels(model: ModelFields) -> list[str]:
    """Return the names of the covariates, or default names."""
    return list(model.covariate_names or default_names("x", model.n_covariates))


def holds_regressors(model: ModelFields, u: Any) -> bool:
    """Return whether `u` holds all of a lag model's regressors, and not only its plain inputs."""
    if not model.lags or count_columns(u) != model.n_inputs:
        return False
    columns = getattr(u[0] if isinstance(u, list | tuple) else u, "columns", None)
    if columns is None or model.input_names is None:
        return True
    # A wider table can have that many columns by chance.
    plain, past = model.input_names[: model.n_plain_inputs], model.input_names[-1]
    return not plain or past in list(columns) or not set(plain) <= set(columns)


class Response(NamedTuple):
    """Each mode's response of the outputs to the plain inputs, in state-space form."""

    A: Array
    B: Array
    C: Array
    D: Array


def response(model: ModelFields, *, with_delay: bool = True) -> Response:
    """Return each mode's response to the plain inputs, in state-space form.

    With lags, the state is the lagged regressors. A delay adds states that hold the inputs which
    have not acted yet.
    """
    system = Response(model.A, model.B, model.C, model.D)
    if model.lags:
        n_plain, n_outputs = model.n_plain_inputs, model.n_outputs
        D, C = model.D[..., :n_plain], model.D[..., n_plain:]
        _require_room(model.n_modes, C.shape[-1], f"{model.lags:,} lags")
        A = np.tile(np.eye(C.shape[-1], k=-(n_outputs + n_plain)), (model.n_modes, 1, 1))
        B = np.tile(np.eye(C.shape[-1], n_plain, k=-n_outputs), (model.n_modes, 1, 1))
        A[:, :n_outputs], B[:, :n_outputs] = C, D
        system = Response(A, B, C, D)
    return _after_delay(system, model.delay) if with_delay and model.delay else system


def _after_delay(system: Response, delay: int) -> Response:
    n_modes, n_own, n_inputs = system.B.shape
    size = n_own + delay * n_inputs
    _require_room(n_modes, size, f"a delay of {delay:,} steps")
    A, B = np.zeros((n_modes, size, size)), np.zeros((n_modes, size, n_inputs))
    C = np.zeros((*system.C.shape[:2], size))
    A[:, :n_own, :n_own], C[..., :n_own] = system.A, system.C
    A[:, :n_own, -n_inputs:], C[..., -n_inputs:] = system.B, system.D
    A[:, n_own:, n_own:] = np.eye(size - n_own, k=-n_inputs)
    B[:, n_own : n_own + n_inputs] = np.eye(n_inputs)
    return Response(A, B, C, 0 * system.D)


def _require_room(n_modes: int, n_states: int, cause: str) -> None:
    """Refuse state matrices that would not fit in memory, with the copies made of them."""
    memory.require(32 * n_modes * n_states**2, f"the states of {cause}")


def feedback_matrices(model: ModelFields) -> Array:
    """Return each mode's `A`, or with lags the companion matrix of its lagged outputs."""
    if not model.lags:
        return model.A
    _require_room(model.n_modes, model.lags * model.n_outputs, f"{model.lags:,} lags")
    A = np.tile(np.eye(model.lags * model.n_outputs, k=-model.n_outputs), (model.n_modes, 1, 1))
    A[:, : model.n_outputs] = model.D[..., model.layout.lagged_outputs.ravel()]
    return A
