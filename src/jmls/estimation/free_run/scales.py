"""Scales for changes of a model, measured on its own run and independent of the state's basis."""

from typing import NamedTuple

import numpy as np

from jmls.estimation.free_run.mean_run import Recursion, Rows
from jmls.estimation.free_run.normal_equations import MeanRun
from jmls.estimation.free_run.packing import Packing
from jmls.support.checks import Array

_PROBES = 2  # random signals; each costs a column of derivatives for every equation


class Scales(NamedTuple):
    """The moments, sensitivities and error level of a run.

    The gains (n, n) are quadratic forms for a disturbance d of each step's (z, y):
    dᵀ gain d is the mean square by which it moves the outputs.
    """

    moments: Array  # Σ = E[ξ ξᵀ], (m, m)
    signal_gain: Array  # S, for a disturbance that varies as ξ does
    noise_gain: Array  # N, for white noise
    noise_level: float  # the errors' variance times their persistence
    persistence: float  # errors that last n steps tell as much as 1/n as many white ones

    @property
    def covariance(self) -> Array:
        """The covariance of ξ."""
        return self.moments - np.outer(self.moments[-1], self.moments[-1])


class SensitivityProbe:
    """A probe that measures `Scales` by derivatives along a change common to all modes' maps.

    The map gets further columns, for signals of random signs. If H[a, c, b, d] is the mean product
    of the outputs' derivatives by its entries (a, c) and (b, d), then

        S[a, b] = sum of H[a, c, b, d] Σ⁻¹[c, d] / m   over the columns of ξ
        N[a, b] = mean of H[a, c, b, c]                over the random columns
    """

    def __init__(self, packing: Packing, rows: Rows) -> None:
        self.packing, width = packing, packing.width + _PROBES
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(rows.y), _PROBES))
        self._shape = len(packing.equations), width
        columns = packing.n_carried + np.arange(np.prod(self._shape)).reshape(self._shape)
        indices = packing.index_tables(
            np.tile(columns, (packing.n_modes, 1, 1)),
            np.full((packing.n_gates, packing.n_modes, width), -1),
        )
        probed = rows._replace(known=np.hstack([rows.known, probes]))
        self._mean_run = MeanRun(indices, probed, packing.n_carried)

    def measure(self, model: Recursion, starts: Array) -> Scales:
        packing, m, trajectory = self.packing, self.packing.width, self._mean_run.trajectory
        padded = (np.concatenate([x, np.zeros((*x.shape[:2], _PROBES))], axis=2) for x in model[:2])
        no_metric = np.zeros((len(packing.sources),) * 2)
        curvature = self._mean_run.normal(
            Recursion._make([*padded, model.first_law]), no_metric, starts
        ).curvature
        n_steps = len(trajectory.errors)
        curvature = curvature.reshape(self._shape * 2) / n_steps

        xi = (
            trajectory.regressors[..., :m] * np.sqrt(trajectory.shares.sum(axis=2))[..., None]
        ).reshape(-1, m)
        moments = _definite(xi.T @ xi / n_steps, 1e-10)
        signal = np.einsum("acbd,cd->ab", curvature[:, :m, :, :m], np.linalg.inv(moments)) / m
        noise = np.einsum("acbc->ab", curvature[:, m:, :, m:]) / _PROBES
        variance = np.sum(trajectory.errors**2) / np.sum(self._mean_run.rows.weights**2) + 1e-20
        persistence = _persistence(trajectory.errors)
        return Scales(moments, _definite(signal, 1e-6), noise, variance * persistence, persistence)


def _definite(matrix: Array, share: float) -> Array:
    return (matrix + matrix.T) / 2 + np.diag(share * abs(np.diag(matrix)) + 1e-12)


def _persistence(errors: Array) -> float:
    """Return the sum of the squared autocorrelations, with outputs weighted by their variance."""
    size = 1 << (2 * len(errors)).bit_length() - 1
    spectrum = abs(np.fft.rfft(errors, size, axis=0)) ** 2
    covariances = np.fft.irfft(spectrum, axis=0)[: len(errors) // 10 + 1] / len(errors)
    variances = covariances[0] + 1e-20
    return float(1 + 2 * np.sum(covariances[1:] ** 2 / variances) / variances.sum())
