"""The arguments `dwell_time` and `shrinkage`: what a fit adds to the log-likelihood.

Both act as rows of made-up data, so the M-step and the gradient only add them to their sums.
"""

from dataclasses import dataclass

import numpy as np

from jmls.estimation.problem.specification import Specification
from jmls.inference.steps.parameters import Parameters
from jmls.model.features import require_compatible
from jmls.support.checks import Array
from jmls.support.errors import InputError

# The made-up steps in each mode, for each real step. A flicker gains at most about a nat a step.
_DWELL_STRENGTH = 4.0


@dataclass(frozen=True)
class Priors:
    """The priors of a fit, for the scaled data. An instance is false if there are none."""

    dwell_time: float = 0.0  # 0 for none
    shrinkage: float = 0.0
    n_slopes: int = 0  # the columns of CD that are pulled together: all but the offset

    def __bool__(self) -> bool:
        return bool(self.dwell_time or self.shrinkage)

    def log_density(self, theta: Parameters, n_steps: float) -> float:
        """Return the log prior, at most 0, to add to the log-likelihood of `n_steps` steps."""
        total = 0.0
        if self.dwell_time:
            rate, stay = 1 / self.dwell_time, np.diag(theta.Pi)
            stay = np.clip(stay, 1e-300, 1 - rate)
            logs = rate * np.log((1 - stay) / rate) + (1 - rate) * np.log(stay / (1 - rate))
            total += _DWELL_STRENGTH * n_steps * logs.sum()
        if self.shrinkage:
            precisions, slopes, noise = self._centre(theta)
            gaps = theta.CD[..., : self.n_slopes] - slopes
            log_ratios = np.linalg.slogdet(theta.R)[1] - np.linalg.slogdet(noise)[1]
            total -= 0.5 * self.shrinkage * (np.vdot(gaps, precisions @ gaps) + log_ratios.sum())
        return float(total)

    def switch_counts(self, weights: Array, n_steps: float) -> Array:
        """Return pseudo-counts of switches for the modes that are briefer than `dwell_time`.

        `weights` holds either counts of switches or Pi.
        """
        rate, stays = 1 / self.dwell_time, np.eye(len(weights))
        leaves = np.maximum(weights, 0) * (1 - stays)
        n_leaves = leaves.sum(axis=1, keepdims=True)
        is_brief = n_leaves > rate * weights.sum(axis=1, keepdims=True)
        law = (1 - rate) * stays + rate * leaves / np.maximum(n_leaves, 1e-300)
        return _DWELL_STRENGTH * n_steps * is_brief * law

    def pooled_gram(self, theta: Parameters) -> Array:
        """Return the Gram matrix of `shrinkage` rows from a mode at the centre of all modes."""
        (ny, nx), n = theta.CD.shape[1:], self.n_slopes
        _, slopes, noise = self._centre(theta)
        rows = np.hstack([np.eye(n, nx), slopes.T])
        gram = rows.T @ rows
        gram[-ny:, -ny:] += noise
        return self.shrinkage * gram

    def _centre(self, theta: Parameters) -> tuple[Array, Array, Array]:
        """Return each mode's noise precision, and the slopes and noise pooled over the modes."""
        precisions = np.linalg.inv(theta.R).astype(float)
        noise = np.linalg.inv(precisions.mean(axis=0))
        slopes = noise @ (precisions @ theta.CD[..., : self.n_slopes]).mean(axis=0)
        return precisions, slopes, (noise + noise.T) / 2


def read_priors(specification: Specification, values: Parameters) -> Priors:
    """Return the fit's priors, checked against the fixed `values`, which are NaN where free.

    With one mode there are none, since neither prior has anything to act on.
    """
    dwell, rows = specification.dwell_time or 0.0, specification.shrinkage or 0.0
    if len(values.Pi) == 1:
        return Priors()
    require_compatible(
        dwell_time=dwell, shrinkage=rows, driven=values.is_driven, state=len(values.m1)
    )
    if dwell and ((values.Pi > 0).any() or (np.diag(values.Pi) == 0).any()):
        raise InputError(
            "dwell_time and the fixed entries of Pi both say how long modes last: with dwell_time, "
            "Pi may only have zeros off its diagonal fixed"
        )
    return Priors(dwell, rows, values.CD.shape[2] - specification.offsets)
