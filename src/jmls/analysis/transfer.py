"""Stacks of transfer functions, and their norm on the unit circle."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jmls.model.equations import square_root
from jmls.model.lags import response
from jmls.support.checks import Array
from jmls.support.process_settings import lu_within_stack

# Closer to the unit circle than this, a pole cannot be told from one on it.
_ON_CIRCLE = 1e-12
_MAX_DOUBLINGS = 60


@dataclass(frozen=True, eq=False)
class Transfers:
    """A stack of transfer functions C (zI - A)^-1 B + D, whose matrices share any leading axes."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def of(cls, model: Any) -> "Transfers":
        """Return the transfer function of each mode of a model, or of a stack of models.

        It leads from the input to the output. A model without an input is driven by its noise
        alone, so there it leads from the mode's unit-variance innovations to the output.
        """
        if getattr(model, "lags", 0) or getattr(model, "delay", 0):
            A, B, C, D = response(model)
            root = square_root(model.R)
            from_noise = np.eye(A.shape[-1], model.n_outputs) @ root
            return cls(A, B, C, D) if D.size else cls(A, from_noise, C, root)
        if model.D.shape[-1]:
            return cls(model.A, model.B, model.C, model.D)
        return _innovation_form(model.A, model.C, model.Q, model.R)

    def __getitem__(self, index: Any) -> "Transfers":
        return Transfers(self.A[index], self.B[index], self.C[index], self.D[index])

    def __sub__(self, other: "Transfers") -> "Transfers":
        D = self.D - other.D
        *stack, n_outputs, n_inputs = D.shape
        split = self.A.shape[-1]
        n_states = split + other.A.shape[-1]
        A = np.zeros((*stack, n_states, n_states))
        B = np.empty((*stack, n_states, n_inputs))
        C = np.empty((*stack, n_outputs, n_states))
        A[..., :split, :split], A[..., split:, split:] = self.A, other.A
        B[..., :split, :], B[..., split:, :] = self.B, other.B
        C[..., :split], C[..., split:] = self.C, -other.C
        return Transfers(A, B, C, D)

    def is_stable(self) -> np.ndarray:
        """Return whether all poles lie inside the unit circle, for each function."""
        return np.asarray((abs(np.linalg.eigvals(self.A)) < 1 - _ON_CIRCLE).all(axis=-1))

    def circle_norm(self) -> Array:
        """Return the root mean square response on the unit circle, the H2 norm if stable."""
        stable = self.is_stable()
        norms = np.empty(stable.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            norms[stable] = _stable_norm(self[stable])
            for index in np.argwhere(~stable):
                norms[tuple(index)] = _two_sided_norm(self[tuple(index)])
        return np.where(np.isnan(norms), np.inf, norms)  # NaN only follows an overflow


def _stable_norm(system: Transfers) -> Array:
    """Return the H2 norm, from a square root of the controllability Gramian found by doubling.

    Solving for the Gramian itself would leave only half the digits of a small difference.
    """
    power, root = system.A, system.B
    for _ in range(_MAX_DOUBLINGS):
        if not (abs(power) > 1e-18).any():
            break
        doubled = np.concatenate([root, power @ root], axis=-1)
        root = np.asarray(np.linalg.qr(doubled.mT, mode="r")).mT
        power = power @ power
    return np.linalg.norm(np.concatenate([system.C @ root, system.D], axis=-1), axis=(-2, -1))


def _two_sided_norm(system: Transfers) -> float:
    """Return the norm of one unstable system, whose unstable part is taken as anticausal."""
    from scipy.linalg import schur, solve_sylvester

    if (abs(abs(np.linalg.eigvals(system.A)) - 1) <= _ON_CIRCLE).any():
        return np.inf
    A, basis, n_inner = schur(system.A, sort="iuc")
    B, C = basis.T @ system.B, system.C @ basis
    inner, outer = slice(n_inner), slice(n_inner, None)
    if n_inner:
        coupling = solve_sylvester(A[inner, inner], -A[outer, outer], -A[inner, outer])
        B[inner] -= coupling @ B[outer]
        C[:, outer] += C[:, inner] @ coupling
    with lu_within_stack(len(A)):
        inverse = np.linalg.inv(A[outer, outer])
    present = system.D - C[:, outer] @ inverse @ B[outer]
    causal = Transfers(A[inner, inner], B[inner], C[:, inner], present)
    anticausal = Transfers(inverse, inverse @ B[outer], C[:, outer] @ inverse, 0 * present)
    return float(np.hypot(_stable_norm(causal), _stable_norm(anticausal)))


def _innovation_form(A: Array, C: Array, Q: Array, R: Array) -> Transfers:
    """Return the minimum-phase factor of the output's spectrum, from the steady Kalman filter."""
    from scipy.linalg import solve_discrete_are

    P = Q.copy()
    if A.size:
        for index in np.ndindex(A.shape[:-2]):
            try:
                with lu_within_stack(max(C.shape[-2:])):
                    P[index] = solve_discrete_are(A[index].T, C[index].T, Q[index], R[index])
            except (
                ValueError
            ):  # no steady filter exists: the mode has an unobservable unstable pole
                continue
    root = square_root(C @ P @ C.mT + R)
    return Transfers(A, A @ P @ C.mT @ np.linalg.pinv(root), C, root)
