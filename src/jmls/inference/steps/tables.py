"""The per-mode lookup tables of the filters, computed once for each θ.

Outputs are whitened: with `W R Wᵀ = I`, the channels of `W y` have independent unit noise and can
be used one at a time, with no matrix inverse. For each pattern of missing outputs, `W` has zero
rows and columns at the missing ones, and the filters need no other case for them.
"""

import math
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import BriefKernel, step
from jmls.compiler.small import Sizes, Small, copy, view
from jmls.inference.steps.linalg import cholesky, solve_lower
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.inference.steps.variants import class_of


class Tables(NamedTuple):
    A: Small  # (K, nz, nz)
    B: Small  # (K, nz, nu)
    Q: Small
    Q_root: Small  # Q = Q_rootᵀ Q_root
    Q_whitener: Small  # Q_root⁻ᵀ
    W: Small  # (patterns, K, ny, ny)
    WC: Small  # (patterns, K, ny, nz)
    WD: Small  # (patterns, K, ny, nu)
    log_peak: Small  # (patterns, K): the log of the output noise's density at 0
    switch: Small  # (K + 1, K): Pi, with p1 as the row of a mode K that precedes the first step
    log_switch: Small
    m1: Small
    P1: Small
    P1_root: Small
    # These have no rows in a model that does not use them.
    log_Pi: Small  # (K, K); `gate.drive` overwrites the first K rows of `switch` and `log_switch`
    driver_weights: Small  # (K, K, nd)
    state_weights: Small  # (K, K, nz)
    law: Small  # (K,): what `gate.switch_law` returns
    tails: Small  # (patterns, 8); see `tails.Tail`

    # The class selects the steps that a kernel is compiled with; see `variants`.
    @staticmethod
    def is_gated() -> bool:
        return False

    @staticmethod
    def is_extended() -> bool:
        return False


class GatedTables(Tables):
    """Tables whose type makes a kernel compile with the steps for driven switching."""

    __slots__ = ()

    @staticmethod
    def is_gated() -> bool:
        return True


class ExtendedTables(GatedTables):
    """Tables whose type also selects the steps for heavy tails and wide states."""

    __slots__ = ()

    @staticmethod
    def is_extended() -> bool:
        return True


def empty_tables(series: Series, nz: int) -> Tables:
    (n_patterns, ny), nu, K = series.observed.shape, series.u.shape[1], series.allowed.shape[1]
    dynamics = [(K, nz, n) for n in (nz, nu, nz, nz, nz)]
    sensors = [(n_patterns, K, ny, n) for n in (ny, nz, nu)]
    rest = [(n_patterns, K), *[(K + 1, K)] * 2, (nz,), (nz, nz), (nz, nz)]
    nd = series.drivers.shape[1]
    gate = [
        (K * series.is_driven, K),
        (K * (nd > 0), K, nd),
        (K * series.state_driven, K, nz),
        (K,),
    ]
    kind = ExtendedTables if series.heavy_tails else GatedTables if series.is_driven else Tables
    tails = np.zeros((n_patterns * series.heavy_tails, 8))
    return kind._make([*map(np.zeros, dynamics + sensors + rest + gate), tails])


@step
def bind(tables: Tables, sizes: Sizes) -> Tables:
    """Return the tables as small matrices."""
    nz, ny, nu = sizes
    return class_of(tables)(
        view(tables.A, (nz, nz)),
        view(tables.B, (nz, nu)),
        view(tables.Q, (nz, nz)),
        view(tables.Q_root, (nz, nz)),
        view(tables.Q_whitener, (nz, nz)),
        view(tables.W, (ny, ny)),
        view(tables.WC, (ny, nz)),
        view(tables.WD, (ny, nu)),
        view(tables.log_peak, ()),
        view(tables.switch, ()),
        view(tables.log_switch, ()),
        view(tables.m1, (nz,)),
        view(tables.P1, (nz, nz)),
        view(tables.P1_root, (nz, nz)),
        view(tables.log_Pi, ()),
        view(tables.driver_weights, ()),
        view(tables.state_weights, (nz,)),
        view(tables.law, ()),
        view(tables.tails, ()),
    )


@step
def _split_columns(matrix: Small, left: Small, right: Small) -> None:
    for i in range(len(matrix)):
        n_left = len(left[i])
        for j in range(n_left):
            left[i, j] = matrix[i, j]
        for j in range(len(right[i])):
            right[i, j] = matrix[i, n_left + j]


@step
def _invert_transposed(root: Small, inverse: Small) -> None:
    inverse[...] = 0.0
    for i in range(len(root)):
        inverse[i, i] = 1.0
        solve_lower(root, inverse[i])
    inverse[...] = inverse.T


@step
def _whiten(R: Small, CD: Small, observed: np.ndarray, W: Small, WC: Small, WD: Small) -> float:
    """Fill W, WC and WD for one pattern and mode, and return the noise's log density at 0."""
    ny = len(R)
    seen, root, is_diagonal = copy(R), copy(R), True
    for i in range(ny):
        for j in range(ny):
            if not (observed[i] and observed[j]):
                seen[i, j] = 0.0
            is_diagonal &= i == j or seen[i, j] == 0.0
    if is_diagonal:
        W[...] = 0.0
        for i in range(ny):
            root[i, i] = seen[i, i] * (1.0 / math.sqrt(seen[i, i]))
            W[i, i] = 1.0 / root[i, i] if observed[i] else 0.0
    else:
        cholesky(seen, root)
        _invert_transposed(root, W)
    log_peak = 0.0
    for i in range(ny):
        if observed[i]:
            log_peak -= math.log(root[i, i]) + 0.5 * math.log(2 * math.pi)
    _split_columns(W @ CD, WC, WD)
    return log_peak


@BriefKernel
def fill_tables(theta: Parameters, observed: np.ndarray, tables: Tables) -> bool:
    """Fill `tables` for `theta`, and return whether each R is positive definite."""
    out = bind(tables, (len(theta.m1), observed.shape[1], tables.B.shape[2]))
    AB, Q, CD, R = view(theta.AB, ()), view(theta.Q, ()), view(theta.CD, ()), view(theta.R, ())
    n_modes = len(Q)
    total = 0.0
    for k in range(n_modes):
        _split_columns(AB[k], out.A[k], out.B[k])
        out.Q[k] = Q[k]
        cholesky(Q[k], out.Q_root[k])
        _invert_transposed(out.Q_root[k], out.Q_whitener[k])
        out.switch[k] = view(theta.Pi, ())[k]
        for p in range(len(observed)):
            peak = _whiten(R[k], CD[k], observed[p], out.W[p, k], out.WC[p, k], out.WD[p, k])
            out.log_peak[p, k] = peak
            total += peak
    out.switch[n_modes] = view(theta.p1, ())
    for before in range(n_modes + 1):
        for k in range(n_modes):
            out.log_switch[before, k] = math.log(out.switch[before, k])
    out.m1[...] = view(theta.m1, ())
    out.P1[...] = view(theta.P1, ())
    cholesky(out.P1, out.P1_root)
    return abs(total) < math.inf
