"""Checks of the values at which `fixed` and the noise arguments hold entries of θ."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jmls.model.fields import AXES, WEIGHT_AXES
from jmls.model.validation import EXACT_MEASUREMENTS, checked_covariance
from jmls.support.checks import Array, number_within, one_of, real_array
from jmls.support.errors import InputError

FIXABLE_AXES = AXES | WEIGHT_AXES
DOF = "degrees_of_freedom"


def read_degrees_of_freedom(noise: str, fixed: Array | None) -> float:
    """Return the fixed degrees of freedom: `inf` for Gaussian noise, NaN if they are free."""
    label = f"fixed[{DOF!r}]"
    if noise == "gaussian":
        if fixed is not None:
            raise InputError(f'{label} is given, but it needs noise="student-t"')
        return np.inf
    return np.nan if fixed is None else number_within(label, fixed.tolist(), 0, np.inf, ends=False)


def diagonal_noise(R: Array) -> Array:
    """Return the fixed values of R with its off-diagonal entries fixed at 0."""
    off_diagonal = ~np.eye(R.shape[1], dtype=bool)
    if np.nan_to_num(R[:, off_diagonal]).any():
        raise InputError("noise_covariance is 'diagonal', but fixed['R'] is not")
    return np.where(off_diagonal, 0.0, R)


def read_fixed(fixed: Any) -> dict[str, Array]:
    """Return the argument `fixed` as a new dict of arrays, after checking its keys."""
    if fixed is not None and not isinstance(fixed, Mapping):
        raise InputError(f'fixed must map names to values, such as {{"D": 0}}, not {fixed!r}')
    keys = (*FIXABLE_AXES, DOF)
    return {
        one_of("each key of fixed", name, keys): real_array(f"fixed[{name!r}]", value)
        for name, value in (fixed or {}).items()
        if value is not None
    }


def fixed_array(name: str, given: Array, shape: tuple[int, ...]) -> Array:
    """Return one value of `fixed`, checked and broadcast to `shape`, with NaN where free."""
    label = f"fixed[{name!r}]"
    try:
        array = np.array(np.broadcast_to(given, shape))
    except ValueError:
        raise InputError(
            f"{label} has shape {given.shape}, which does not broadcast to {shape}, "
            f"that is ({', '.join(FIXABLE_AXES[name])})"
        ) from None
    if name in ("Q", "R", "P1") and shape[-1] > 1 and given.shape[-2:] != shape[-2:]:
        array = _covariance_from_less(label, given, array)
    free = np.isnan(array)
    if np.isinf(array).any():
        raise InputError(f"{label} must hold finite numbers, and NaN for free entries")
    if name in ("p1", "m1", "P1") and free.any() and not free.all():
        raise InputError(f"{label} must be fixed as a whole, with no NaN")
    if name in ("Pi", "p1"):
        sums = np.nansum(array, axis=-1)
        if (array < 0).any() or (np.where(free.any(axis=-1), sums - 1, abs(sums - 1)) > 1e-6).any():
            raise InputError(f"{label} must hold probabilities that sum to 1 along each row")
        array = array / np.where(free.any(axis=-1), 1, sums)[..., None]
    if name in ("Q", "R", "P1"):
        array = np.where(free, array.mT, array)
        if not np.allclose(array, array.mT, atol=0, equal_nan=True):
            raise InputError(f"{label} must be symmetric")
        variances = np.einsum("...ii->...i", array)
        if (variances <= 0 if name == "R" else variances < 0).any():
            remedy = f". {EXACT_MEASUREMENTS}" if np.nanmin(variances) == 0 else ""
            raise InputError(
                f"{label} must have positive variances, not {np.nanmin(variances):g}{remedy}"
            )
        silent = (variances[..., None] == 0) | (variances[..., None, :] == 0)
        array = np.where(silent & np.isnan(array), 0.0, array)
        if not np.isnan(array).any():
            array = checked_covariance(label, array, definite=name == "R")
    return array


def _covariance_from_less(label: str, given: Array, repeated: Array) -> Array:
    """Return the covariances meant by a number or a vector, given its broadcast form.

    A number means that number times the identity, since repeating it would give a rank of one.
    """
    off_diagonal = ~np.eye(repeated.shape[-1], dtype=bool)
    if given.shape[-2:] in ((), (1,), (1, 1)):
        return np.where(off_diagonal & ~np.isnan(repeated), 0.0, repeated)
    if np.nan_to_num(given).any():
        raise InputError(
            f"{label} has shape {given.shape}, but must be a number or a square matrix: for "
            "variances alone, give numpy.diag of them"
        )
    return repeated


def tied_values(name: str, values: Array) -> Array:
    """Return a shared array's fixed values, with each copied to all modes."""
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    if (lowest < highest).any():
        raise InputError(f"shared names {name}, but fixed[{name!r}] differs between the modes")
    return np.array(np.broadcast_to(lowest, values.shape))
