"""The checks and the defaults of a model's arguments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jmls.model.chain import stationary_law
from jmls.model.fields import ALL_AXES
from jmls.support.checks import Array, real_array
from jmls.support.errors import InputError

_TOLERANCE = 1e-8
EXACT_MEASUREMENTS = (
    "For an output that is measured exactly, give it a variance of about 1e-8 times that of its "
    "changes from step to step, and fit with method 'auto' or a structure"
)


def checked_arrays(given: Mapping[str, Any]) -> tuple[dict[str, Array], dict[str, int]]:
    """Check a model's arrays, and return them, read-only, with the model's sizes.

    An array that is given as None gets its default.
    """
    arrays = {name: real_array(name, value) for name, value in given.items() if value is not None}
    sizes = _sizes(arrays)
    _require_essentials(arrays, sizes)
    n_drivers = sizes["n_inputs"] + sizes["n_outputs"] + sizes["n_covariates"]
    if sizes.setdefault("n_drivers", n_drivers) != n_drivers:
        raise InputError(
            f"driver_centres must have {n_drivers} entries, for the inputs, outputs and covariates"
        )
    arrays.setdefault("P1", np.eye(sizes["n_states"]))
    Pi = arrays["Pi"] = _probabilities("Pi", arrays.get("Pi", np.ones((1, 1))))
    arrays["p1"] = _probabilities("p1", arrays["p1"]) if "p1" in arrays else stationary_law(Pi)
    for name, axes in ALL_AXES.items():
        arrays.setdefault(name, np.zeros([sizes[axis] for axis in axes]))
    for name in ("Q", "R", "P1"):
        arrays[name] = checked_covariance(name, arrays[name], definite=name == "R")
    for array in arrays.values():
        array.setflags(write=False)
    return arrays, sizes


def _sizes(arrays: dict[str, Array]) -> dict[str, int]:
    """Return the size of each axis, after checking that the arrays are finite and consistent."""
    sizes: dict[str, int] = {}
    source: dict[str, str] = {}
    for name, array in arrays.items():
        axes = ALL_AXES[name]
        layout = f"({', '.join(axes)})"
        if array.ndim != len(axes):
            raise InputError(f"{name} must have shape {layout}, but has shape {array.shape}")
        if not np.isfinite(array).all():
            where = np.argwhere(~np.isfinite(array))[0].tolist()
            raise InputError(f"{name} must be finite, but {name}{where} is {array[*where]}")
        for axis, size in zip(axes, array.shape, strict=True):
            source.setdefault(axis, name)
            if sizes.setdefault(axis, size) != size:
                raise InputError(
                    f"{name} must have shape {layout}, but has shape {array.shape}, "
                    f"where {source[axis]} has {axis} = {sizes[axis]}"
                )
    return {"n_states": 0, "n_inputs": 0, "n_covariates": 0} | sizes


def _require_essentials(arrays: dict[str, Array], sizes: dict[str, int]) -> None:
    if "R" not in arrays or arrays["R"].size == 0:
        raise InputError("R is required, with at least one mode and one output")
    if sizes["n_modes"] > 1 and "Pi" not in arrays:
        raise InputError(f"Pi is required for a model with {sizes['n_modes']} modes")
    absent = [name for name in "ACQ" if name not in arrays]
    if sizes["n_states"] and absent:
        raise InputError(f"a model with a state needs A, C and Q, but lacks {', '.join(absent)}")


def _probabilities(name: str, laws: Array) -> Array:
    """Check that each law is non-negative and sums to about 1, and return it normalised."""
    if (laws < 0).any():
        raise InputError(f"{name} holds probabilities, but has the negative entry {laws.min():g}")
    sums = laws.sum(axis=-1, keepdims=True)
    worst = int(abs(sums - 1).argmax())
    error = abs(sums.flat[worst] - 1)
    if error > 1e-6:
        subject = f"row {worst} of {name}" if laws.ndim == 2 else name
        raise InputError(f"{subject} must sum to 1, but sums to {sums.flat[worst]:.8g}")
    return laws / sums if error > 1e-12 else laws


def checked_covariance(name: str, matrices: Array, *, definite: bool) -> Array:
    """Check that `matrices` are covariances, and return them exactly symmetric.

    The test is on correlations, so units do not matter.
    """
    if matrices.size == 0:
        return matrices
    stack = matrices.reshape(-1, *matrices.shape[-2:])
    variances = stack.diagonal(axis1=1, axis2=2)
    n_positive = np.count_nonzero(variances > 0)
    if np.count_nonzero(stack) == n_positive and (n_positive == variances.size or not definite):
        return matrices  # diagonal, which is common and quick to tell
    spread = np.sqrt(abs(variances))
    spread = np.where(spread > 0, spread, np.maximum(spread.max(axis=1, keepdims=True), 1e-150))
    if not definite:  # a variance of rounding size may be negative
        spread = np.maximum(spread, 1e-3 * spread.max(axis=1, keepdims=True))
    correlations = stack / spread[:, :, None] / spread[:, None, :]
    asymmetric = abs(correlations - correlations.mT).max(axis=(1, 2)) > 100 * _TOLERANCE
    too_small = np.linalg.eigvalsh(correlations)[:, 0] <= (1e-15 if definite else -_TOLERANCE)
    sign = "positive definite" if definite else "positive semidefinite"
    for failed, demand in ((asymmetric, "symmetric"), (too_small, sign)):
        if failed.any():
            mode = int(failed.argmax())
            subject = f"{name}[{mode}]" if matrices.ndim == 3 else name
            message = f"{subject} must be {demand}, but is {stack[mode].tolist()}"
            if demand == "positive definite" and stack[mode].diagonal().min() == 0:
                message += f". {EXACT_MEASUREMENTS}"
            raise InputError(message)
    # The sum of two huge entries would overflow.
    return np.where(matrices == matrices.mT, matrices, matrices / 2 + matrices.mT / 2)


def checked_names(name: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = tuple(names) if np.iterable(names) and not isinstance(names, str) else None
    if listed is None or len(listed) != count or not all(isinstance(n, str) for n in listed):
        raise InputError(f"{name} must be a list of {count} strings, not {names!r}")
    return listed
