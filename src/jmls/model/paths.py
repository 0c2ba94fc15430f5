"""Two ways through the model's `Equations`: one drawn path, and the exact mean of all paths."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from jmls.model.chain import cumulative
from jmls.model.equations import Equations
from jmls.model.noise import Noise
from jmls.support.checks import Array


def draw_sequence(
    equations: Equations, first: int, noise: Noise, is_seen: np.ndarray | bool = True
) -> tuple[Array, np.ndarray, Array]:
    """Return the outputs, modes and states of the path that begins in row `first` with this noise.

    Only an output that `is_seen` (T, ny) drives the later switches.
    """
    model, n = equations.model, equations.n_carried
    firsts, no_state = np.array([first]), np.zeros((1, 1, model.n_states))
    if model.is_driven:
        from jmls.model.drawn_paths import ModelPaths  # numba is slow to import

        no_mode = np.full((1, 1), model.n_modes)
        values, modes = ModelPaths(equations, firsts, no_mode, no_state, is_seen).follow(noise)
    else:
        carried = equations.carried_into(firsts, no_state)[0, 0]
        with np.errstate(over="ignore", invalid="ignore"):
            values, modes = _along_own_chain(equations, first, carried, noise)
    return values[:, n:].copy(), modes, values[:, : model.n_states].copy()


def _along_own_chain(
    equations: Equations, first: int, carried: Array, noise: Noise
) -> tuple[Array, np.ndarray]:
    """Return the carried values and outputs, and the modes, where nothing drives the switches.

    The modes can then be drawn first, and all but the feedback for all rows at once. That needs no
    compiled code, which a program that only simulates would otherwise wait for.
    """
    model, n = equations.model, equations.n_carried
    rows = first + np.arange(len(noise.uniforms))
    thresholds, mode = cumulative(equations.Pi).tolist(), model.n_modes
    modes = np.array([mode := bisect_right(thresholds[mode], x) for x in noise.uniforms.tolist()])
    kinds = modes + model.n_modes * equations.state_moves[rows]
    maps, values = np.concatenate(list(equations.maps)), np.empty((len(rows), n + model.n_outputs))
    for kind in np.unique(kinds):
        steps = np.flatnonzero(kinds == kind)
        given = np.hstack([equations.known[rows[steps]], noise.state[steps]])
        spread = equations.output_noise[kind % model.n_modes]
        values[steps] = given @ maps[kind, :, n:].T + noise.output[steps] @ spread.T
    feed_back(maps[..., :n], kinds, carried, values)
    return values, modes


def feed_back(matrices: Array, kinds: np.ndarray, start: Array, values: Array) -> None:
    """Add `matrices[kinds[t]]` times the first entries of `values[t-1]` to `values[t]`, in turn."""
    before, by_kind = start, list(np.ascontiguousarray(matrices))
    if n := len(start):
        for kind, row, carried in zip(kinds.tolist(), values, values[:, :n], strict=True):
            row += by_kind[kind].dot(before)
            before = carried


@dataclass(eq=False)
class MeanPath:
    """The mean of all paths into S rows, which is exact if the equations have a known chain.

    `law` (S, N) has the probabilities of the `modes` (N,) a step earlier, and `carried` (S, N, n)
    the mean of c in each of them, times that probability.
    """

    equations: Equations
    modes: np.ndarray
    law: Array
    carried: Array

    def advance(self, t: np.ndarray) -> Array:
        """Step into the rows `t`, and return the mean of their outputs."""
        return self.run(t[None])[0]

    def run(self, t: np.ndarray) -> Array:
        """Take L steps into the rows `t` (L, S), and return the mean of their outputs."""
        equations, n = self.equations, self.equations.n_carried
        inflows = list(self._inflows(t[:1]))
        self.modes = np.arange(equations.model.n_modes)
        inflows += list(self._inflows(t[1:]))
        laws = np.empty((*t.shape, len(self.modes)))
        for inflow, law in zip(inflows, laws, strict=True):
            self.law = np.matvec(inflow, self.law, out=law)
        maps, known = equations.maps_into(t), equations.known[t][:, :, None]
        values = laws[..., None] * np.matvec(maps[:, None, :, :, n : n + known.shape[3]], known)
        for inflow, feedback, value in zip(inflows, maps[..., :n], values, strict=True):
            value += np.matvec(feedback, inflow @ self.carried)
            self.carried = value[..., :n]
        return values[..., n:].sum(axis=2)

    def _inflows(self, t: np.ndarray) -> Array:
        """Return the probabilities (L, S or 1, K, N) of going from `modes` into each mode."""
        equations, rows = self.equations, t.ravel()
        Pi = equations.Pi[self.modes]
        if not equations.is_driven:
            return np.broadcast_to(Pi.T, (len(t), 1, *Pi.T.shape))
        laws = equations.known_switch_laws(rows, self.modes)
        return laws.reshape(*t.shape, *Pi.shape).mT
