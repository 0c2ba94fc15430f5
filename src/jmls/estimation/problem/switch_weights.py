"""Constraints on the weights of driven switching.

Adding one vector to all the weights out of a mode changes nothing, so one of them is held at 0:
that of staying, or of the first mode where the weights are shared.
"""

import numpy as np

from jmls.inference.steps.parameters import NO_WEIGHTS, WEIGHTS, split_weights
from jmls.model.fields import WEIGHT_AXES
from jmls.support.checks import Array
from jmls.support.errors import InputError


def read_weights(
    values: dict[str, Array], tied: set[str], driven: np.ndarray
) -> tuple[tuple[Array, Array], dict[str, np.ndarray]]:
    """Return θ's two arrays of weights, with NaN where free, and the shared columns of each."""
    weights = np.concatenate([values[name] for name in WEIGHT_AXES], axis=2)
    names = np.array([name for name in WEIGHT_AXES for _ in range(values[name].shape[2])])
    if (stray := np.nan_to_num(weights).any(axis=(0, 1)) & ~driven).any():
        raise InputError(
            f"fixed[{str(names[stray][0])!r}] is not zero for something that does not drive the "
            "switching: name it in switch_on"
        )
    shared, possible = np.isin(names, list(tied)), values["Pi"] != 0
    unused = _is_reference(shared, possible) | (~possible[..., None] & ~shared) | ~driven
    weights[unused & np.isnan(weights)] = 0.0
    nz = len(values["m1"])
    arrays = split_weights(weights, driven, nz)
    columns = shared[:nz], shared[nz:][driven[nz:]]
    return arrays, {
        n: c for n, c, array in zip(WEIGHTS, columns, arrays, strict=True) if array.size
    }


def _is_reference(shared: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """Flag the next mode that each row's weights are relative to, (K, K, columns)."""
    modes = np.arange(len(possible))
    own = np.where(possible.diagonal(), modes, possible.argmax(axis=1))
    return modes[:, None] == np.where(shared, 0, own[:, None, None])


def in_form(weights: Array, fixed: Array, shared: np.ndarray, possible: np.ndarray) -> Array:
    """Return equivalent weights whose reference entries equal those of `fixed`.

    They are all zero if `weights` is empty.
    """
    if not fixed.size:
        return NO_WEIGHTS
    if not weights.size:
        return np.zeros_like(fixed)
    excess = np.where(_is_reference(shared, possible), np.nan_to_num(weights - fixed), 0.0)
    return weights - excess.sum(axis=1, keepdims=True)
