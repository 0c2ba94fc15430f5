"""θ as an unconstrained vector, and the log-likelihood's gradient with respect to it.

Coefficients are their own coordinates. A covariance is its floor plus L Lᵀ, with the lower
triangle of L as coordinates, and each row of Pi is a softmax. Switching weights are their own
coordinates, and the log of the degrees of freedom is a logistic function between its bounds.
"""

from typing import Protocol

import numpy as np

from jmls.estimation.problem.constraints import DOF_BOUNDS, Constraints
from jmls.estimation.problem.fixed_values import DOF
from jmls.inference.steps.moments import Sums, count_steps
from jmls.inference.steps.parameters import WEIGHTS, Parameters
from jmls.inference.steps.tables import Tables
from jmls.inference.steps.tails import dof_score
from jmls.support.checks import Array

# The largest logit, and the least probability to start from. Drivers can offset far larger logits.
_PLAIN_LIMITS, _DRIVEN_LIMITS = (25.0, 1e-9), (330.0, 1e-140)
_LOG_DOF_RANGE = np.log(DOF_BOUNDS[1] / DOF_BOUNDS[0])


class CovarianceCoordinates(Protocol):
    """A parametrisation of the free entries of Q or R by a lower triangle of coordinates."""

    def of(self, covariances: Array, /) -> Array: ...

    def covariances(self, triangles: Array, /) -> Array: ...

    def gradient(self, triangles: Array, doubled: Array, /) -> Array: ...


class _Root:
    """The Cholesky factor L of Q or R. A fixed entry of the covariance determines that of L."""

    def __init__(self, fixed: Array, floor: Array) -> None:
        self.fixed, self.free = fixed, np.isnan(fixed)
        self.floor = self.free * np.diag(floor)
        self.is_diagonal = not fixed[:, ~np.eye(len(floor), dtype=bool)].any()
        self.is_mixed = bool(self.free.any() and not self.free.all()) and not self.is_diagonal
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
        """Return L Lᵀ plus the floor, and fill in the entries of `L` that fixed values imply.

        The result has NaN where the fixed values cannot be met.
        """
        if self.is_mixed:
            for i, j in self.cells:
                rest = self.fixed[:, i, j] - (L[:, i, :j] * L[:, j, :j]).sum(axis=1)
                implied = (
                    np.sqrt(rest) if i == j else rest / np.where(L[:, j, j], L[:, j, j], np.inf)
                )
                L[:, i, j] = np.where(self.free[:, i, j], L[:, i, j], implied)
        return np.where(self.free, L @ L.mT + self.floor, self.fixed)

    def gradient(self, L: Array, doubled: Array) -> Array:
        """Return the gradient with respect to L, given twice that for the covariance."""
        slope = doubled * L if self.is_diagonal else doubled @ L
        if self.is_mixed:
            for i, j in reversed(self.cells):
                pivot = np.where(L[:, j, j], L[:, j, j], np.inf)
                passed = ~self.free[:, i, j] * slope[..., i, j] / pivot
                slope[..., j, : j + (i > j)] -= passed[..., None] * L[:, i, : j + (i > j)]
                if i > j:
                    slope[..., i, :j] -= passed[..., None] * L[:, j, :j]
        return slope


class Coordinates:
    """The map between θ and the vector. `gradient` refers to the point last unpacked."""

    def __init__(
        self,
        constraints: Constraints,
        floor: Array,
        noise: tuple[CovarianceCoordinates, CovarianceCoordinates] | None = None,
    ) -> None:
        """Set up the map. `noise` replaces the Cholesky factors as coordinates of Q and R."""
        self.constraints = constraints
        values = constraints.values
        self.moves_first_law = False  # whether p1 follows Pi as its stationary law
        self.Q: CovarianceCoordinates
        self.R: CovarianceCoordinates
        self.Q, self.R = noise or (
            _Root(values.Q, np.zeros(len(values.m1))),
            _Root(values.R, floor),
        )
        self.Pi_free = constraints.free("Pi")
        self.Pi_fixed = np.nan_to_num(values.Pi)
        self.Pi_left = np.maximum(1 - self.Pi_fixed.sum(axis=1, keepdims=True), 0)
        self.blocks, self.size = constraints.blocks, constraints.blocks.size
        self.logit_limit, self.least_switch = _DRIVEN_LIMITS if values.is_driven else _PLAIN_LIMITS
        self.dof_is_free = bool(constraints.free(DOF)[0])

    def pack(self, theta: Parameters) -> Array:
        """Return the vector of `theta`, and keep its other entries for later calls of `unpack`."""
        place = np.log(theta.degrees_of_freedom / DOF_BOUNDS[0]) / _LOG_DOF_RANGE
        place = place.clip(1e-4, 1 - 1e-4)
        self.theta = theta
        self.arrays = {name: getattr(theta, name) for name in ("AB", "CD", *WEIGHTS)} | {
            "Pi": np.log(np.maximum(theta.Pi, self.least_switch)),
            "Q": self.Q.of(theta.Q),
            "R": self.R.of(theta.R),
            DOF: np.log(place / (1 - place)),
        }
        return self.blocks.pack(self.arrays)

    def unpack(self, x: Array) -> Parameters:
        arrays = self.arrays = self.blocks.unpack(x, self.arrays)
        weights = np.exp(arrays["Pi"].clip(-self.logit_limit, self.logit_limit)) * self.Pi_free
        self.shares = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
        changed = {name: arrays[name] for name in ("AB", "CD", *WEIGHTS)} | {
            "Pi": self.Pi_fixed + self.Pi_left * self.shares,
            "Q": self.Q.covariances(arrays["Q"]),
            "R": self.R.covariances(arrays["R"]),
        }
        if self.moves_first_law:
            changed["p1"] = self.constraints.first_law(changed["Pi"])
        if self.dof_is_free:
            self.dof_place = 0.5 + 0.5 * np.tanh(arrays[DOF] / 2)
            changed[DOF] = DOF_BOUNDS[0] * np.exp(_LOG_DOF_RANGE * self.dof_place)
        self.theta = self.theta._replace(**changed)
        return self.theta

    def directions(self, AB: Array, CD: Array) -> Array:
        """Return a stack of changes to the coefficients as rows of changes to the vector."""
        return self.blocks.pack({"AB": AB, "CD": CD}, len(AB))

    def gradient(self, sums: Sums, tables: Tables, *, with_priors: bool = True) -> Array:
        """Return the gradient by Fisher's identity, with one row for each block of `sums`.

        The priors' gradient is divided equally among the blocks.
        """
        theta, n_blocks, priors = self.theta, len(sums.counts), self.constraints.priors
        if self.constraints.noise_is_diagonal:
            CD_score, R_score = _diagonal_scores(theta, sums, np.einsum("pkii->pki", tables.W) ** 2)
        else:
            CD_score, R_score = output_scores(
                theta, sums.outputs, sums.counts, tables.W.mT @ tables.W
            )
        counts = sums.gate_score[..., 0] if len(sums.gate_score) else sums.switches[:, :-1]
        if self.moves_first_law:
            counts = counts + self._first_law_counts(sums.switches[:, -1])
        if with_priors and priors.dwell_time:
            counts = counts + priors.switch_counts(theta.Pi, count_steps(sums)) / n_blocks
        if with_priors and priors.shrinkage:
            gram, count = priors.pooled_gram(theta)[None, None, None], np.array(priors.shrinkage)
            pulls = output_scores(theta, gram, count, np.linalg.inv(theta.R).astype(float))
            CD_score, R_score = CD_score + pulls[0] / n_blocks, R_score + pulls[1] / n_blocks
        counts = counts * self.Pi_free
        slopes = {
            "AB": sums.AB_score,
            "CD": CD_score,
            "Pi": counts - counts.sum(axis=-1, keepdims=True) * self.shares,
            "Q": self.Q.gradient(self.arrays["Q"], sums.Q_score),
            "R": self.R.gradient(self.arrays["R"], R_score),
            "state_weights": sums.state_gate_score,
            "driver_weights": sums.gate_score[..., 1:],
            DOF: self._dof_slopes(sums),
        }
        return self.blocks.totals(slopes, n_blocks)

    def prior_curvature(self, n_steps: float) -> Array:
        """Return roughly what the priors add to the diagonal of the information matrix."""
        theta, priors = self.theta, self.constraints.priors
        parts = {name: np.zeros_like(getattr(theta, name)) for name in ("Pi", "CD", "R")}
        if priors.dwell_time:
            counts = priors.switch_counts(theta.Pi, n_steps).sum(axis=1, keepdims=True)
            parts["Pi"] += counts * theta.Pi * (1 - theta.Pi)
        if priors.shrinkage:
            pull = priors.shrinkage * np.einsum("kii->ki", np.linalg.inv(theta.R))[..., None]
            parts["CD"][..., : priors.n_slopes] += pull
            parts["R"] += pull
        return self.blocks.totals(parts)

    def _dof_slopes(self, sums: Sums) -> Array:
        if not self.dof_is_free:
            return np.zeros(len(sums.counts))
        dof, place = self.theta.degrees_of_freedom[0], self.dof_place[0]
        return dof_score(dof, *sums.tails.T) * dof * _LOG_DOF_RANGE * place * (1 - place)

    def _first_law_counts(self, first_modes: Array) -> Array:
        """Return Pi times the gradient of the first modes' stationary log probability."""
        Pi, p1 = self.theta.Pi, self.theta.p1
        shifted = (1 + 1e-12) * np.eye(len(p1)) - Pi + p1
        influence = np.linalg.solve(shifted, (first_modes / np.maximum(p1, 1e-300)).T).T
        return p1[:, None] * Pi * influence[:, None, :]


def output_scores(
    theta: Parameters, grams: Array, counts: Array, precision: Array
) -> tuple[Array, Array]:
    """Return each block's gradient in CD and twice that in R, summed over the patterns."""
    weighted_residual = np.concatenate([-precision @ theta.CD, precision], axis=-1)
    products = weighted_residual @ grams
    R_score = products @ weighted_residual.mT - counts[..., None, None] * precision
    return products[..., : theta.CD.shape[2]].sum(axis=1), R_score.sum(axis=1)


def _diagonal_scores(theta: Parameters, sums: Sums, precisions: Array) -> tuple[Array, Array]:
    """Return `output_scores` for the diagonal of a diagonal R, in time linear in the outputs."""
    (ny, nx), grams = theta.CD.shape[1:], sums.outputs
    products = grams[..., nx:, :nx] - theta.CD @ grams[..., :nx, :nx]
    explained = np.vecdot(theta.CD, grams[..., nx:, :nx] + products)
    squares = np.einsum("...ii->...i", grams)[..., nx:] - explained
    doubled = (precisions * (precisions * squares - sums.counts[..., None])).sum(axis=1)
    return (precisions[..., None] * products).sum(axis=1), doubled[..., None] * np.eye(ny)
