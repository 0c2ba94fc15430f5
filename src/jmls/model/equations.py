"""The model's equations over some rows, as one linear map and one law of switching for each step.

A step carries c on: the state z, or with lags the last P outputs. In the mode that it is in::

    (c[t], y[t]) = maps @ (c[t-1], known[t], w) + output_noise @ v

where known[t] holds the inputs that count and a 1, and w and v are unit noise. Simulations,
forecasts, free runs and the bootstrap all read these matrices, so they describe one model.
"""

import numpy as np

from jmls.data.regressors import Rows
from jmls.model.chain import driven_laws
from jmls.model.fields import ModelFields
from jmls.support import memory
from jmls.support.checks import Array


def square_root(covariances: Array) -> Array:
    """Return the symmetric square roots of positive semidefinite matrices."""
    variances, axes = np.linalg.eigh(covariances)
    return (axes * np.sqrt(np.maximum(variances, 0))[..., None, :]) @ axes.mT


class Equations:
    """The equations of `model` on `rows`. Inputs and lags from before a sequence are zero.

    Attributes
    ----------
    maps : (2, K, n_carried + ny, n_carried + n_known + nz) array
        The first are for a row whose state is drawn from N(m1, P1), the second for one it moves to.
    output_noise : (K, n_carried + ny, ny) array
    known : (T, n_known) array
    Pi : (K + 1, K) array
        With `p1` as the row of a mode K that precedes a sequence.
    switch_weights : (K + 1, K, nz + n_drivers) array
    """

    def __init__(self, model: ModelFields, rows: Rows) -> None:
        self.model, self.rows, layout = model, rows, rows.layout
        K, nz, ny = model.n_modes, model.n_states, model.n_outputs
        inputs, self._lagged = layout.inputs.ravel(), layout.lagged_outputs.ravel()
        self.n_carried = n = nz + len(self._lagged)
        now = np.nan_to_num(rows.u[:, inputs])
        before = np.roll(now, 1, axis=0)[:, : len(inputs) * (nz > 0)]
        self.known = np.column_stack([now, before, np.ones(len(rows))])
        self.state_moves = rows.state_moves

        # Each part of (c[t-1], known[t], w), as the rows of the identity that pick it out.
        sizes = nz, n - nz, now.shape[1], before.shape[1], 1, nz
        n_bytes = 8 * sum(sizes) * (sum(sizes) + 6 * K * (n + ny))
        memory.require(n_bytes, f"the equations of a model with {model.n_inputs:,} regressors")
        z, lags, u, u_before, one, w = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        first = model.m1[:, None] @ one + square_root(model.P1) @ w
        moved = model.A @ z + model.B[..., : len(u_before)] @ u_before
        moved += model.state_offset[..., None] @ one + square_root(model.Q) @ w
        states = np.array([[first] * K, moved])
        outputs = model.C @ states + model.D[..., inputs] @ u + model.D[..., self._lagged] @ lags
        outputs += model.output_offset[..., None] @ one
        older = np.broadcast_to(lags, (2, K, *lags.shape))
        new_lags = np.concatenate([outputs, older], axis=2)[:, :, : len(lags)]
        self.maps = np.concatenate([states, new_lags, outputs], axis=2)
        self.output_noise = np.zeros((K, n + ny, ny))
        self.output_noise[:, nz:n][:, :ny] = square_root(model.R)[:, : len(lags)]
        self.output_noise[:, n:] = square_root(model.R)

        self.Pi = np.vstack([model.Pi, model.p1])
        self.switch_weights = np.pad(model.switch_weights, ((0, 1), (0, 0), (0, 0)))
        self._fed_back, self.is_driven = layout.fed_back, model.is_driven
        self.reads_outputs = bool(self.switch_weights[..., nz + self._fed_back].any())

    @property
    def has_known_chain(self) -> bool:
        """Whether the inputs and covariates settle every transition matrix."""
        return not (self.reads_outputs or self.model.is_state_driven)

    def maps_into(self, t: np.ndarray) -> Array:
        """Return the maps of a step into the rows `t`.

        The rows of one step must all be alike in whether the state moves. Leading axes of `t` are
        those of several steps.
        """
        return self.maps[self.state_moves[t].any(axis=-1).astype(int)]

    def carried_into(self, t: np.ndarray, states: Array) -> Array:
        """Return c[t-1] for S rows, from `states` (S, N, nz) and the measured lags."""
        lags = np.nan_to_num(self.rows.u[t][:, None, self._lagged])
        return np.concatenate([states, lags.repeat(states.shape[1], axis=1)], axis=2)

    def outputs_before(self, t: np.ndarray) -> Array:
        """Return the measured outputs among the drivers of S rows, (S, 1, (P + 1) ny)."""
        return self.rows.drivers[t][:, None, self._fed_back]

    def known_switch_laws(self, t: np.ndarray, modes: np.ndarray) -> Array:
        """Return the law of the mode in S rows after each of N `modes`, (S, N, K).

        The equations must have a known chain.
        """
        drivers = np.nan_to_num(self.rows.drivers[t] - self.model.driver_centres)
        weights = self.switch_weights[modes, :, self.model.n_states :]
        return driven_laws(self.Pi[modes], weights, drivers[:, None])
