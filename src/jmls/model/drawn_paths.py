"""Paths of a model's `Equations` whose modes and noise are drawn, by the compiled sampler."""

from typing import NamedTuple

import numpy as np

from jmls.compiler.lanes import new_stream
from jmls.model.equations import Equations
from jmls.model.noise import Noise, tail_factors
from jmls.model.path_kernel import Draws, Paths, Steps
from jmls.support.checks import Array

_IMPOSSIBLE = -1e300  # stands for the logarithm of 0


class Drawn(NamedTuple):
    """What some paths give in each row."""

    means: Array  # (rows, ny): of the outputs without their own noise
    mode_shares: Array  # (rows, K)
    outputs: Array  # (rows, ny, N)


class ModelPaths:
    """N drawn paths into each of the rows `firsts`, (S,).

    They come from their `modes` (S, N) and `states` (S, N, nz) a step earlier. Only an output that
    `is_seen` (T, ny) drives the later switches.
    """

    def __init__(
        self,
        equations: Equations,
        firsts: np.ndarray,
        modes: np.ndarray,
        states: Array,
        is_seen: np.ndarray | bool = True,
    ) -> None:
        self.equations, self._next_rows = equations, firsts
        memories = equations.carried_into(firsts, states)
        if equations.reads_outputs:
            held = equations.outputs_before(firsts).repeat(modes.shape[1], axis=1)
            memories = np.concatenate([memories, held], axis=2)
        self._paths = Paths(_steps_of(equations, is_seen), modes, memories)

    def advance(
        self, n_steps: np.ndarray | int, rng: np.random.Generator, *, keeps_outputs: bool = False
    ) -> Drawn:
        """Take this many steps in each run, with random numbers that make the means precise.

        In each row, the paths' uniform numbers are evenly spread, and their noise comes in opposite
        pairs. The result has the rows of all runs end to end.
        """
        model, paths = self.equations.model, self._paths
        spans = np.column_stack([self._next_rows, self._next_rows + n_steps])
        self._next_rows, n_rows, n = spans[:, 1], int(np.diff(spans).sum()), paths.n_paths
        strides = np.flatnonzero(np.gcd(np.arange(n), n) == 1) / n
        lattice = np.column_stack([rng.random(n_rows), rng.choice(strides, n_rows)])
        draws = Draws(new_stream(rng), lattice=lattice, is_mirrored=True)
        if model.degrees_of_freedom < np.inf:
            factors = tail_factors(model, (n_rows, paths.n_lanes), rng)
            draws = draws._replace(tails=factors.mT.repeat(model.n_outputs, axis=1))
        n_kept = model.n_outputs if keeps_outputs else 0
        moments, mode_shares, outputs = paths.advance(spans, draws, model.n_outputs, n_kept)
        return Drawn(moments[0], mode_shares, outputs)

    def follow(self, noise: Noise) -> tuple[Array, np.ndarray]:
        """Return the carried values and outputs, and the modes, of one path with this noise."""
        ny, n_steps = self.equations.model.n_outputs, len(noise.uniforms)
        draws = Draws(
            np.zeros(1, np.uint64),
            lattice=np.column_stack([noise.uniforms, np.zeros(n_steps)]),
            noise=np.hstack([noise.output, noise.state]),
        )
        spans = np.column_stack([self._next_rows, self._next_rows + n_steps])
        _, shares, values = self._paths.advance(spans, draws, ny, self.equations.n_carried + ny)
        return values[..., 0], shares.argmax(axis=1)


def _steps_of(equations: Equations, is_seen: np.ndarray | bool) -> Steps:
    """Return the equations as the sampler reads them.

    Its values are the carried ones, the outputs, and the outputs again without their own noise. Its
    noise is that of the outputs and then of the state. Its known values end with the drivers.
    """
    model, rows, n = equations.model, equations.rows, equations.n_carried
    nz, ny, n_known = model.n_states, model.n_outputs, equations.known.shape[1]
    weights = equations.switch_weights * (equations.Pi > 0)[..., None]
    held = rows.layout.fed_back if equations.reads_outputs else np.zeros(0, int)
    drivers = np.setdiff1d(np.flatnonzero(weights[..., nz:].any(axis=(0, 1))), held)
    centred = np.nan_to_num(rows.drivers[:, drivers] - model.driver_centres[drivers])
    known = np.hstack([equations.known, centred])

    # The places in ξ of the carried values, the held outputs, the known values and the drivers.
    sizes = np.cumsum([n, len(held), n_known, len(drivers)])
    of_carried, of_held, of_known, of_drivers, _ = np.split(np.arange(sizes[-1]), sizes)
    value_rows = np.r_[: n + ny, n : n + ny]
    by_signals, by_noise = np.split(equations.maps[:, :, value_rows], [n + n_known], axis=3)
    maps = np.zeros((*by_signals.shape[:3], sizes[-1]))
    maps[..., np.r_[of_carried, of_known]] = by_signals
    roots = np.pad(by_noise, ((0, 0), (0, 0), (0, 0), (ny, 0)))
    roots[:, :, : n + ny, :ny] = equations.output_noise

    gates = np.zeros((*equations.Pi.shape, sizes[-1]))
    gates[..., np.r_[:nz, of_held, of_drivers]] = weights[..., np.r_[:nz, nz + held, nz + drivers]]
    gates[..., of_known[-1]] = np.log(
        equations.Pi, out=np.full(equations.Pi.shape, _IMPOSSIBLE), where=equations.Pi > 0
    )
    steps = Steps(maps, roots, gates, known, equations.state_moves.astype(np.int64))
    if not len(held):
        return steps
    is_held = np.broadcast_to(is_seen & rows.has_input[:, None], (len(rows), ny))
    return steps._replace(centres=model.driver_centres[held], is_seen=is_held)
