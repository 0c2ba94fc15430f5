"""The M-step of driven switching: a multinomial logit, weighted by the switches' probabilities.

For known drivers it maximises the intermediate quantity. A state that drives the switches is
replaced by its filtered mean, which gives a good start for BFGS, but not the maximum.
"""

import numpy as np

from jmls.estimation.problem.constraints import Constraints
from jmls.inference.steps.moments import Sums
from jmls.inference.steps.parameters import WEIGHTS, Parameters, tilted_rows
from jmls.support.checks import Array

_MOST_NEWTON_STEPS = 10
_LEAST_GAIN = 1e-7
# Damping slows the weights that the data hardly determine, and does not move the maximum.
_DAMPING = 0.01
_LONGEST_STEP = 10.0


class GateStep:
    """The update of Pi and the switching weights, in place, by damped Newton steps."""

    def __init__(self, constraints: Constraints, n_steps: int) -> None:
        self.constraints, self.n_steps = constraints, min(n_steps, _MOST_NEWTON_STEPS)
        self.names = [name for name in WEIGHTS if constraints.free(name).size]
        # (K, K, features): the number of each free coefficient, with log Pi as the first feature.
        numbers = constraints.numbering("Pi")[..., None]
        for own in map(constraints.numbering, self.names):
            numbers = np.dstack([numbers, np.where(own >= 0, own + numbers.max() + 1, -1)])
        modes = list(range(len(numbers)))
        is_tied = any(constraints.shared[name].any() for name in self.names)
        self.numbers, self.groups = numbers, [modes] if is_tied else [[mode] for mode in modes]

    def __call__(self, sums: Sums, theta: Parameters) -> None:
        arrays = [getattr(theta, name) for name in self.names]
        weights = np.dstack(arrays)
        for modes in self.groups:
            if self.numbers[modes].max() >= 0:
                self._maximise(
                    modes, [_regression(sums, mode) for mode in modes], theta.Pi, weights
                )
        for array, part in zip(arrays, np.dsplit(weights, [arrays[0].shape[2]]), strict=False):
            array[:] = part

    def _maximise(
        self, modes: list[int], data: list[tuple[Array, Array]], Pi: Array, weights: Array
    ) -> None:
        def assess(Pi: Array, weights: Array) -> tuple[float, list[Array]]:
            fits = [_fit(*own, Pi[i], weights[i]) for i, own in zip(modes, data, strict=True)]
            return sum(objective for objective, _ in fits), [law for _, law in fits]

        objective, laws = assess(Pi, weights)
        for _ in range(self.n_steps):
            change, promise = self._newton(modes, data, laws, Pi)
            if not promise > _LEAST_GAIN:
                return
            for length in 0.5 ** np.arange(20):
                new_Pi, new_weights = Pi.copy(), weights + length * change[..., 1:]
                tilted = tilted_rows(Pi, length * change[..., 0])
                new_Pi[modes] = self.constraints.transition_matrix(tilted)[modes]
                reached, laws = assess(new_Pi, new_weights)
                if reached > objective:
                    break
            else:
                return
            objective, Pi[:], weights[:] = reached, new_Pi, new_weights

    def _newton(
        self, modes: list[int], data: list[tuple[Array, Array]], laws: list[Array], Pi: Array
    ) -> tuple[Array, float]:
        """Return the Newton step for each entry of `numbers`, and its predicted gain."""
        numbers = self.numbers[modes]
        present = np.unique(numbers[numbers >= 0])
        slope, information = np.zeros(len(present)), _DAMPING * np.eye(len(present))
        for mode, (features, masses), law in zip(modes, data, laws, strict=True):
            jacobian = 1.0 * (self.numbers[mode, ..., None] == present)
            # The free entries of a row of Pi divide what the fixed ones leave.
            free = self.numbers[mode, :, 0] >= 0
            if free.any():
                jacobian[free, 0] -= Pi[mode, free] @ jacobian[free, 0] / Pi[mode, free].sum()
            jacobian = jacobian.reshape(-1, len(present))
            total = masses.sum(axis=0)
            slope += ((masses - total * law) @ features.T).ravel() @ jacobian
            information += jacobian.T @ _information(features, total, law) @ jacobian
        solved = np.linalg.solve(information, slope)
        solved /= max(abs(solved).max() / _LONGEST_STEP, 1.0)
        change: Array = np.zeros(self.numbers.shape)
        change[modes] = np.where(numbers >= 0, solved[np.searchsorted(present, numbers)], 0.0)
        return change, float(0.5 * slope @ solved)


def _regression(sums: Sums, mode: int) -> tuple[Array, Array]:
    """Return the features (F, n) and masses (K, n) of the n steps that may follow `mode`."""
    masses = np.maximum(sums.pairs[:, mode].T, 0, order="C")
    rows = np.flatnonzero(masses.sum(axis=0) > 1e-10)
    states = [sums.gate_states[rows - 1, mode].T] if len(sums.gate_states) else []
    features = np.vstack([np.ones(len(rows)), *states, sums.drivers[rows].T])
    return np.ascontiguousarray(features), masses.take(rows, axis=1)


def _fit(features: Array, masses: Array, Pi: Array, weights: Array) -> tuple[float, Array]:
    """Return the expected log probability of the switches out of a mode, and their law (K, n)."""
    odds = np.dot(weights, features[1:]) + np.log(np.where(Pi > 0, Pi, 1.0))[:, None]
    odds -= odds[Pi > 0].max(axis=0)
    odds[Pi == 0] = 0.0
    law = np.exp(odds) * (Pi > 0)[:, None]
    total = law.sum(axis=0)
    return float(np.vdot(masses, odds) - masses.sum(axis=0) @ np.log(total)), law / total


def _information(features: Array, total: Array, law: Array) -> Array:
    """Return the sum over the steps of total (diag(law) - law lawᵀ) ⊗ features featuresᵀ."""
    n, root = len(features), np.sqrt(total)
    rooted = features * root
    spread = law[:, None] * rooted
    flat = spread.reshape(len(law) * n, len(total))
    information = -(flat @ flat.T)
    for mode, own in enumerate(spread @ rooted.T):
        information[mode * n : (mode + 1) * n, mode * n : (mode + 1) * n] += own
    return information
