"""Runs over a record, and the normal equations of their errors."""

from typing import NamedTuple

import numpy as np

from jmls.estimation.free_run.mean_run import (
    BLOCK,
    IndexTables,
    Recursion,
    Rows,
    Slopes,
    Step,
    Trajectory,
    run_mean,
)
from jmls.support.checks import Array

_VALUES_PER_BATCH = 2**18  # entries of the Jacobian, few enough to stay in the cache


class NormalEquations(NamedTuple):
    """The Gauss-Newton equations for steps δ of the coefficients and x[w] of each window's start:

    curvature δ + sum_w coupling[w]ᵀ x[w] = descent
    coupling[w] δ + start_curvature[w] x[w] = start_descent[w]
    """

    curvature: Array  # (P, P)
    descent: Array  # (P,): half the cost's gradient, negated
    coupling: Array  # (windows, n, P)
    start_curvature: Array  # (windows, n, n)
    start_descent: Array  # (windows, n)


class MeanRun:
    """The mean run over some rows. It owns buffers, so it is not to be shared between threads."""

    def __init__(self, indices: IndexTables, rows: Rows, n_carried: int) -> None:
        n_gates, n_modes, width = indices.gate_columns.shape
        n_rows, (n_steps, n_outputs) = indices.targets.shape[1], rows.y.shape
        n_all = n_gates * (n_rows - n_outputs)
        n_results = n_all + n_outputs + 1
        self.indices, self.rows, self.n_carried = indices, rows, n_carried
        self.n_columns = max(n_carried, *(1 + int(table.max()) for table in indices[1:]))
        by_gate = n_gates, n_modes
        shapes = [(n_all,), (n_results,), *[(n_modes, n_rows)] * 2, (n_modes,), (n_results,)]
        shapes += [(*by_gate, n_results), (*by_gate, n_rows), (n_results, n_all)]
        self._work = Step(*map(np.zeros, shapes))
        shapes = [(n_outputs,), (n_gates, width), by_gate, by_gate]
        self.trajectory = Trajectory(*(np.zeros((n_steps, *shape)) for shape in shapes))

        blocks = max(-(-self.n_columns // BLOCK), 1), BLOCK
        batch = rows.bounds[:-1] * n_outputs * np.prod(blocks) // _VALUES_PER_BATCH
        self._batches = np.r_[np.flatnonzero(np.diff(batch, prepend=-1)), len(batch)]
        longest = np.diff(rows.bounds[self._batches]).max()
        shapes = [(n_results,), (n_results,), (longest * n_outputs,), (len(batch), n_carried + 1)]
        self._slopes = Slopes(*(np.empty((*shape, *blocks)) for shape in shapes))

    def cost(self, model: Recursion, metric: Array, starts: Array) -> float:
        """Return the squared errors plus the scatter weighted by `metric`; fill `trajectory`."""
        arguments = self.indices, self.rows, starts, self._work, self.trajectory, self._slopes
        return run_mean(model, metric, *arguments, False)

    def normal(self, model: Recursion, metric: Array, starts: Array) -> NormalEquations:
        """Return JᵀJ and Jᵀe of a run whose cost is finite. The scatter enters only `descent`."""
        n, end, rows = self.n_carried, self.n_columns, self.rows
        sums, curvature = self._slopes.by_window, np.zeros((end - n, end - n))
        sums[:] = 0
        for first, stop in zip(self._batches, self._batches[1:], strict=False):
            bounds = rows.bounds[first : stop + 1]
            part = slice(bounds[0], bounds[-1])
            batch = Rows(rows.known[part], rows.y[part], rows.weights[part], bounds - bounds[0])
            trajectory = Trajectory(*(array[part] for array in self.trajectory))
            slopes = self._slopes._replace(by_window=sums[first:stop])
            arguments = self.indices, batch, starts[first:stop], self._work, trajectory, slopes
            run_mean(model, metric, *arguments, True)
            jacobian = slopes.outputs[: batch.y.size].reshape(batch.y.size, -1)[:, n:end]
            curvature += jacobian.T @ jacobian
        sums = sums.reshape(len(sums), n + 1, -1)
        descent = sums[:, n, n:end].sum(axis=0)
        by_start = sums[:, :n, n:end], sums[:, :n, :n], sums[:, n, :n]
        return NormalEquations(curvature, descent, *(part.copy() for part in by_start))
