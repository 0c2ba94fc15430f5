"""The sums that the smoothers collect."""

import math
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import BriefKernel, step
from jmls.compiler.small import Sizes, Small, add_corner, view
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.support.checks import Array


class Sums(NamedTuple):
    """Expected sums over time, for each block of steps. Only a gradient uses several blocks.

    `switches` is the paper's S⁽¹⁾; `dynamics` and `outputs` are the two halves of its S⁽³⁾.
    """

    switches: Small  # (blocks, K + 1, K); the last row counts first modes
    dynamics: Small  # (blocks, K, n, n): Gram matrix of (z[t-1], u[t-1], z[t])
    outputs: Small  # (blocks, patterns, K, n, n): Gram matrix of (z[t], u[t], y[t])
    counts: Small  # (blocks, patterns, K)
    AB_score: Small  # (blocks, K, nz, nz + nu); see `rts.undo_prediction`
    Q_score: Small  # (blocks, K, nz, nz)
    first_r: Small  # (blocks, nz): the `rts.BackwardMessage` of the first states, added up
    first_H: Small
    waits: Small  # (blocks, K): the switches into each mode at which the state does not move
    # The rest have no rows in a model that does not use them. Only a gradient fills the scores.
    gate_score: Small  # (blocks, K, K, 1 + nd): the slopes in log Pi and in the drivers' weights
    state_gate_score: Small  # (blocks, K, K, nz)
    tails: Small  # (blocks, 2): the measured rows, and their sum of E[log λ - λ + 1]
    pairs: Small  # (T, K, K): the probability of each switch into step t
    gate_states: Small  # (T, K, nz): the filtered state in each mode, for the gate's M-step
    rows: Small  # (T, K, nz + 1): E[λ (z, 1) 1(s = k)]; with heavy tails, `outputs` has λ too
    drivers: Small  # (T, nd): `Series.drivers`, which `pairs` are regressed on
    state_moves: np.ndarray  # (T,): `Series.state_moves`


def empty_sums(
    series: Series, nz: int, n_blocks: int = 1, *, rows: bool = False
) -> tuple[Array, Sums]:
    """Return a flat vector of zeros, and `Sums` whose arrays are views of it."""
    (n_patterns, ny), nu, (T, K) = series.observed.shape, series.u.shape[1], series.allowed.shape
    shapes = [
        (n_blocks, K + 1, K),
        (n_blocks, K, 2 * nz + nu, 2 * nz + nu),
        (n_blocks, n_patterns, K, nz + nu + ny, nz + nu + ny),
        (n_blocks, n_patterns, K),
        (n_blocks, K, nz, nz + nu),
        (n_blocks, K, nz, nz),
        (n_blocks, nz),
        (n_blocks, nz, nz),
        (n_blocks, K),
        (n_blocks * series.is_driven, K, K, 1 + series.drivers.shape[1]),
        (n_blocks * series.state_driven, K, K, nz),
        (n_blocks * series.heavy_tails, 2),
        (T * series.is_driven, K, K),
        (T * series.state_driven, K, nz),
        (T * (rows or series.heavy_tails), K, nz + 1),
    ]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    flat = np.zeros(ends[-1])
    views = map(np.reshape, np.split(flat, ends[:-1]), shapes)
    return flat, Sums._make([*views, series.drivers, series.state_moves])


def count_steps(sums: Sums) -> float:
    """Return the number of steps that `sums` was collected over."""
    return float(np.round(sums.switches.sum()))


@step
def bind_sums(sums: Sums, sizes: Sizes) -> Sums:
    """Return the sums as small matrices.

    A size is an int or a tuple of that length, and `+` adds either kind.
    """
    nz, ny, nu = sizes
    return Sums(
        view(sums.switches, ()),
        view(sums.dynamics, (nz + nu + nz, nz + nu + nz)),
        view(sums.outputs, (nz + nu + ny, nz + nu + ny)),
        view(sums.counts, ()),
        view(sums.AB_score, (nz, nz + nu)),
        view(sums.Q_score, (nz, nz)),
        view(sums.first_r, (nz,)),
        view(sums.first_H, (nz, nz)),
        view(sums.waits, ()),
        view(sums.gate_score, ()),
        view(sums.state_gate_score, (nz,)),
        view(sums.tails, ()),
        view(sums.pairs, ()),
        view(sums.gate_states, (nz,)),
        view(sums.rows, ()),
        view(sums.drivers, ()),
        sums.state_moves,
    )


@step
def _complete(gram: Small, AB: Small, Q: Small, AB_score: Small, Q_score: Small, n: float) -> None:
    nz, nx = len(Q), len(gram) - len(Q)
    noise_x = Q @ AB_score
    Psi = 0.0 * AB
    for i in range(nz):
        for j in range(nx):
            Psi[i, j] = noise_x[i, j] + AB[i] @ gram[j]
    Phi = AB @ noise_x.T
    add_corner(Phi, Psi @ AB.T + n * Q + Q @ Q_score @ Q)
    for i in range(nz):
        for j in range(nx):
            gram[nx + i, j] = gram[j, nx + i] = Psi[i, j]
        for j in range(nz):
            gram[nx + i, nx + j] = 0.5 * (Phi[i, j] + Phi[j, i])


@BriefKernel
def complete_dynamics(theta: Parameters, arrays: Sums) -> None:
    """Fill the rows of z[t] in `dynamics`, the paper's Ψ and Φ, from the smoother's scores."""
    sums = bind_sums(arrays, (0, 0, 0))
    AB, Q = view(theta.AB, ()), view(theta.Q, ())
    for k in range(len(Q)):
        n = -sums.waits[0, k]
        for before in range(len(Q)):
            n += sums.switches[0, before, k]
        _complete(sums.dynamics[0, k], AB[k], Q[k], sums.AB_score[0, k], sums.Q_score[0, k], n)


class Marginals(NamedTuple):
    """Each step's smoothed moments, summed over sweeps. Kernels skip an array with no rows."""

    modes: Small  # (T, K)
    states: Small  # (T, K, nz): E[z 1(s = k)]
    squares: Small  # (T, nz, nz): E[(z - centre)(z - centre)ᵀ]
    centres: Small  # (T, nz): a guess of the mean, so that the variance is not lost to rounding


def empty_marginals(n_modes: int, nz: int, mode_rows: int, state_rows: int) -> Marginals:
    shapes = (n_modes, nz), (nz, nz), (nz,)
    states = (np.zeros((state_rows, *shape)) for shape in shapes)
    return Marginals(np.zeros((mode_rows, n_modes)), *states)


@step
def bind_marginals(marginals: Marginals, sizes: Sizes) -> Marginals:
    nz = sizes[0]
    return Marginals(
        view(marginals.modes, ()),
        view(marginals.states, (nz,)),
        view(marginals.squares, (nz, nz)),
        view(marginals.centres, (nz,)),
    )
