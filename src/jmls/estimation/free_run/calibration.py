"""The last step of a free-run fit: estimate the noise, and refit to the mean of noisy paths.

Noise blurs a gate on the state, and paths that scatter do not average to the mean run. That gap is
measured by drawing paths and subtracted from the data, so a descent of the mean run closes it.
"""

from dataclasses import replace

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.descent import descend
from jmls.estimation.free_run.drawn_runs import drawn_moments
from jmls.estimation.free_run.noise import completed, likeliest_noise, noise_roots, with_least_noise
from jmls.estimation.free_run.problem import FreeRunProblem
from jmls.estimation.free_run.windows import Record
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array


class NoiseCalibration:
    """The step that turns a candidate into a model with noise.

    The noise is estimated on `excerpt`, and its effect on the free run is measured on `record`.
    """

    def __init__(self, free_run: FreeRunProblem, record: Record, excerpt: Record) -> None:
        self.free_run, self.record = free_run, record
        self.n_paths = 8 * (
            int(np.clip(tuning.CALIBRATION_ROWS / len(record.index), *tuning.CALIBRATION_PATHS))
            // 8
        )
        problem = free_run.problem
        spans = [(int(first), int(stop)) for first, stop in excerpt.spans]
        self.noise_problem = problem if excerpt is free_run.record else problem.excerpt(spans)

    def calibrated(
        self, candidate: Candidate, start: Parameters | None, may_move: bool
    ) -> tuple[Parameters, Candidate]:
        """Return θ with its noise, and the candidate scored by the error of θ's drawn paths.

        `start`, if given, supplies the first guess of Q and R. The coefficients are refitted only
        if `may_move` is true.
        """
        if not candidate.keeps_basis:
            candidate = replace(candidate.whitened(), keeps_basis=True)
        theta = completed(candidate, self.free_run, self.record)
        if start is not None:
            theta = theta._replace(Q=start.Q, R=start.R)
        is_common = start is None or bool(np.ptp(start.R, axis=0).max() == 0)
        theta = likeliest_noise(self.noise_problem, theta, ("Q", "R"), is_common=is_common)
        Q = with_least_noise(candidate, theta, self.record)
        theta = self.free_run.problem.constraints.impose(theta._replace(Q=Q))
        if not candidate.packing.feeds_gate:
            return theta, replace(candidate, error=self.error(candidate, theta))

        quieter = self._harmless(candidate, theta)
        if quieter is not theta:
            theta = likeliest_noise(self.noise_problem, quieter, ("R",), is_common=is_common)
        errors, error = self._drawn(candidate, theta)
        candidate = replace(candidate, error=error)
        # Shifted outputs would no longer follow from their lags.
        may_move &= not self.free_run.problem.layout.lags
        if may_move and error < np.inf:
            for _ in range(tuning.CORRECTIONS):
                y = self.record.y.copy()
                y[self.record.index] += errors - candidate.trajectory(self.record).errors
                moved = descend(candidate, replace(self.record, y=y), tuning.CORRECTION_STEPS)
                errors, error = self._drawn(moved, theta)
                if not error < 0.99 * candidate.error:
                    break
                candidate = replace(moved, error=error, converged=candidate.converged)
        coefficients = candidate.packing.coefficients(candidate.vector)
        return self.free_run.with_coefficients(theta, coefficients), candidate

    def error(self, candidate: Candidate, theta: Parameters) -> float:
        """Return the free run's mean squared error. Noise affects it only through a gate."""
        if candidate.packing.feeds_gate:
            return self._drawn(candidate, theta)[1]
        return float(np.sum(candidate.trajectory(self.record).errors ** 2)) / self.record.n_values

    def _harmless(self, candidate: Candidate, theta: Parameters) -> Parameters:
        """Return θ with Q reduced until the free run is about as good as with no Q at all."""
        constraints = self.free_run.problem.constraints
        if not constraints.free("Q").any():
            return theta
        silent = self._drawn(candidate, theta._replace(Q=0 * theta.Q))[1]
        limit = silent * np.exp(max(tuning.LEAST_NOISE_SLACK, candidate.optimism))
        for share in tuning.NOISE_SHARES:
            quieter = theta if share == 1 else constraints.impose(theta._replace(Q=share * theta.Q))
            if self._drawn(candidate, quieter)[1] <= limit:
                break
        return quieter

    def _drawn(self, candidate: Candidate, theta: Parameters) -> tuple[Array, float]:
        """Return the errors of the mean of drawn paths, and their mean square."""
        record, roots = self.record, noise_roots(candidate.packing, theta)
        starts = candidate.starts(record)
        mean, _ = drawn_moments(candidate.recursion, roots, record.rows, starts, self.n_paths, 2)
        errors = (record.rows.y - mean) * record.rows.weights
        return errors, float(
            np.nan_to_num(np.sum(errors**2), nan=np.inf, posinf=np.inf)
        ) / record.n_values
