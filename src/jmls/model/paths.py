"""The two ways through the model's `Equations`: drawn paths, and the exact mean of all paths.

Both run from S rows at once, and `t` (S,) is the row that each has reached.
"""

from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jmls.model.chain import cumulative
from jmls.model.equations import Equations
from jmls.model.fields import ModelFields
from jmls.support.checks import Array


class Noise(NamedTuple):
    """What a path draws. The two noises have one more axis than the `uniforms` of the modes."""

    uniforms: Array
    state: Array
    output: Array


def tail_factors(model: ModelFields, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """What turns Gaussian measurement noise into the model's, with one more axis for channels."""
    degrees = model.degrees_of_freedom
    if degrees == np.inf:
        return np.ones((*shape, 1))
    return np.sqrt(degrees / np.maximum(rng.chisquare(degrees, (*shape, 1)), 1e-200))


class Paths:
    """N drawn paths into each of S rows, from their `modes` (S, N) and `states` a step earlier."""

    def __init__(self, equations: Equations, t: np.ndarray, modes: np.ndarray, states: Array):
        self.equations, self.modes = equations, modes
        self.carried = equations.carried_into(t, states)
        self.outputs_before = equations.outputs_before(t).repeat(modes.shape[1], axis=1)

    def advance(self, t: np.ndarray, noise: Noise, is_seen: np.ndarray | bool = True) -> Array:
        """Step into the rows `t`, set `outputs`, and return them without their own noise.

        An output that is not seen does not drive the later switches.
        """
        equations, n = self.equations, self.equations.n_carried
        laws = equations.switch_laws(t, self.modes, self.carried, self.outputs_before)
        self.modes = (cumulative(laws) <= noise.uniforms[..., None]).sum(axis=-1)
        known = equations.known[t][:, None].repeat(self.modes.shape[1], axis=1)
        given = np.concatenate([self.carried, known, noise.state], axis=2)
        signals = _in_own_mode(equations.maps_into(t), self.modes, given)
        values = signals + _in_own_mode(equations.output_noise, self.modes, noise.output)
        self.carried, self.outputs = values[..., :n], values[..., n:]
        if equations.reads_outputs:
            self._remember(is_seen & equations.rows.has_input[t, None, None])
        return signals[..., n:]

    def _remember(self, is_seen: np.ndarray) -> None:
        """The rule of `data.regressors` for the drivers, one row at a time."""
        before, ny = self.outputs_before, self.outputs.shape[2]
        newest = np.where(is_seen, self.outputs, before[..., -ny:])[:, :, None]
        by_lag = np.concatenate([newest, before.reshape(*before.shape[:2], -1, ny)], axis=2)
        by_lag[:, :, -2] = newest[:, :, 0]
        by_lag = by_lag[:, :, :-1]
        self.outputs_before = np.where(np.isnan(by_lag), newest, by_lag).reshape(before.shape)


def _in_own_mode(matrices: Array, modes: np.ndarray, vectors: Array) -> Array:
    """`matrices[modes] @ vectors`. One product for all modes is quicker than copying matrices."""
    n_modes, n_rows, width = matrices.shape
    products = vectors.reshape(modes.size, width) @ matrices.reshape(-1, width).T
    chosen = products.reshape(-1, n_rows)[n_modes * np.arange(modes.size) + modes.ravel()]
    return chosen.reshape(*modes.shape, n_rows)


def draw_sequence(
    equations: Equations, first: int, noise: Noise, is_seen: np.ndarray | None = None
) -> tuple[Array, np.ndarray, Array]:
    """The outputs, modes and states of one path that begins in row `first`, one for each noise."""
    model, n = equations.model, equations.n_carried
    rows = first + np.arange(len(noise.uniforms))
    start = np.full((1, 1), model.n_modes), np.zeros((1, 1, model.n_states))
    path = Paths(equations, rows[:1], *start)
    values, modes = np.empty((len(rows), n + model.n_outputs)), np.empty(len(rows), np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        if model.is_driven:
            for i, own in enumerate(zip(*(part[:, None, None] for part in noise), strict=True)):
                path.advance(rows[i : i + 1], Noise(*own), True if is_seen is None else is_seen[i])
                modes[i], values[i, :n], values[i, n:] = (
                    path.modes.item(),
                    path.carried,
                    path.outputs,
                )
        else:  # the modes can be drawn first, and all but the feedback for all rows at once
            thresholds, mode = cumulative(equations.Pi).tolist(), model.n_modes
            modes[:] = [mode := bisect_right(thresholds[mode], x) for x in noise.uniforms.tolist()]
            kinds = modes + model.n_modes * equations.state_moves[rows]
            maps = np.concatenate(list(equations.maps))
            for kind in np.unique(kinds):
                steps = np.flatnonzero(kinds == kind)
                given = np.hstack([equations.known[rows[steps]], noise.state[steps]])
                spread = equations.output_noise[kind % model.n_modes]
                values[steps] = given @ maps[kind, :, n:].T + noise.output[steps] @ spread.T
            feed_back(maps[..., :n], kinds, path.carried[0, 0], values)
    return values[:, n:].copy(), modes, values[:, : model.n_states].copy()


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
        """L steps, into the rows `t` (L, S). Only the two recursions are loops."""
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
        """The probabilities (L, S or 1, K, N) of going from the present `modes` into each mode."""
        equations, rows = self.equations, t.ravel()
        Pi = equations.Pi[self.modes]
        if not equations.is_driven:
            return np.broadcast_to(Pi.T, (len(t), 1, *Pi.T.shape))
        left = np.broadcast_to(self.modes, (len(rows), len(Pi)))
        no_state = np.zeros((*left.shape, equations.n_carried))
        laws = equations.switch_laws(rows, left, no_state, equations.outputs_before(rows))
        return laws.reshape(*t.shape, *Pi.shape).mT
