"""From the plain columns to what a model with lags or a delay regresses on."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jmls.data.sequences import Data, held_values
from jmls.support import memory
from jmls.support.checks import Array


def default_names(letter: str, count: int) -> tuple[str, ...]:
    """What channels without names are called."""
    return (letter,) if count == 1 else tuple(f"{letter}_{place + 1}" for place in range(count))


def lagged_names(outputs: Sequence[str], inputs: Sequence[str], lags: int) -> tuple[str, ...]:
    """The names of the regressors."""
    past = (f"{name}[t-{lag}]" for lag in range(1, lags + 1) for name in (*outputs, *inputs))
    return (*inputs, *past)


def with_regressors(data: Data, lags: int, delay: int) -> Data:
    """The same rows, with u delayed and followed by y[t-1], u[t-1], y[t-2] and so on.

    A row that lacks one of these, at the start or after a missing output, stays as a step with no
    measurement, so that the mode chain keeps its timing.
    """
    data = _delayed(data, delay) if delay else data
    return _lagged(data, lags) if lags else data


def _delayed(data: Data, delay: int) -> Data:
    """The rows before the first input arrives are a sequence apart: nothing is made up for them."""
    delay = min(delay, len(data))
    starts = np.repeat(data.bounds[:-1], np.diff(data.bounds))
    sources = np.arange(len(data)) - delay
    complete = sources >= starts
    u = data.u[np.maximum(sources, starts)]
    return replace(
        data,
        y=np.where(complete[:, None], data.y, np.nan),
        u=u,
        bounds=np.union1d(data.bounds, np.minimum(data.bounds[:-1] + delay, data.bounds[1:])),
        drivers=np.hstack([u, data.drivers[:, u.shape[1] :]]),
        complete=complete,
    )


def _lagged(data: Data, lags: int) -> Data:
    now = np.hstack([data.y, data.u])
    memory.require(5 * 8 * now.size * lags, f"{lags:,} lags of {len(data):,} rows")
    starts = np.repeat(data.bounds[:-1], np.diff(data.bounds))[:, None]
    sources = np.arange(len(data))[:, None] - np.arange(1, lags + 1)
    rows = np.maximum(sources, starts)
    past = np.where((sources >= starts)[..., None], now[rows], np.nan)
    complete = np.asarray(~np.isnan(past).any(axis=(1, 2)))
    for start, stop in pairwise(data.bounds):
        past[start:stop] = _filled(past[start:stop], now[start:stop])
    held = held_values(now, data.bounds)[rows].reshape(len(data), -1)
    return replace(
        data,
        y=np.where(complete[:, None], data.y, np.nan),
        u=np.hstack([data.u, past.reshape(len(data), -1)]),
        input_names=_regressor_names(data, lags),
        drivers=np.hstack([data.u, held, data.drivers[:, data.u.shape[1] :]]),
        complete=complete,
    )


def _filled(past: Array, now: Array) -> Array:
    """Any value would do, but one of the data's own size leaves their scaling alone."""
    seen = ~np.isnan(now)
    typical = np.where(seen, now, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    return np.where(np.isnan(past), typical, past)


def _regressor_names(data: Data, lags: int) -> tuple[str, ...] | None:
    if not (data.input_names if data.u.shape[1] else data.output_names):
        return None
    outputs = data.output_names or default_names("y", data.y.shape[1])
    return lagged_names(outputs, data.input_names or (), lags)
