"""Drawing data from a model."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jmls.data.sequences import read_inputs
from jmls.model.chain import cumulative
from jmls.support import memory
from jmls.support.checks import Array, generator, whole_number

if TYPE_CHECKING:
    from jmls.model.model import Model


@dataclass(frozen=True, eq=False)
class Simulation:
    """One realisation: `y` (T, ny), `modes` (T,), `states` (T, nz) and the input `u` (T, nu)."""

    y: Array
    modes: np.ndarray
    states: Array
    u: Array


def square_root(covariances: Array) -> Array:
    """The symmetric square roots of positive semidefinite matrices."""
    variances, axes = np.linalg.eigh(covariances)
    return (axes * np.sqrt(np.maximum(variances, 0))[..., None, :]) @ axes.mT


def simulate(model: "Model", u: Any, n_steps: int | None, seed: Any) -> Simulation:
    """See `Model.simulate`."""
    inputs = planned_inputs(model, "u", u, n_steps)
    n_steps = len(inputs)
    width = 6 + 3 * model.n_states + 3 * model.n_outputs
    memory.require(8 * n_steps * width, f"a simulation of {n_steps:,} steps")
    rng = generator(seed)
    modes = _draw_modes(model, rng.random(n_steps))
    states = rng.standard_normal((n_steps, model.n_states))
    y = rng.standard_normal((n_steps, model.n_outputs))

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
    finite = np.isfinite(y).all(axis=1)
    if not finite.all():
        raise ValueError(f"the model is unstable: its output overflows at step {finite.argmin()}")
    return Simulation(y, modes, states, inputs)


def planned_inputs(model: "Model", name: str, u: Any, n_steps: int | None) -> Array:
    """The (T, nu) inputs of a run whose length is given by `u`, by `n_steps` or by both."""
    if u is None:
        if model.n_inputs:
            raise ValueError(f"{name} is required: the model has {model.n_inputs} input(s)")
        if n_steps is None:
            raise ValueError("n_steps is required for a model without an input")
        return np.empty((whole_number("n_steps", n_steps, 1), 0))
    inputs = read_inputs(name, u, model.input_names)
    if inputs.shape[1] != model.n_inputs:
        raise ValueError(
            f"{name} has {inputs.shape[1]} column(s), but the model has {model.n_inputs} input(s)"
        )
    if n_steps is not None and n_steps != len(inputs):
        raise ValueError(f"n_steps is {n_steps}, but {name} has {len(inputs)} rows")
    return inputs


def _draw_modes(model: "Model", uniforms: Array) -> np.ndarray:
    thresholds = cumulative(np.vstack([model.Pi, model.p1])).tolist()
    mode, modes = model.n_modes, []
    for uniform in uniforms.tolist():
        mode = bisect_right(thresholds[mode], uniform)
        modes.append(mode)
    return np.array(modes)
