"""The linear model of least free-run error, from which every mode starts."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.packing import Coefficients, Packing
from jmls.estimation.free_run.subspace import ridge_slopes, subspace_states
from jmls.estimation.free_run.windows import Record
from jmls.support.checks import Array


def regression_starts(packing: Packing, record: Record) -> list[Candidate]:
    """Models that predict one step well, and carry what the measurements say of the state."""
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
    filled, steps = np.zeros_like(columns), np.arange(len(columns))
    for target, column, known in zip(filled.T, columns.T, ~np.isnan(columns.T), strict=True):
        if known.any():
            target[:] = np.interp(steps, steps[known], column[known])
    return filled


def _stabilised(packing: Packing, vector: Array) -> Array:
    """With all poles drawn in until none is outside the unit circle."""
    n, nz = packing.n_carried, packing.n_states
    feedback = packing.recursion(packing.flat(vector)).maps[0, :n, :n]
    radius = abs(np.linalg.eigvals(feedback)).max(initial=1.0)
    AB, CD, gates = packing.coefficients(vector)
    AB[..., :nz] /= radius
    lags = 1 + np.arange(n - nz) // packing.n_outputs
    CD[..., nz:] /= radius ** ((packing.regressor_maps.inputs[:, nz:n] != 0) @ lags)
    return packing.vector(Coefficients(AB, CD, gates))


def in_every_mode(linear: Candidate, packing: Packing) -> Candidate:
    """`linear` as a model of `packing`, in the basis that agrees best with what is fixed."""
    nz, K = packing.n_states, packing.n_modes
    AB, CD, _ = linear.packing.coefficients(linear.vector)
    coefficients = Coefficients(AB.repeat(K, axis=0), CD.repeat(K, axis=0), packing.held.gates)
    carried = linear.carried.copy()
    if nz and not (packing.basis.turns and packing.basis.shifts == linear.packing.basis.shifts):

        def change(entries: Array) -> tuple[Array, Array]:
            return entries[nz:].reshape(nz, nz), entries[:nz] * linear.packing.basis.shifts

        def misfit(entries: Array) -> Array:
            moved = coefficients.rebased(*change(entries))
            parts = zip(moved[:2], packing.held, packing.numbers, strict=False)
            gaps = [(part - held)[numbers < 0] for part, held, numbers in parts]
            return np.concatenate([*gaps, 1e-4 * (entries - plain)])

        plain = np.r_[np.zeros(nz), np.eye(nz).ravel()]
        tries = (
            plain
            + np.random.default_rng(0).normal(size=(6, len(plain))) * np.arange(6)[:, None] / 4
        )
        fits = [least_squares(misfit, entries, max_nfev=60) for entries in tries]
        T, shift = change(min(fits, key=lambda fit: fit.cost).x)
        coefficients = coefficients.rebased(T, shift)._replace(gates=packing.held.gates)
        carried[:, :nz] = carried[:, :nz] @ T.T + shift
    return replace(linear.restarted(packing, packing.vector(coefficients)), carried=carried)
