"""Drawing data from a model."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.data.frames import Labels
from jmls.data.sequences import Data, read_inputs
from jmls.model.equations import Equations
from jmls.model.fields import ModelFields
from jmls.model.lags import plain_input_names
from jmls.model.noise import Noise, tail_factors
from jmls.model.paths import draw_sequence
from jmls.support import memory
from jmls.support.checks import Array, generator, whole_number
from jmls.support.errors import InputError

_ROWS_COMPARED, _CHANCE_LIMIT = 2000, 5.0


@dataclass(frozen=True, eq=False)
class Simulation:
    """One realisation of a model.

    Attributes
    ----------
    y : ndarray, (T, ny)
    modes : ndarray of int, (T,)
    states : ndarray, (T, nz)
    u : ndarray, (T, nu)

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> run = model.simulate(n_steps=100)
    >>> run.y.shape, sorted(set(run.modes.tolist()))
    ((100, 1), [0, 1])
    """

    y: Array
    modes: np.ndarray
    states: Array
    u: Array


def simulate(
    model: ModelFields, u: Any, n_steps: int | None, covariates: Any, seed: Any
) -> Simulation:
    """Return one draw of the model's modes, states and outputs, as `Model.simulate` describes."""
    u, covariates = planned_inputs(model, "", u, covariates, n_steps)
    n_steps, nz, ny = len(u), model.n_states, model.n_outputs
    width = 8 + 3 * (nz + model.n_inputs) + 6 * ny
    if model.is_driven:  # the sampler keeps eight copies of the path
        width += 8 * (nz + (model.lags + 1) * ny)
    memory.require(8 * n_steps * width, f"a simulation of {n_steps:,} steps")
    # The order of the draws is kept, so that a seed gives the same data in every release.
    rng = generator(seed)
    if model.lags or model.is_driven:
        rng = _unrelated_to(np.hstack([u, covariates]), ny, rng)
        v, uniforms = rng.standard_normal((n_steps, ny)), rng.random(n_steps)
        w = rng.standard_normal((n_steps, nz))
    else:
        uniforms = rng.random(n_steps)
        w, v = rng.standard_normal((n_steps, nz)), rng.standard_normal((n_steps, ny))
    noise = Noise(uniforms, w, v * tail_factors(model, (n_steps,), rng))
    equations = Equations(model, model.layout.rows(Data.unmeasured(u, covariates, ny)))
    y, modes, states = draw_sequence(equations, 0, noise)
    finite = np.isfinite(y).all(axis=1)
    if not finite.all():
        raise InputError(f"the model is unstable: its output overflows at step {finite.argmin()}")
    return Simulation(y, modes, states, u)


def _unrelated_to(known: Array, n_outputs: int, rng: np.random.Generator) -> np.random.Generator:
    """Return `rng`, or a child of it if it would repeat the inputs as noise, as from one seed."""
    first = known[:_ROWS_COMPARED]
    noise = copy.deepcopy(rng).standard_normal((len(first), n_outputs))
    first = first / np.maximum(abs(first).max(axis=0), 1e-300)
    first -= first.mean(axis=0)
    is_echo = abs(noise.T @ first) > _CHANCE_LIMIT * np.linalg.norm(first, axis=0) + 1e-9
    return rng.spawn(1)[0] if is_echo.any() else rng


def planned_inputs(
    model: ModelFields, prefix: str, u: Any, covariates: Any, n_steps: int | None
) -> tuple[Array, Array]:
    """Return the plain inputs and the covariates of a run, whose length they or `n_steps` give.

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
        arrays.append(array := None if value is None else read_inputs(name, value, names, model.dt))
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
