"""The uncertainty of a run's start when it is learned from a few rows, as in a user's run.

A descent fits each window's start x to the whole window. That start can cancel an unstable pole, or
the drift of an integrator, which any other start would set off. With the errors' curvatures in x,
H_w over the warm-up and H over the later rows, the errors' level σ² and the prior of x:

    covariance   P = (H_w / σ² + Cov[x]⁻¹ / width²)⁻¹
    excess       tr(P H), which such a start adds to the later squared errors
"""

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.mean_run import Recursion
from jmls.estimation.free_run.normal_equations import MeanRun, NormalEquations
from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.scales import Scales
from jmls.estimation.free_run.windows import Record
from jmls.support.checks import Array


class WarmUp:
    """The estimation of each window's start from its warm-up rows.

    Only the first `n_free` carried values are estimated, since the others are measured.
    """

    def __init__(self, packing: Packing, record: Record) -> None:
        self.record, self.n_free = record, packing.n_carried - record.pinned.shape[1]
        later = record.rows._replace(weights=record.rows.weights * ~record.is_warmup[:, None])
        self._first, self._later = (
            MeanRun(packing.start_indices, rows, packing.n_carried)
            for rows in (record.warmups.rows, later)
        )
        self._no_metric = np.zeros((len(packing.sources),) * 2)

    def excess(self, model: Recursion, starts: Array, scales: Scales) -> tuple[float, Array]:
        """Return the total excess error, and each window's start shift that causes most of it."""
        shifts = np.zeros_like(starts)
        if not self.n_free:
            return 0.0, shifts
        precision, _ = self._equations(self._first, model, starts)
        roots = np.linalg.cholesky(
            np.linalg.inv(precision / self._level(scales) + self._prior(scales))
        )
        later, _ = self._equations(self._later, model, starts)
        sizes, axes = np.linalg.eigh(roots.mT @ later @ roots)
        shifts[:, : self.n_free] = np.matvec(roots, axes[..., -1])
        return float(sizes.sum()), shifts

    def learned_starts(self, model: Recursion, starts: Array, scales: Scales) -> Array:
        """Return the starts fitted to the warm-up rows, by Gauss-Newton steps from `starts`."""
        n, prior = self.n_free, self._prior(scales) * self._level(scales)

        def cost(starts: Array) -> float:
            off = starts[:, :n] - scales.moments[-1, :n]
            return self._first.cost(model, self._no_metric, starts) + np.vdot(off @ prior, off)

        if n and cost(starts) < np.inf:
            for _ in range(tuning.WARM_UP_STEPS):
                curvature, descent = self._equations(self._first, model, starts)
                descent -= (starts[:, :n] - scales.moments[-1, :n]) @ prior
                step = np.zeros_like(starts)
                step[:, :n] = np.matvec(np.linalg.inv(curvature + prior), descent)
                starts = min((starts + share * step for share in (0, 0.25, 1)), key=cost)
        return starts

    def _equations(self, run: MeanRun, model: Recursion, starts: Array) -> tuple[Array, Array]:
        normal: NormalEquations = run.normal(model, self._no_metric, starts)
        n = self.n_free
        return normal.start_curvature[:, :n, :n], normal.start_descent[:, :n]

    def _level(self, scales: Scales) -> float:
        """Return the noise level σ² for the warm-up.

        The persistence is capped, so that a warm-up always counts as a few independent errors.
        """
        most = max(self.record.n_warmup / tuning.LEAST_WARM_UP_ERRORS, 1)
        return scales.noise_level * min(most / scales.persistence, 1)

    def _prior(self, scales: Scales) -> Array:
        """Return the prior precision of a start's free values."""
        spread = scales.covariance[: self.n_free, : self.n_free]
        return np.linalg.inv(spread) / tuning.START_WIDTH**2
