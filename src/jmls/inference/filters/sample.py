"""The regressors and drivers of the online filter, built from one raw sample at a time.

The filter sees a series of two rows: the previous sample and the current one. The history is
updated only after the filter has succeeded, so a sample that is refused changes nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import ShapedKernel, step
from jmls.compiler.small import Sizes, view
from jmls.inference.steps.series import Series

READY, LACKS_LAGS, NEW_PATTERN, NOT_FINITE = range(4)
NONE_MEASURED = 1  # the pattern with no output; it and pattern 0 (all outputs) always have tables


class Sample(NamedTuple):
    y: np.ndarray
    u: np.ndarray  # the inputs as given, without lags
    covariates: np.ndarray
    mode: np.ndarray  # (1,): -1 if it is not known


class Past(NamedTuple):
    """The earlier values that `data.regressors` would look up. NaN marks those never measured."""

    n_samples: np.ndarray  # (1,)
    waiting: np.ndarray  # (delay, plain inputs): a ring buffer of the delayed inputs
    lagged: np.ndarray  # y[t-1], u[t-1], y[t-2] and so on
    held: np.ndarray  # the same with each gap filled by the value before, then the last measured y


class Gate(NamedTuple):
    used: np.ndarray  # the known drivers that have weights
    centres: np.ndarray


@step
def _is_finite(sample: Sample) -> bool:
    is_finite = True
    for value in sample.y:
        is_finite &= abs(value) != math.inf
    for values in (sample.u, sample.covariates):
        for value in values:
            is_finite &= abs(value) < math.inf
    return is_finite


@step
def _fill_inputs(sample: Sample, past: Past, u: np.ndarray) -> bool:
    """Write the regressors to `u`, and return whether all of them are known."""
    count, delay, n_plain = past.n_samples[0], len(past.waiting), len(sample.u)
    for i in range(n_plain):
        u[i] = past.waiting[count % delay, i] if delay else sample.u[i]
    is_complete = count >= delay
    for i in range(len(past.lagged)):
        is_known = not math.isnan(past.lagged[i])
        u[n_plain + i] = past.lagged[i] if is_known else 0.0
        is_complete &= is_known
    return is_complete


@step
def _fill_drivers(sample: Sample, past: Past, gate: Gate, series: Series) -> None:
    n_plain, n_held = len(sample.u), len(past.held)
    has_input = past.n_samples[0] >= len(past.waiting)
    for i in range(len(gate.used)):
        column = gate.used[i] - n_plain
        if column < 0:
            value = series.u[1, gate.used[i]] if has_input else math.nan
        else:
            value = past.held[column] if column < n_held else sample.covariates[column - n_held]
        series.drivers[1, i] = 0.0 if math.isnan(value) else value - gate.centres[i]


@step
def _fill_outputs(sample: Sample, is_complete: bool, series: Series) -> bool:
    """Set y and its pattern of missing outputs, and return whether that pattern has tables."""
    for i in range(len(sample.y)):
        series.y[1, i] = 0.0 if math.isnan(sample.y[i]) or not is_complete else sample.y[i]
    series.pattern[1] = NONE_MEASURED
    if is_complete:
        for pattern in range(len(series.observed)):
            is_same = True
            for i in range(len(sample.y)):
                is_same &= series.observed[pattern, i] != math.isnan(sample.y[i])
            if is_same:
                series.pattern[1] = pattern
                return True
    return not is_complete


@ShapedKernel
def begin_sample(
    sizes: Sizes, sample: Sample, past: Past, gate: Gate, series: Series, sums: np.ndarray
) -> int:
    """Fill the second row of `series`, and zero the `sums` that the filter adds to."""
    if not _is_finite(sample):
        return NOT_FINITE
    is_complete = _fill_inputs(sample, past, series.u[1])
    if not _fill_outputs(sample, is_complete, series):
        return NEW_PATTERN
    _fill_drivers(sample, past, gate, series)
    for mode in range(series.allowed.shape[1]):
        series.allowed[1, mode] = sample.mode[0] < 0 or sample.mode[0] == mode
    count, delay = past.n_samples[0], len(past.waiting)
    # The filter counts the steps of a sequence from its bound.
    series.bounds[0], series.state_moves[1] = 1 - count, count > delay
    view(sums, ())[...] = 0.0
    return READY if is_complete else LACKS_LAGS


@ShapedKernel
def end_sample(sizes: Sizes, sample: Sample, past: Past, series: Series) -> None:
    """Add a sample that the filter has accepted to `past`."""
    count, delay, ny, n_lagged = (
        past.n_samples[0],
        len(past.waiting),
        len(sample.y),
        len(past.lagged),
    )
    width = ny + len(sample.u)
    if delay:
        for i in range(len(sample.u)):
            past.waiting[count % delay, i] = sample.u[i]
    # The outputs before the first input arrives are not used.
    for i in range(n_lagged - 1 if count >= delay else -1, -1, -1):
        column = i % width
        newest = sample.y[column] if column < ny else series.u[1, column - ny]
        past.lagged[i] = past.lagged[i - width] if i >= width else newest
        held = past.held[i - width] if i >= width else newest
        if math.isnan(held):
            held = past.held[i] if i < width else newest
        past.held[i] = held
    if count >= delay:
        for i in range(ny):
            if not math.isnan(sample.y[i]):
                past.held[n_lagged + i] = sample.y[i]
    for i in range(series.u.shape[1]):
        series.u[0, i] = series.u[1, i]
    past.n_samples[0] += 1
