"""The frequency response of each mode."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jmls.model.model import Model
from jmls.support.checks import Array, real_array


@dataclass(frozen=True, eq=False)
class Bode:
    """`frequencies` (F,) in radians per unit of time; the others are (K, ny, nu, F).

    `magnitude_db` and the unwrapped `phase_degrees` are NaN, a gap in a plot, where the
    response is zero or infinite.
    """

    frequencies: Array
    magnitude_db: Array
    phase_degrees: Array


def bode_data(model: Model, frequencies: ArrayLike | None = None) -> Bode:
    """The Bode data of a model with an input; by default from the Nyquist frequency downwards."""
    systems = model.to_control()
    omega = _grid(model) if frequencies is None else real_array("frequencies", frequencies).ravel()
    points = np.exp(1j * omega * model.dt)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        response = np.array(
            [system(points, squeeze=False, warn_infinite=False) for system in systems]
        )
    defined = np.isfinite(response) & (response != 0)
    response = np.where(defined, response, 1)
    magnitude = 20 * np.log10(abs(response))
    phase = np.full(response.shape, np.nan)
    for channel in np.ndindex(response.shape[:-1]):
        kept = defined[channel]
        phase[channel][kept] = np.degrees(np.unwrap(np.angle(response[channel][kept])))
    return Bode(omega, np.where(defined, magnitude, np.nan), phase)


def _grid(model: Model) -> Array:
    """Frequencies that reach a decade below the slowest pole, within five decades."""
    slowest = abs(1 - model.poles()).min(initial=1)
    return np.geomspace(np.clip(slowest / 10, 1e-5 * np.pi, 1e-2), np.pi, 400) / model.dt
