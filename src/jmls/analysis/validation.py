"""Evidence of how good a fit is: one-step predictions, their residuals, and held-out scores."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import jmls
from jmls.analysis.bode import Bode, bode_data
from jmls.model import lags
from jmls.model.model import AXES, Model
from jmls.model.simulation import square_root
from jmls.support.checks import Array

_CORRELATION_LAGS = 30
_PARTICLE_STEPS = 2_000_000


@dataclass(frozen=True, eq=False)
class OneStep:
    """Each output's predicted mean and standard deviation given the rows before it, (T, ny).

    `log_densities` is (T,). Several sequences stand end to end. `is_settled` (T,) is False in the
    first rows of each, one for each state, whose predictions rest on the prior of the state.
    """

    y: Array
    means: Array
    deviations: Array
    log_densities: Array
    is_settled: np.ndarray

    def rows(self, chosen: np.ndarray) -> "OneStep":
        """Only the chosen rows."""
        return OneStep(*(values[chosen] for values in vars(self).values()))

    @property
    def n_measured(self) -> int:
        """The number of steps with at least one output."""
        return int((~np.isnan(self.y)).any(axis=1).sum())

    @property
    def log_likelihood(self) -> float:
        """The sum of the log densities."""
        return float(self.log_densities.sum())

    @property
    def errors(self) -> Array:
        """NaN where not measured or not settled: one blind guess can outweigh all other errors."""
        return np.where(self.is_settled[:, None], self.y - self.means, np.nan)

    @property
    def rms_errors(self) -> Array:
        """Each output's root mean square error; NaN if it has none."""
        squares = np.ma.masked_invalid(self.errors**2)
        return np.sqrt(squares.mean(axis=0).filled(np.nan))

    @property
    def residuals(self) -> Array:
        """The errors in standard deviations: under a right model, white with variance 1."""
        return (self.y - self.means) / self.deviations


def predict_one_step(model: Model, ys: list[Array], us: list[Array], **settings: Any) -> OneStep:
    """Run `jmls.filter`, with these `settings`, over each sequence."""
    filtered = jmls.filter(model, ys, us if model.n_inputs else None, **settings)
    variances = np.einsum("tii->ti", np.concatenate(filtered.prediction_covariances))
    return OneStep(
        np.concatenate(ys),
        np.concatenate(filtered.predictions),
        np.sqrt(variances),
        np.concatenate(filtered.log_densities),
        np.concatenate([np.arange(len(y)) >= model.n_states for y in ys]),
    )


def autocorrelations(residuals: Array) -> Array:
    """Each column's correlation with itself 1, 2, ... steps earlier, over the measured pairs."""
    masked = np.ma.masked_invalid(residuals)
    centred = (masked - masked.mean(axis=0)).filled(0)
    n_lags = min(_CORRELATION_LAGS, len(centred) - 1)
    sums = np.array(
        [(centred[lag:] * centred[: len(centred) - lag]).sum(axis=0) for lag in range(n_lags + 1)]
    )
    return sums[1:] / np.maximum(sums[0], np.finfo(float).tiny)


def last_share(lengths: list[int], share: float) -> list[int]:
    """How many rows each sequence keeps without the last `share` of all, as in `select_order`."""
    n_kept, starts = sum(lengths) - round(share * sum(lengths)), np.cumsum([0, *lengths[:-1]])
    return np.clip(n_kept - starts, 0, lengths).tolist()


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Predictions of rows that neither of two models was fitted to."""

    switching: OneStep
    one_mode: OneStep
    rows: np.ndarray  # their places among all rows
    converged: bool

    @property
    def gains(self) -> Array:
        """The running sum of the switching model's lead in log density."""
        return np.cumsum(self.switching.log_densities - self.one_mode.log_densities)

    def by_name(self, n_modes: int) -> dict[str, OneStep]:
        """Each distinct model's predictions, under a name for a table."""
        switching = {f"{n_modes} modes": self.switching} if n_modes > 1 else {}
        return switching | {"1 mode": self.one_mode}


def compare_held_out(
    ys: list[Array],
    us: list[Array],
    modes: list[np.ndarray] | None,
    n_fitted: list[int],
    settings: dict[str, Any],
) -> HeldOut:
    """Fit afresh to the first `n_fitted` rows of each sequence, and predict the others.

    `settings` are arguments of `jmls.fit`. Known modes help the fit, but never the predictions.
    """
    held = np.concatenate([np.arange(len(y)) >= n for y, n in zip(ys, n_fitted, strict=True)])
    if np.isnan(np.concatenate(ys)[held]).all():
        raise ValueError("the held-out rows hold no measurement")
    if held.all():
        raise ValueError("no row is left to fit")

    def starts(arrays: list[np.ndarray]) -> list[np.ndarray]:
        return [array[:n] for array, n in zip(arrays, n_fitted, strict=True) if n]

    def fit(modes: list[np.ndarray] | None, settings: dict[str, Any]) -> Any:
        with warnings.catch_warnings(action="ignore", category=jmls.FitWarning):
            u = starts(us) if us[0].shape[1] else None
            return jmls.fit(starts(ys), u, modes=modes and starts(modes), **settings)

    switching = fit(modes, settings)
    one_mode = switching if settings["n_modes"] == 1 else fit(None, _for_one_mode(settings))
    # Too few particles score a switching model too low, by some units on real data.
    n_particles = int(np.clip(_PARTICLE_STEPS // len(held), 128, 1024))
    first, second = (
        predict_one_step(result.model, ys, us, n_particles=n_particles, seed=settings["seed"])
        for result in (switching, one_mode)
    )
    converged = switching.converged and one_mode.converged
    return HeldOut(first.rows(held), second.rows(held), np.flatnonzero(held), converged)


def _for_one_mode(settings: dict[str, Any]) -> dict[str, Any]:
    """The same settings, less what is fixed for the chain or differently in each mode."""
    fixed = {}
    for name, value in (settings.get("fixed") or {}).items():
        axes = AXES[name]
        value = np.asarray(value, dtype=float)
        if name in ("Pi", "p1"):
            continue
        if axes[0] == "n_modes" and value.ndim == len(axes):
            value = np.where((value == value[0]).all(axis=0), value[0], np.nan)[None]
        fixed[name] = value
    return settings | {"n_modes": 1, "shared": (), "fixed": fixed}


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What a report shows of a model: `bode` if it has an input, and otherwise `spectra`."""

    poles: np.ndarray
    gains: Array
    bode: Bode | None
    spectra: tuple[Array, Array] | None
    residuals: Array
    correlations: Array


def diagnose(model: Model, predicted: OneStep) -> Diagnostics:
    """The dynamics of each mode, and the residuals of the model's predictions."""
    system, residuals = lags.dynamics(model), predicted.residuals
    return Diagnostics(
        poles=system.poles(),
        gains=system.static_gains(),
        bode=bode_data(system) if system.n_inputs else None,
        spectra=None if system.n_inputs else output_spectra(model),
        residuals=residuals,
        correlations=autocorrelations(residuals),
    )


def output_spectra(model: Model) -> tuple[Array, Array]:
    """Frequencies (F,), and the power in dB (K, ny, F) that each mode's noise gives each output.

    White noise of variance 1 has 0 dB.
    """
    system, root = lags.dynamics(model), square_root(model.R)
    if system is model:
        B = np.concatenate([square_root(model.Q), np.zeros_like(model.C.mT)], axis=-1)
        D = np.concatenate([np.zeros_like(model.C), root], axis=-1)
    else:  # the noise of an output is fed back through its lags
        B, D = np.eye(system.n_states, model.n_outputs) @ root, root
    bode = bode_data(system.replace(B=B, D=D, input_names=None))
    power = np.nansum(10 ** (bode.magnitude_db / 10), axis=2)
    return bode.frequencies, 10 * np.log10(np.where(power > 0, power, np.nan))
