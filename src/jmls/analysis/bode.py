"""The frequency response of each mode."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jmls.model.equations import square_root
from jmls.model.lags import response
from jmls.model.model import Model
from jmls.support.checks import Array, real_array
from jmls.support.errors import InputError
from jmls.support.process_settings import lu_within_stack

_BAND_STRIDE, _TAILS = 3, (0.025, 0.975)


@dataclass(frozen=True, eq=False)
class Bode:
    """The magnitude and phase of each mode's frequency response.

    `frequencies` (F,) is in radians per unit of time. The other arrays are (K, ny, nu, F).

    `magnitude_db` and the unwrapped `phase_degrees` are NaN, a gap in a plot, where the
    response is zero or infinite.
    """

    frequencies: Array
    magnitude_db: Array
    phase_degrees: Array


def bode_data(model: Model, frequencies: ArrayLike | None = None) -> Bode:
    """Return the Bode data of a model with an input.

    The default frequencies are spaced logarithmically up to the Nyquist frequency.
    """
    if not model.n_plain_inputs:
        raise InputError("Bode data need a model with an input, and this one has none")
    omega = _grid(model) if frequencies is None else real_array("frequencies", frequencies).ravel()
    points = np.exp(1j * omega * model.dt)
    with np.errstate(all="ignore"):
        values = _responses(model, points) / points**model.delay
    defined = np.isfinite(values) & (values != 0)
    values = np.where(defined, values, 1)
    magnitude = 20 * np.log10(abs(values))
    phase = np.full(values.shape, np.nan)
    for channel in np.ndindex(values.shape[:-1]):
        kept = defined[channel]
        phase[channel][kept] = np.degrees(np.unwrap(np.angle(values[channel][kept])))
    return Bode(omega, np.where(defined, magnitude, np.nan), phase)


def bode_bands(model: Model, bode: Bode, draws: Sequence[Model]) -> tuple[Bode, Bode]:
    """Return the lower and upper limits that hold 95% of the `draws`, frequency by frequency.

    They are computed at every third frequency of `bode`.
    """
    every = slice(None, None, _BAND_STRIDE)
    points = np.exp(1j * bode.frequencies[every] * model.dt)
    with np.errstate(all="ignore"):
        # As ratios to the estimate, the phases need no unwrapping.
        ratios = np.array([_responses(draw, points) for draw in draws]) / _responses(model, points)
        gaps = np.quantile([20 * np.log10(abs(ratios)), np.angle(ratios, True)], _TAILS, axis=1)
    lower, upper = (
        Bode(
            bode.frequencies[every],
            bode.magnitude_db[..., every] + magnitude,
            bode.phase_degrees[..., every] + phase,
        )
        for magnitude, phase in gaps
    )
    return lower, upper


def _responses(model: Model, points: np.ndarray) -> np.ndarray:
    """Return the responses (K, ny, nu, F) at `points`, without the delay; NaN at a pole."""
    A, B, C, D = response(model, with_delay=False)
    values = np.full((*D.shape, len(points)), np.nan, complex)
    for mode in range(model.n_modes):
        shifted = points[:, None, None] * np.eye(A.shape[1]) - A[mode]
        with lu_within_stack(A.shape[1]):
            is_finite = np.linalg.slogdet(shifted)[0] != 0
            responses = C[mode] @ np.linalg.solve(shifted[is_finite], B[mode]) + D[mode]
        values[mode][..., is_finite] = np.moveaxis(responses, 0, -1)
    return values


def _grid(model: Model) -> Array:
    """Return frequencies from Nyquist down to a decade below the slowest pole, within 5 decades."""
    slowest = abs(1 - model.poles()).min(initial=1)
    return np.geomspace(np.clip(slowest / 10, 1e-5 * np.pi, 1e-2), np.pi, 400) / model.dt


def output_spectra(model: Model) -> tuple[Array, Array]:
    """Return frequencies (F,) and each output's noise power in each mode, in dB (K, ny, F).

    White noise of variance 1 has 0 dB.
    """
    (A, _, C, _), root = response(model, with_delay=False), square_root(model.R)
    if not model.lags:
        B = np.concatenate([square_root(model.Q), np.zeros_like(model.C.mT)], axis=-1)
        D = np.concatenate([np.zeros_like(model.C), root], axis=-1)
    else:  # the noise of an output is fed back through its lags
        B, D = np.eye(A.shape[1], model.n_outputs) @ root, root
    bode = bode_data(Model(A=A, B=B, C=C, D=D, Q=0 * A, R=model.R, Pi=model.Pi, dt=model.dt))
    power = np.nansum(10 ** (bode.magnitude_db / 10), axis=2)
    return bode.frequencies, 10 * np.log10(np.where(power > 0, power, np.nan))
