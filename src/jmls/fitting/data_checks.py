"""The checks of a fit's data, which are made before it starts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jmls.data.faults import (
    dependence_faults,
    dependent_columns,
    require_no_output_among_covariates,
    value_faults,
)
from jmls.estimation.problem.problem import Problem


def data_faults(problem: Problem) -> Iterator[str]:
    """Yield warnings about the data before the fit. Raise an InputError if they are unusable."""
    data, given = problem.rows, problem.data
    yield from value_faults(given, allows_spikes=problem.constraints.heavy_tails)
    require_no_output_among_covariates(given)
    if not problem.has_structure:  # a structure may tie the effects, and is checked after the fit
        yield from dict.fromkeys(_undetermined_effects(problem))
    n_unusable = (
        np.minimum(np.diff(given.bounds), problem.layout.lags + problem.layout.delay)
    ).sum()
    n_lost = given.n_measured - data.n_measured - n_unusable
    if problem.layout.lags and n_lost > 0:
        yield f"{n_lost:,} row(s) are not used, because an output is missing among their lags"


def _undetermined_effects(problem: Problem) -> Iterator[str]:
    """Yield warnings of linearly dependent columns in the output equation or among the drivers."""
    data, constraints, layout = problem.data, problem.constraints, problem.layout
    outputs, inputs = np.split(np.arange(layout.n_outputs + data.u.shape[1]), [layout.n_outputs])
    if constraints.free("CD").any():
        acting = replace(data, u=problem.rows.u[:, : len(inputs)])
        yield from dependence_faults(acting, np.r_[inputs, outputs], centred=problem.offsets)
    if len(estimated := _estimated_drivers(problem)):
        is_known = np.isin(np.r_[: len(inputs), layout.covariates], estimated)
        drivers = layout.n_outputs + np.flatnonzero(is_known)
        yield from dependence_faults(data, drivers, centred=constraints.Pi_takes_shifts)


def redundant_drivers(problem: Problem) -> np.ndarray:
    """Return the columns of the drivers whose weights the data cannot tell apart."""
    if not len(estimated := _estimated_drivers(problem)) or problem.has_structure:
        return estimated[:0]
    values, centred = problem.rows.drivers[:, estimated], problem.constraints.Pi_takes_shifts
    return estimated[dependent_columns(values, centred=centred)]


def _estimated_drivers(problem: Problem) -> np.ndarray:
    """Return the columns of the drivers that have a free weight."""
    columns, is_free = (
        problem.constraints.driver_columns,
        problem.constraints.free("driver_weights"),
    )
    return columns[is_free.any(axis=(0, 1))] if len(columns) else columns
