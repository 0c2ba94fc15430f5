"""Sampling a state equation in continuous time, with the input held over each step."""

import math

import numpy as np

from jmls.model.fields import ModelFields
from jmls.support.checks import Array
from jmls.support.errors import InputError


def sampled_dynamics(continuous: ModelFields) -> dict[str, Array]:
    """Return A, B, `state_offset` and Q over a step `dt`, given those of dz/dt.

    One matrix exponential gives all four (Van Loan, 1978). It holds exp(-A h), which would overflow
    for a fast pole, so h is a short part of the step, and the results are then doubled up to `dt`.
    """
    from scipy.linalg import expm  # slow to import

    A, nz = continuous.A, continuous.n_states
    if nz == 0:
        return {}
    drives = np.concatenate([continuous.B, continuous.state_offset[..., None]], axis=2)
    # The results are linear in these, so scale them to 1, which keeps the exponential accurate.
    drive_sizes, noise_size = _sizes(drives, axis=1), _sizes(continuous.Q, axis=(1, 2))
    fastest = float(abs(np.linalg.eigvals(A)).max()) * continuous.dt
    n_doublings = max(math.frexp(fastest)[1], 0)
    h = math.ldexp(continuous.dt, -n_doublings)

    size = 2 * nz + drives.shape[2]
    blocks = np.zeros((continuous.n_modes, size, size))
    blocks[:, :nz] = np.concatenate([h * A, continuous.Q / noise_size, drives / drive_sizes], 2)
    blocks[:, nz : 2 * nz, nz : 2 * nz] = -h * A.mT
    with np.errstate(all="ignore"):
        A, Q, drives = np.split(expm(blocks)[:, :nz], [nz, 2 * nz], axis=2)
        Q, drives = h * noise_size * Q @ A.mT, h * drive_sizes * drives
        for _ in range(n_doublings):
            A, Q, drives = A @ A, Q + A @ Q @ A.mT, drives + A @ drives
    if not all(np.isfinite(part).all() for part in (A, Q, drives)):
        raise InputError(
            f"A is so unstable that the state overflows within a step of dt={continuous.dt:g}"
        )
    return {"A": A, "B": drives[..., :-1], "state_offset": drives[..., -1], "Q": (Q + Q.mT) / 2}


def _sizes(values: Array, axis: int | tuple[int, ...]) -> Array:
    """Return the largest magnitudes along the axes, or 1 where all are zero."""
    largest = abs(values).max(axis=axis, keepdims=True)
    return np.where(largest > 0, largest, 1.0)
