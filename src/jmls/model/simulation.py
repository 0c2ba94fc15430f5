"""Drawing data from a model."""

import copy
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.data.frames import Labels
from jmls.data.sequences import read_inputs
from jmls.model.chain import cumulative
from jmls.model.fields import ModelFields
from jmls.model.lags import holds_regressors, plain_input_names
from jmls.model.paths import Paths, square_root, tail_factors
from jmls.support import memory
from jmls.support.checks import Array, generator, whole_number
from jmls.support.errors import InputError

_ROWS_COMPARED, _CHANCE_LIMIT = 2000, 5.0


@dataclass(frozen=True, eq=False)
class Simulation:
    """One realisation: `y` (T, ny), `modes` (T,), `states` (T, nz) and the input `u` (T, nu)."""

    y: Array
    modes: np.ndarray
    states: Array
    u: Array


def simulate(
    model: ModelFields, u: Any, n_steps: int | None, covariates: Any, seed: Any
) -> Simulation:
    """See `Model.simulate`."""
    if holds_regressors(model, u):
        model = _as_regression(model)
    given, covariates = planned_inputs(model, "", u, covariates, n_steps)
    n_steps = len(given)
    width = 6 + 3 * model.n_states + 3 * model.n_outputs
    memory.require(8 * n_steps * width, f"a simulation of {n_steps:,} steps")
    inputs = np.zeros_like(given)
    inputs[model.delay :] = given[: max(n_steps - model.delay, 0)]
    if model.lags or model.is_driven:
        rng = _unrelated_to(np.hstack([given, covariates]), model.n_outputs, generator(seed))
        y, modes, states = _step_by_step(model, inputs, covariates, rng)
    else:
        y, modes, states = _modes_first(model, inputs, generator(seed))
    finite = np.isfinite(y).all(axis=1)
    if not finite.all():
        raise InputError(f"the model is unstable: its output overflows at step {finite.argmin()}")
    return Simulation(y, modes, states, given)


def _as_regression(model: ModelFields) -> ModelFields:
    plain = ModelFields()
    vars(plain).update(vars(model), lags=0, delay=0)
    return plain


def _unrelated_to(known: Array, n_outputs: int, rng: np.random.Generator) -> np.random.Generator:
    """`rng`, or a child of it if the inputs came from the same seed and would be the noise."""
    first = known[:_ROWS_COMPARED]
    noise = copy.deepcopy(rng).standard_normal((len(first), n_outputs))
    first = first / np.maximum(abs(first).max(axis=0), 1e-300)
    first -= first.mean(axis=0)
    is_echo = abs(noise.T @ first) > _CHANCE_LIMIT * np.linalg.norm(first, axis=0) + 1e-9
    return rng.spawn(1)[0] if is_echo.any() else rng


def _step_by_step(
    model: ModelFields, inputs: Array, covariates: Array, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    n_steps = len(inputs)
    y, uniforms = rng.standard_normal((n_steps, model.n_outputs)), rng.random((n_steps, 1))
    states, modes = rng.standard_normal((n_steps, model.n_states)), np.empty(n_steps, np.int64)
    y *= tail_factors(model, (n_steps,), rng)
    at_rest = (np.zeros((1, size)) for size in (model.n_states, model.n_inputs, model.n_outputs))
    path = Paths(model, None, *at_rest)
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(n_steps):
            path.advance(inputs[t], covariates[t], uniforms[t], states[t, None], y[t, None])
            modes[t], states[t], y[t] = (
                np.asarray(path.modes).item(),
                path.states[0],
                path.outputs[0],
            )
    return y, modes, states


def _modes_first(
    model: ModelFields, inputs: Array, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Far quicker, where the modes depend on nothing else and no output is fed back."""
    n_steps = len(inputs)
    modes = _draw_modes(model, rng.random(n_steps))
    states = rng.standard_normal((n_steps, model.n_states))
    y = rng.standard_normal((n_steps, model.n_outputs)) * tail_factors(model, (n_steps,), rng)

    states[0] = model.m1 + square_root(model.P1) @ states[0]
    for mode, root in enumerate(square_root(model.Q)):
        steps = 1 + np.flatnonzero(modes[1:] == mode)
        drive = inputs[steps - 1] @ model.B[mode].T + model.state_offset[mode]
        states[steps] = states[steps] @ root + drive
    with np.errstate(over="ignore", invalid="ignore"):
        if model.n_states:
            A = list(model.A)
            for mode, before, state in zip(modes[1:].tolist(), states, states[1:], strict=False):
                state += A[mode].dot(before)
        for mode, root in enumerate(square_root(model.R)):
            steps = np.flatnonzero(modes == mode)
            signal = states[steps] @ model.C[mode].T + inputs[steps] @ model.D[mode].T
            y[steps] = y[steps] @ root + signal + model.output_offset[mode]
    return y, modes, states


def planned_inputs(
    model: ModelFields, prefix: str, u: Any, covariates: Any, n_steps: int | None
) -> tuple[Array, Array]:
    """The plain inputs and the covariates of a run, whose length they or `n_steps` give.

    `prefix` stands before the names of the two arguments in a message.
    """
    length = None if n_steps is None else (f"n_steps is {n_steps}", n_steps)
    parts: list[tuple[str, Any, int, Labels, str]] = [
        (f"{prefix}u", u, model.n_plain_inputs, plain_input_names(model), "input"),
        (f"{prefix}covariates", covariates, model.n_covariates, model.covariate_names, "covariate"),
    ]
    arrays = []
    for name, value, size, names, kind in parts:
        if value is None and size:
            raise InputError(f"{name} is required: the model has {size} {kind}(s)")
        arrays.append(array := None if value is None else read_inputs(name, value, names))
        if array is None:
            continue
        if array.shape[1] != size:
            raise InputError(
                f"{name} has {array.shape[1]} column(s), but the model has {size} {kind}(s)"
            )
        if length and length[1] != len(array):
            raise InputError(f"{length[0]}, but {name} has {len(array)} rows")
        length = f"{name} has {len(array)} rows", len(array)
    if length is None:
        raise InputError("n_steps is required for a model without an input")
    nothing = np.empty((whole_number("n_steps", length[1], 1), 0))
    first, second = (nothing if array is None else array for array in arrays)
    return first, second


def _draw_modes(model: ModelFields, uniforms: Array) -> np.ndarray:
    thresholds = cumulative(np.vstack([model.Pi, model.p1])).tolist()
    mode, modes = model.n_modes, []
    for uniform in uniforms.tolist():
        mode = bisect_right(thresholds[mode], uniform)
        modes.append(mode)
    return np.array(modes)
