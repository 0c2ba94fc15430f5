"""The frequency response of each mode."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jmls.model.model import Model, dynamics
from jmls.model.paths import square_root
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


def output_spectra(model: Model) -> tuple[Array, Array]:
    """Frequencies (F,), and the power in dB (K, ny, F) that each mode's noise gives each output.

    White noise of variance 1 has 0 dB.
    """
    system, root = dynamics(model.replace(delay=0)), square_root(model.R)
    if not model.lags:
        B = np.concatenate([square_root(model.Q), np.zeros_like(model.C.mT)], axis=-1)
        D = np.concatenate([np.zeros_like(model.C), root], axis=-1)
    else:  # the noise of an output is fed back through its lags
        B, D = np.eye(system.n_states, model.n_outputs) @ root, root
    bode = bode_data(system.replace(B=B, D=D, input_names=None))
    power = np.nansum(10 ** (bode.magnitude_db / 10), axis=2)
    return bode.frequencies, 10 * np.log10(np.where(power > 0, power, np.nan))
