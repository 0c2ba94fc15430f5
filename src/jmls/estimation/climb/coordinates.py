"""θ as an unconstrained vector, and the log-likelihood's gradient with respect to it.

Coefficients are their own coordinates. A covariance is its floor plus L Lᵀ, with the lower
triangle of L as coordinates, and each row of Pi is a softmax.
"""

import numpy as np

from jmls.estimation.problem.constraints import Constraints
from jmls.inference.steps.moments import Sums
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.tables import Tables
from jmls.support.checks import Array

_LOWEST_LOGIT = -25.0


class _Root:
    """The factor L of Q or R. Where an entry of the covariance is fixed, L's entry follows."""

    def __init__(self, fixed: Array, floor: Array) -> None:
        self.fixed, self.free = fixed, np.isnan(fixed)
        self.floor = self.free * np.diag(floor)
        self.is_mixed = bool(self.free.any() and not self.free.all())
        self.cells = [(i, j) for j in range(len(floor)) for i in range(j, len(floor))]

    def of(self, covariances: Array) -> Array:
        excess, L = covariances - self.floor, np.zeros_like(covariances)
        for j in range(L.shape[1]):
            rest = excess[:, j:, j] - np.einsum("kil,kl->ki", L[:, j:, :j], L[:, j, :j])
            # An exact zero would be a stationary point that the search could not leave.
            least = 1e-10 * covariances[:, j, j] + 1e-14 * self.free[:, j, j]
            pivot = np.sqrt(np.maximum(rest[:, 0], least))
            L[:, j:, j] = rest / np.where(pivot > 0, pivot, np.inf)[:, None]
            L[:, j, j] = pivot
        return L

    def covariances(self, L: Array) -> Array:
        """Completes `L` in place. NaN marks fixed entries that cannot be met."""
        for i, j in self.cells if self.is_mixed else ():
            rest = self.fixed[:, i, j] - (L[:, i, :j] * L[:, j, :j]).sum(axis=1)
            implied = np.sqrt(rest) if i == j else rest / np.where(L[:, j, j], L[:, j, j], np.inf)
            L[:, i, j] = np.where(self.free[:, i, j], L[:, i, j], implied)
        return np.where(self.free, L @ L.mT + self.floor, self.fixed)

    def gradient(self, L: Array, doubled: Array) -> Array:
        """From twice the gradient with respect to the covariance."""
        slope = doubled @ L
        for i, j in reversed(self.cells) if self.is_mixed else ():
            pivot = np.where(L[:, j, j], L[:, j, j], np.inf)
            passed = ~self.free[:, i, j] * slope[..., i, j] / pivot
            slope[..., j, : j + (i > j)] -= passed[..., None] * L[:, i, : j + (i > j)]
            if i > j:
                slope[..., i, :j] -= passed[..., None] * L[:, j, :j]
        return slope


class Coordinates:
    """`pack` and `unpack` convert; `gradient` refers to the point last unpacked."""

    def __init__(self, constraints: Constraints, floor: Array) -> None:
        self.constraints = constraints
        values = constraints.values
        self.moves_first_law = False  # whether p1 follows Pi as its stationary law
        self.Q, self.R = _Root(values.Q, np.zeros(len(values.m1))), _Root(values.R, floor)
        self.Pi_free = constraints.free("Pi")
        self.Pi_fixed = np.nan_to_num(values.Pi)
        self.Pi_left = np.maximum(1 - self.Pi_fixed.sum(axis=1, keepdims=True), 0)
        numberings = [constraints.numbering(name) for name in ("AB", "CD", "Pi")]
        numberings += [constraints.numbering(n, np.tril(constraints.free(n))) for n in ("Q", "R")]
        self.size, pieces = 0, []
        for numbers in numberings:
            pieces.append(np.where(numbers >= 0, numbers + self.size, -1).ravel())
            self.size += int(numbers.max(initial=-1)) + 1
        numbers = np.concatenate(pieces)
        self.cells = np.argsort(numbers, kind="stable")[np.count_nonzero(numbers < 0) :]
        self.numbers = numbers[self.cells]
        self.firsts = np.flatnonzero(np.diff(self.numbers, prepend=-1))
        self.entries = np.zeros(len(numbers))
        parts = np.split(self.entries, np.cumsum([len(piece) for piece in pieces])[:-1])
        self.parts = [part.reshape(n.shape) for part, n in zip(parts, numberings, strict=True)]

    def pack(self, theta: Parameters) -> Array:
        """The vector of `theta`, which also supplies what is not a coordinate."""
        self.theta = theta
        logits = np.log(np.maximum(theta.Pi, 1e-9))
        arrays = theta.AB, theta.CD, logits, self.Q.of(theta.Q), self.R.of(theta.R)
        for part, array in zip(self.parts, arrays, strict=True):
            part[:] = array
        return self.entries[self.cells[self.firsts]]

    def unpack(self, x: Array) -> Parameters:
        self.entries[self.cells] = x[self.numbers]
        AB, CD, logits, Q_root, R_root = self.parts
        weights = np.exp(logits.clip(_LOWEST_LOGIT, -_LOWEST_LOGIT)) * self.Pi_free
        self.shares = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
        Pi = self.Pi_fixed + self.Pi_left * self.shares
        p1 = self.constraints.first_law(Pi) if self.moves_first_law else self.theta.p1
        Q, R = self.Q.covariances(Q_root), self.R.covariances(R_root)
        self.theta = Parameters(AB.copy(), Q, CD.copy(), R, Pi, p1, *self.theta[-2:])
        return self.theta

    def directions(self, AB: Array, CD: Array) -> Array:
        """A stack of changes to the coefficients, as rows of changes to the vector."""
        flat = np.zeros((len(AB), len(self.entries)))
        coefficients = np.hstack([part.reshape(len(AB), -1) for part in (AB, CD)])
        flat[:, : coefficients.shape[1]] = coefficients
        return flat[:, self.cells[self.firsts]]

    def gradient(self, sums: Sums, tables: Tables) -> Array:
        """One row for each block of `sums`, by Fisher's identity."""
        theta, n_blocks = self.theta, len(sums.counts)
        nx = theta.CD.shape[2]
        precision = tables.W.mT @ tables.W
        weighted_residual = np.concatenate([-precision @ theta.CD, precision], axis=-1)
        products = weighted_residual @ sums.outputs
        R_score = products @ weighted_residual.mT - sums.counts[..., None, None] * precision

        counts = sums.switches[:, :-1]
        if self.moves_first_law:
            counts = counts + self._first_law_counts(sums.switches[:, -1])
        counts = counts * self.Pi_free
        slopes = (
            sums.AB_score,
            products[..., :nx].sum(axis=1),
            counts - counts.sum(axis=-1, keepdims=True) * self.shares,
            self.Q.gradient(self.parts[3], sums.Q_score),
            self.R.gradient(self.parts[4], R_score.sum(axis=1)),
        )
        flat = np.concatenate([slope.reshape(n_blocks, -1) for slope in slopes], axis=1)
        if len(self.cells) == self.size:
            return flat[:, self.cells]
        return np.add.reduceat(flat[:, self.cells], self.firsts, axis=1)

    def _first_law_counts(self, first_modes: Array) -> Array:
        """Pi times the gradient of the first modes' log probability under the stationary law."""
        Pi, p1 = self.theta.Pi, self.theta.p1
        shifted = (1 + 1e-12) * np.eye(len(p1)) - Pi + p1
        influence = np.linalg.solve(shifted, (first_modes / np.maximum(p1, 1e-300)).T).T
        return p1[:, None] * Pi * influence[:, None, :]
