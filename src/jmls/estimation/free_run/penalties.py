"""What a descent adds to the squared error, so that a model holds on new data and when drawn.

Three things cost: the scatter that drawing a mode adds, differences between the modes, and steep
gates. The last two have Gaussian priors whose widths the data choose, by MacKay's evidence rule.
"""

import numpy as np

from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.mean_run import Trajectory
from jmls.estimation.free_run.packing import IMPOSSIBLE
from jmls.estimation.free_run.scales import Scales
from jmls.support.checks import Array

_SCATTER_WEIGHT = 0.1  # 1 would fit single paths, and 0 would let rare modes grow wild
# Each pair is for the differences, in output units, and for the gates, in logits.
_FIRST_WIDTHS, _LEAST_WIDTHS = (0.3, 10.0), (0.03, 1.0)
# At full strength, the large errors of an early round would hold the modes together for good.
_STRENGTHS = (0.03, 1.0)
_START_WIDTH = 3.0  # in standard deviations of the state
_GATE_DAMPING, _TYPICAL_GATE = 1.0, 10.0
_MOST_SCATTER_ROWS = 400
_WIDTHS_ABOUT_ANCHOR = (0.03, 0.1)


class Penalties:
    """They hold for one round of steps. Unless noted, matrices are for `Packing.flat`."""

    def __init__(self, candidate: Candidate, scales: Scales, n_rows: int, n_free: int) -> None:
        """The first `n_free` of the carried values are estimated at each window's start."""
        packing = self.packing = candidate.packing
        K, flat = packing.n_modes, packing.flat(candidate.vector)
        self.scatter_weight = scatter_weight(candidate)
        self.gain = self.scatter_weight * candidate.scatter_correction * scales.noise_gain
        self.metric = np.zeros((len(packing.sources),) * 2)
        self.metric[np.ix_(packing.equations, packing.equations)] = self.gain

        step = np.kron(scales.signal_gain, scales.moments)
        cut = self._cut = K * len(step)
        apart, every_gate = np.eye(K) - 1 / K, np.eye(packing.n_gates)
        priors = np.kron(apart, step), np.kron(np.kron(every_gate, apart), scales.moments)
        if candidate.anchor is None:
            self.anchor = np.where(flat < IMPOSSIBLE / 2, flat, 0.0)
        else:
            self.anchor = packing.flat(candidate.anchor)
        parts = np.split(flat - self.anchor, [cut])
        sizes = np.array([part @ prior @ part for part, prior in zip(parts, priors, strict=True)])
        if candidate.effective_parameters is None:
            variances = sizes / max(packing.size, 1) + np.square(_FIRST_WIDTHS)
        else:
            variances = sizes / np.maximum(candidate.effective_parameters, 1) + np.square(
                _LEAST_WIDTHS
            )
        weights = scales.noise_level / variances * _STRENGTHS
        if candidate.anchor is not None:
            weights = scales.noise_level / np.square(_WIDTHS_ABOUT_ANCHOR)
        self.prior = self._joined(priors[0] * weights[0], priors[1] * weights[1])

        self.start_centre = scales.moments[-1, :n_free]
        self.start_unit = np.linalg.inv(scales.spread[:n_free, :n_free])
        self.start_prior = self.start_unit * scales.noise_level / _START_WIDTH**2

        # For the vector: the size of a step, and damping of changes that only move the basis.
        steps = np.kron(np.eye(K) / K, step)
        gates = np.kron(np.eye(packing.n_gates * K), scales.moments)
        gates *= _GATE_DAMPING / (_TYPICAL_GATE**2 + sizes[1])
        jacobian = packing.jacobian(candidate.vector)
        of_steps, of_gates = (
            n_rows * jacobian @ self._joined(*parts)[packing.live_pairs] @ jacobian.T
            for parts in ((steps, 0 * gates), (0 * steps, gates))
        )
        self.unit = of_steps + of_gates
        self.unit += np.diag(1e-9 * np.diag(self.unit) + 1e-12)
        idle = packing.idle_directions(candidate.vector)[: n_free * packing.size]
        pushed = idle @ of_steps
        self.basis_damping = (
            pushed.T @ np.linalg.pinv(pushed @ idle.T, 1e-12, hermitian=True) @ pushed
        )

    def cost(self, flat: Array, starts: Array) -> float:
        """All but the scatter, which the run adds itself."""
        away, off = flat - self.anchor, starts[:, : len(self.start_centre)] - self.start_centre
        return float(away @ self.prior @ away + np.vdot(off @ self.start_prior, off))

    def scatter_curvature(self, trajectory: Trajectory) -> Array:
        """As if the carried values stood still, and from a sample of the rows with a choice."""
        packing, cut = self.packing, self._cut
        K, m = packing.n_modes, packing.width
        curvature = np.zeros_like(self.prior)
        for gate in range(packing.n_gates if self.scatter_weight else 0):
            shares = trajectory.shares[:, gate]
            mass = shares @ np.ones(K)
            doubt = np.maximum(mass**2 - shares**2 @ np.ones(K), 0)
            chances = np.minimum(doubt * _MOST_SCATTER_ROWS / (doubt.sum() + 1e-300), 1)
            rows = np.flatnonzero(np.diff(np.cumsum(chances).round(), prepend=0))
            xi, odds = trajectory.regressors[rows, gate], shares[rows] / mass[rows, None]
            shares = shares[rows] / chances[rows, None]
            outer = (xi[:, :, None] * xi[:, None, :]).reshape(len(rows), m * m)
            apart = np.eye(K) - odds[:, None, :]
            by_gate = apart.mT * (shares * trajectory.scatter[rows, gate] / 4)[:, None, :] @ apart
            by_step, by_gate = (
                (part.reshape(len(rows), K * K).T @ outer).reshape(K, K, m, m).swapaxes(1, 2)
                for part in (shares[:, :, None] * apart, by_gate)
            )
            by_step = by_step[:, None, :, :, None, :] * self.gain[:, None, None, :, None]
            curvature[:cut, :cut] += by_step.reshape(cut, cut)
            own = slice(cut + gate * K * m, cut + (gate + 1) * K * m)
            curvature[own, own] = by_gate.reshape(K * m, K * m)
        return curvature

    def effective_parameters(self, influence: Array) -> Array:
        """Of the differences and the gates, given how far the data determine each live entry."""
        is_step = self.packing.live < self._cut
        common = is_step.sum() / self.packing.n_modes / 2
        return np.array([influence[is_step].sum() - common, influence[~is_step].sum()])

    def _joined(self, steps: Array, gates: Array) -> Array:
        joined = np.zeros((len(steps) + len(gates),) * 2)
        joined[: self._cut, : self._cut], joined[self._cut :, self._cut :] = steps, gates
        return joined


def scatter_weight(candidate: Candidate) -> float:
    """A chain with a memory and no feedback switches at random by nature, and its mean is exact."""
    packing = candidate.packing
    is_chain = packing.n_gates > 1 and not packing.feeds_gate
    return 0.0 if packing.n_modes == 1 or is_chain else _SCATTER_WEIGHT
