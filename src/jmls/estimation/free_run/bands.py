"""Calibration of the noise, so that a forecast's band covers the errors on held-out blocks.

The likeliest noise explains one-step errors. Much of a free run's error comes from the model being
wrong instead, which a band must cover too.
"""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.calibration import NoiseCalibration
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.drawn_runs import drawn_moments
from jmls.estimation.free_run.noise import noise_roots
from jmls.estimation.free_run.validation import CrossValidation
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array

_DEVIATIONS = NormalDist().inv_cdf((1 + tuning.BAND_LEVEL) / 2)
_POWERS = (1, 0.75, 0.5, 0.25)  # exponents of the needed noise factor, tried in this order
_EXPLODED = 10.0  # an RMS error, in standard deviations of the output, that no band should follow


class Bands:
    """A comparison of the variance that each held-out error needs with a candidate's variance."""

    def __init__(
        self, candidate: Candidate, calibration: NoiseCalibration, validation: CrossValidation
    ) -> None:
        self.candidate, self.calibration = candidate, calibration
        self.constraints = calibration.free_run.problem.constraints
        pairs = zip(validation.blocks, validation.errors, strict=True)
        kept = [(b, e) for b, e in pairs if np.nanmean(abs(e).clip(max=1e100) ** 2) < _EXPLODED**2]
        self.n_exploded = len(validation.blocks) - len(kept)
        self.blocks = [block for block, _ in kept]
        self.needed = [(errors / _DEVIATIONS) ** 2 for _, errors in kept]

    def calibrated(self, theta: Parameters) -> Parameters:
        """Return θ with its noise adjusted so that its bands cover the held-out errors.

        Q and R are first scaled alike, which keeps the filter's gain, and then R is increased.
        If the bands are far too wide, only the noise that accumulates is scaled down.
        Noise that reaches a gate is scaled only as far as leaves the free run about as good.
        """
        if not self.blocks:
            return theta
        factor = np.nanmin(_upper(np.vstack(self.needed) / np.vstack(self._variances(theta))))
        if factor < 1 / tuning.WIDEST_BAND:
            # Reduce the noise that accumulates over a run.
            name = "R" if self.calibration.free_run.problem.layout.lags else "Q"
            theta = self.constraints.impose(theta._replace(**{name: factor * getattr(theta, name)}))
        elif factor > 1:
            theta = self._scaled(theta, factor)
        # Added measurement noise would feed back through a lag or a driver.
        if self.candidate.packing.regressor_maps.n_fed_back:
            return theta
        lacking = _upper(np.vstack(self.needed) - np.vstack(self._variances(theta)))
        return self.constraints.impose(theta._replace(R=theta.R + np.diag(np.fmax(lacking, 0))))

    def faults(self, theta: Parameters) -> Iterator[str]:
        """Yield a warning for each way in which the held-out blocks put θ's bands in doubt."""
        doubt = "so the training rows cannot tell how wide a forecast's band must be"
        if self.n_exploded:
            yield f"a fit like this one exploded on {self.n_exploded} held-out block(s), {doubt}"
        if len(self.blocks) < 2:
            return
        ratios = [a / b for a, b in zip(self.needed, self._variances(theta), strict=True)]
        if (covered := _share_within(ratios, [1] * len(ratios))) < tuning.LEAST_COVERAGE:
            yield (
                f"a forecast's 95% band would cover only {covered:.0%} of the held-out blocks' "
                "values, since more noise is ruled out by fixed or would spoil the free run. Widen "
                "it by the errors in the summary, or fit states in place of lags"
            )
            return
        others = (np.vstack(ratios[:i] + ratios[i + 1 :]) for i in range(len(ratios)))
        covered = _share_within(ratios, [np.maximum(_upper(rest), 1e-300) for rest in others])
        if covered < tuning.LEAST_CROSSED_COVERAGE:
            yield (
                f"the errors differ much between held-out blocks: a 95% band that suits three of "
                f"them covers {covered:.0%} of the fourth, {doubt}. Record more data"
            )

    def _scaled(self, theta: Parameters, factor: float) -> Parameters:
        """Return θ with Q and R scaled by up to `factor`, as far as the free run allows."""
        limit = self.calibration.error(self.candidate, theta) * np.exp(tuning.BAND_SLACK)
        for power in _POWERS:
            noise = {"Q": factor**power * theta.Q, "R": factor**power * theta.R}
            wider = self.constraints.impose(theta._replace(**noise))
            if self.calibration.error(self.candidate, wider) <= limit:
                return wider
        return theta

    def _variances(self, theta: Parameters) -> list[Array]:
        """Return the outputs' variances (rows, ny) on each block, for paths from its start."""
        candidate, found = self.candidate, []
        roots, measuring = noise_roots(candidate.packing, theta), np.diag(theta.R.mean(axis=0))
        for block in self.blocks:
            run = block if candidate.packing.n_states else block.after_warmups
            arguments = run.rows, candidate.starts(run), tuning.VALIDATION_PATHS, 4
            variances = np.zeros(block.rows.y.shape)
            variances[np.isin(block.index, run.index)] = drawn_moments(
                candidate.recursion, roots, *arguments
            )[1]
            found.append(measuring + np.nan_to_num(variances, nan=1e100).clip(0, 1e100))
        return found


def _upper(values: Array) -> Array:
    """Return each output's quantile at the band's level, ignoring NaN."""
    columns = (column[~np.isnan(column)] for column in values.T)
    return np.array([np.quantile(c, tuning.BAND_LEVEL) if len(c) else np.nan for c in columns])


def _share_within(ratios: list[Array], limits: list) -> float:
    """Return the share of the values within their block's limit, for the worst output."""
    relative = np.vstack([own / limit for own, limit in zip(ratios, limits, strict=True)])
    n_within, n_values = (relative <= 1 + 1e-9).sum(axis=0), (~np.isnan(relative)).sum(axis=0)
    return float((n_within[n_values > 0] / n_values[n_values > 0]).min(initial=1))
