"""Mean-square stability: whether a model's variance stays bounded, however it switches."""

import numpy as np

from jmls.model.fields import ModelFields
from jmls.model.lags import feedback_matrices
from jmls.model.mode_names import mode_label

_LARGEST_DENSE = 300
_POWER_STEPS = 400


def unstable_modes(model: ModelFields) -> np.ndarray:
    """Return whether each mode has a pole on or outside the unit circle, (K,)."""
    return abs(np.linalg.eigvals(feedback_matrices(model))).max(axis=1, initial=0) >= 1


def variance_growth(model: ModelFields) -> float:
    """Return the long-run factor by which the state's second moment grows in each step.

    It is below 1 for a mean-square stable model. It is NaN for a driven model, whose switches may
    leave an unstable mode in time, which no eigenvalue shows.
    """
    A = feedback_matrices(model)
    if model.is_driven:
        return np.nan
    visited = model.p1 > 0
    for _ in range(model.n_modes):
        visited = visited | (visited @ (model.Pi > 0))
    A, Pi = A[visited], model.Pi[np.ix_(visited, visited)]
    size = A.size
    if not A.any():
        return 0.0
    if size <= _LARGEST_DENSE:
        operator = np.einsum("ij,jac,jbd->jabicd", Pi, A, A).reshape(size, size)
        finite = np.isfinite(operator).all()
        return float(abs(np.linalg.eigvals(operator)).max()) if finite else np.inf
    moments, logs = np.broadcast_to(np.eye(A.shape[1]), A.shape), []
    for _ in range(_POWER_STEPS):
        moments = A @ np.tensordot(Pi.T, moments, 1) @ A.mT
        total = max(np.einsum("kii->", moments), 1e-300)
        moments = moments / total
        logs.append(np.log(total))
    return float(np.exp(np.mean(logs[_POWER_STEPS // 2 :])))


def instability(model: ModelFields, growth: float) -> str:
    """Return a message that explains a variance `growth` above 1 and names its cause."""
    radii = abs(np.linalg.eigvals(feedback_matrices(model))).max(axis=1)
    cause = (
        f"mode {mode_label(model, int(radii.argmax()))} has a pole of magnitude {radii.max():.5g}"
        if radii.max() >= 1
        else "each mode is stable alone, but the switches between them are not"
    )
    return (
        f"the model is not mean-square stable: {cause}, and the variance grows by a factor of "
        f"{growth:.5g} in each step"
    )
