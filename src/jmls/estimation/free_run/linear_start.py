"""The linear model of least free-run error, from which every mode starts."""

from dataclasses import replace

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.packing import Coefficients, Packing
from jmls.estimation.free_run.subspace import ridge_slopes, subspace_states
from jmls.estimation.free_run.windows import Record
from jmls.estimation.problem.basis import matching_change, random_changes, split_change
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array


def regression_starts(packing: Packing, record: Record) -> list[Candidate]:
    """Return linear models from one-step regressions, with states estimated from the data."""
    nz, rows = packing.n_states, record.rows
    y, pinned = np.where(rows.weights > 0, rows.y, np.nan), record.pinned[record.index]
    n_inputs = len(packing.regressor_maps.inputs) - int(packing.basis.shifts)
    guesses = [np.empty((len(y), 0))]
    if nz:
        typical = np.quantile(np.diff(rows.bounds), 0.8)
        most = min(
            typical // 3,
            len(y) // 8,
            tuning.MOST_SUBSPACE_REGRESSORS // (y.shape[1] + 2 * n_inputs),
        )
        horizons = {int(max(min(a * nz + b, most), 1)) for a, b in tuning.SUBSPACE_HORIZONS}
        u = rows.known[:, :n_inputs]
        guesses = [subspace_states(_filled(y), u, rows.bounds, nz, h) for h in sorted(horizons)]
    starts = []
    for states in guesses:
        before = np.roll(states, 1, axis=0)
        xi = np.hstack([before, pinned, rows.known])
        AB = ridge_slopes(xi @ packing.regressor_maps.dynamics.T, states).T
        CD = ridge_slopes(np.hstack([states, xi @ packing.regressor_maps.inputs.T]), y).T
        vector = packing.vector(Coefficients(AB[None], CD[None], packing.held.gates))
        carried = np.hstack([_filled(before), pinned])
        starts.append(Candidate(packing, _stabilised(packing, vector), record.index, carried))
    return starts


def _filled(columns: Array) -> Array:
    """Return the columns with their NaNs filled in by linear interpolation."""
    filled, steps = np.zeros_like(columns), np.arange(len(columns))
    for target, column, known in zip(filled.T, columns.T, ~np.isnan(columns.T), strict=True):
        if known.any():
            target[:] = np.interp(steps, steps[known], column[known])
    return filled


def _stabilised(packing: Packing, vector: Array) -> Array:
    """Return the vector with all poles scaled alike, so that none is outside the unit circle."""
    n, nz = packing.n_carried, packing.n_states
    feedback = packing.recursion(packing.flat(vector)).maps[0, :n, :n]
    radius = abs(np.linalg.eigvals(feedback)).max(initial=1.0)
    AB, CD, gates = packing.coefficients(vector)
    AB[..., :nz] /= radius
    lags = 1 + np.arange(n - nz) // packing.n_outputs
    CD[..., nz:] /= radius ** ((packing.regressor_maps.inputs[:, nz:n] != 0) @ lags)
    return packing.vector(Coefficients(AB, CD, gates))


def in_every_mode(linear: Candidate, packing: Packing, fixed: Parameters) -> Candidate:
    """Return `linear` copied into every mode, in the basis that best matches `fixed`."""
    nz, K = packing.n_states, packing.n_modes
    AB, CD, _ = linear.packing.coefficients(linear.vector)
    coefficients = Coefficients(AB.repeat(K, axis=0), CD.repeat(K, axis=0), packing.held.gates)
    carried = linear.carried.copy()
    if nz and not (packing.basis.turns and packing.basis.shifts == linear.packing.basis.shifts):
        # A free run says nothing of Q.
        theta = fixed._replace(AB=coefficients.AB, CD=coefficients.CD, Q=np.ones_like(fixed.Q))
        guesses = random_changes(np.random.default_rng(0), nz, linear.packing.basis.shifts)
        change = matching_change(theta, fixed._replace(Q=np.nan * fixed.Q), np.ones(K) / K, guesses)
        T, shift = split_change(change)
        coefficients = coefficients.rebased(T, shift)._replace(gates=packing.held.gates)
        carried[:, :nz] = carried[:, :nz] @ T.T + shift
    return replace(linear.restarted(packing, packing.vector(coefficients)), carried=carried)
