"""Switching VAR and ARX models: regressions whose inputs include earlier outputs and inputs.

The inputs of such a model are u[t], then y[t-1], u[t-1], y[t-2], u[t-2] and so on. Their names
record that, so a saved model can be fed again from the plain columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

import jmls
from jmls.model.chain import cumulative
from jmls.model.model import Model
from jmls.model.simulation import square_root
from jmls.support import memory
from jmls.support.checks import Array, generator

if TYPE_CHECKING:
    from jmls.queries.forecasting import Forecast

_FORECAST_PATHS = 10_000


def lagged_names(outputs: Sequence[str], inputs: Sequence[str], order: int) -> tuple[str, ...]:
    """The names of the regressors."""
    past = (f"{name}[t-{lag}]" for lag in range(1, order + 1) for name in (*outputs, *inputs))
    return (*inputs, *past)


def with_lags(y: Array, u: Array, order: int) -> tuple[Array, Array, np.ndarray]:
    """The outputs, the regressors, and which rows have all their regressors.

    The other rows, at the start and after a missing output, stay as steps with no measurement,
    so that the mode chain keeps its timing.
    """
    now = np.hstack([y, u])
    n_steps, width = now.shape
    memory.require(3 * 8 * n_steps * width * order, f"{order:,} lags of {n_steps:,} rows")
    past = np.full((n_steps, order, width), np.nan)
    for lag in range(1, min(order + 1, n_steps)):
        past[lag:, lag - 1] = now[:-lag]
    complete = ~np.isnan(past).any(axis=(1, 2))
    # Any value would do, but one of the data's own size leaves their scaling alone.
    typical = np.ma.masked_invalid(now).mean(axis=0).filled(0)
    filled = np.where(np.isnan(past), typical, past).reshape(n_steps, -1)
    return np.where(complete[:, None], y, np.nan), np.hstack([u, filled]), complete


@dataclass(frozen=True)
class Lags:
    """How a model's inputs divide: `n_external` of them are measured, the rest are lags."""

    order: int
    n_external: int

    @classmethod
    def of(cls, model: Model) -> "Lags":
        """The lags that a model's input names record. Any other model has order 0."""
        inputs, outputs = model.input_names, model.output_names
        if model.n_states == 0 and inputs and outputs and f"{outputs[0]}[t-1]" in inputs:
            n_external = inputs.index(f"{outputs[0]}[t-1]")
            order = (len(inputs) - n_external) // (len(outputs) + n_external)
            if inputs == lagged_names(outputs, inputs[:n_external], order):
                return cls(order, n_external)
        return cls(0, model.n_inputs)


def channel_names(model: Model) -> tuple[list[str], list[str]]:
    """The names of the outputs, and of the inputs that are not lags."""

    def names(given: tuple[str, ...] | None, letter: str, count: int) -> list[str]:
        numbered = [f"{letter}_{place + 1}" for place in range(count)]
        return list(given or ([letter] if count == 1 else numbered))

    inputs = names(model.input_names, "u", model.n_inputs)[: Lags.of(model).n_external]
    return names(model.output_names, "y", model.n_outputs), inputs


def dynamics(model: Model) -> Model:
    """A model whose modes have the same response to the external inputs, with the lags as state.

    It serves for poles, gains and Bode plots. Its noise is not that of `model`.
    """
    lags = Lags.of(model)
    if lags.order == 0:
        return model
    n_external, n_outputs = lags.n_external, model.n_outputs
    D, C = model.D[..., :n_external], model.D[..., n_external:]
    n_states = C.shape[-1]
    A = np.tile(np.eye(n_states, k=-(n_outputs + n_external)), (model.n_modes, 1, 1))
    B = np.tile(np.eye(n_states, n_external, k=-n_outputs), (model.n_modes, 1, 1))
    A[:, :n_outputs], B[:, :n_outputs] = C, D
    names = model.input_names and model.input_names[:n_external]
    return Model(
        **{"A": A, "B": B, "C": C, "D": D, "Q": 0 * A, "R": model.R, "Pi": model.Pi},
        dt=model.dt,
        input_names=names,
        output_names=model.output_names,
    )


def simulate(model: Model, u: Array, seed: int) -> tuple[Array, np.ndarray]:
    """Outputs and modes for the external inputs `u`. Lags before the first step are zero."""
    lags = Lags.of(model)
    if lags.order == 0:
        run = model.simulate(u if u.size else None, n_steps=len(u), seed=seed)
        return run.y, run.modes
    rest = np.zeros((lags.order, model.n_outputs + lags.n_external))
    y, modes = _draw_paths(model, u, rest, model.p1, 1, seed)
    return y[:, 0], modes[:, 0]


def forecast(
    model: Model, y: Array, u: Array, future_u: Array, level: float, seed: int
) -> "Forecast":
    """As `jmls.forecast`, from the external inputs. With lags it draws paths, and sums them up."""
    from jmls.queries.forecasting import Forecast  # numba, which a simulation does without

    order = Lags.of(model).order
    if order == 0:
        given, coming = (u, future_u) if model.n_inputs else (None, None)
        n_steps = len(future_u)
        return jmls.forecast(
            model, y, given, future_u=coming, n_steps=n_steps, level=level, seed=seed
        )
    past = np.hstack([y, u])[-order:]
    if len(past) < order or np.isnan(past).any():
        raise ValueError(f"a forecast with {order} lag(s) needs all outputs in as many last rows")
    law = jmls.filter(model, *with_lags(y, u, order)[:2]).mode_probabilities[-1] @ model.Pi
    paths, _ = _draw_paths(model, future_u, past, law, _FORECAST_PATHS, seed)
    lower, upper = np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=1)
    laws = accumulate(range(len(future_u) - 1), lambda law, _: law @ model.Pi, initial=law)
    return Forecast(paths.mean(axis=1), lower, upper, np.array(list(laws)), level)


def _draw_paths(
    model: Model, u: Array, past: Array, first_law: Array, n_paths: int, seed: int
) -> tuple[Array, np.ndarray]:
    """Outputs (T, n_paths, ny) and modes (T, n_paths), each output feeding the next steps.

    `past` holds the rows [y, u] before the first step, oldest first.
    """
    n_steps = len(u)
    size = 8 * n_steps * n_paths * (2 * model.n_outputs + 2)
    memory.require(size, f"a simulation of {n_steps:,} steps")
    rng = generator(seed)
    y = rng.standard_normal((n_steps, n_paths, model.n_outputs))
    uniforms = rng.random((n_steps, n_paths, 1))
    modes = np.empty((n_steps, n_paths), dtype=np.int64)
    roots, thresholds = square_root(model.R), cumulative(np.vstack([model.Pi, first_law]))
    n_external, width = u.shape[1], past.shape[1]
    regressors = np.tile(np.concatenate([u[0], past[::-1].ravel()]), (n_paths, 1))
    lagged = regressors[:, n_external:]
    mode = np.full(n_paths, model.n_modes)
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(n_steps):
            regressors[:, :n_external] = u[t]
            mode = modes[t] = (thresholds[mode] <= uniforms[t]).sum(axis=1)
            signal = np.matvec(model.D[mode], regressors) + model.output_offset[mode]
            y[t] = signal + np.matvec(roots[mode], y[t])
            lagged[:, width:] = lagged[:, :-width]
            lagged[:, : model.n_outputs], lagged[:, model.n_outputs : width] = y[t], u[t]
    finite = np.isfinite(y).all(axis=(1, 2))
    if not finite.all():
        raise ValueError(f"the model is unstable: its output overflows at step {finite.argmin()}")
    return y, modes
