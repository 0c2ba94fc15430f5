"""The collapsed filter's likelihood near a fit, in coordinates that make it nearly quadratic.

BFGS holds a covariance by its factor, whose slope vanishes where a variance is zero. Here the
entries themselves are the coordinates, and the likelihood passes smoothly through that bound.
"""

import numpy as np

from jmls.estimation.gradient.coordinates import Coordinates
from jmls.estimation.gradient.quasi_newton import INSIGNIFICANT_GAIN, QuasiNewton
from jmls.estimation.problem.basis import basis_directions
from jmls.estimation.problem.problem import Problem
from jmls.estimation.uncertainty.surface import FEWEST_SWITCHES, Surface
from jmls.inference.steps.engine import Breakdown
from jmls.inference.steps.parameters import Parameters
from jmls.model.model import Model
from jmls.support.checks import Array
from jmls.support.errors import InputError

# A slope that is left over bends the Hessian along weak directions, so BFGS goes on a little.
_BFGS_STEPS, _STEPS_FROM_AFAR, _TOLERANCE = 30, 300, 1e-3
# Below this share of the process noise, rounding swamps the gradient with respect to R.
_LEAST_MEASUREMENT_NOISE = 1e-2
_MARGIN = 1e-4


class _Entries:
    """A covariance whose coordinates are the entries of its lower triangle."""

    def __init__(self, fixed: Array) -> None:
        self.fixed, self.free = fixed, np.isnan(fixed)

    def of(self, covariances: Array) -> Array:
        return covariances

    def covariances(self, entries: Array) -> Array:
        return np.where(self.free, np.tril(entries) + np.tril(entries, -1).mT, self.fixed)

    def gradient(self, entries: Array, doubled: Array) -> Array:
        return (doubled + doubled.mT) * (0.5 - 0.25 * np.eye(entries.shape[-1]))


class MatrixSurface(Surface):
    """The likelihood over the free entries of the model's matrices.

    Attributes
    ----------
    maximum : Parameters
        θ at the maximum.
    is_noise : (n,) array
        Which coordinates are entries of Q or R.
    """

    def __init__(self, problem: Problem, estimate: Parameters) -> None:
        self.problem, self.optimiser = problem, QuasiNewton(problem)
        self.filter, self.n_blocks = self.optimiser.filter, self.optimiser.n_blocks
        self.optimiser.tie_first_law(estimate)
        objective = self.optimiser.objective(estimate)
        optimum = self.optimiser.maximise(estimate, _BFGS_STEPS, _TOLERANCE)
        if optimum.objective > objective + INSIGNIFICANT_GAIN and not optimum.converged:
            optimum = self.optimiser.maximise(optimum.theta, _STEPS_FROM_AFAR, _TOLERANCE)
        self.maximum, self.rise = optimum.theta, optimum.objective - objective
        if self.optimiser.objective(self.maximum) == -np.inf:
            raise Breakdown("the filter overflows at the estimate")
        switches = self.optimiser.filter.differentiate().switches[0].clip(0)
        self.switches, self.occupancy = switches[:-1], switches.sum(axis=0)

        self.model_at_maximum, values = problem.to_model(self.maximum), problem.constraints.values
        entries = _Entries(values.Q), _Entries(values.R)
        self.coordinates = Coordinates(problem.constraints, problem.floor, entries)
        self.coordinates.moves_first_law = self.optimiser.coordinates.moves_first_law
        marked = self.maximum._replace(Q=np.nan * self.maximum.Q, R=np.nan * self.maximum.R)
        self.is_noise = np.isnan(self.coordinates.pack(marked))
        Q, R = (np.sqrt(v[..., None] * v[..., None, :]) for v in noise_sizes(self.maximum))
        noise = self.coordinates.pack(self.maximum._replace(Q=Q, R=R))
        self.estimate = self.coordinates.pack(self._inside(estimate))
        self.centre = self.coordinates.pack(self._inside(self.maximum))
        self.sizes = np.where(self.is_noise, noise, 1 + abs(self.centre))

    def _inside(self, theta: Parameters) -> Parameters:
        """Return θ with a tiny R and the odds of unseen switches moved off their bounds."""
        constraints, C = self.problem.constraints, theta.CD[..., : len(theta.m1)]
        least = _LEAST_MEASUREMENT_NOISE * C @ theta.Q @ C.mT
        is_low = np.linalg.eigvalsh(theta.R - least)[:, :1, None] < 0
        R = theta.R + is_low * constraints.free("R") * least
        rarest = FEWEST_SWITCHES / (self.switches.sum(axis=1, keepdims=True) + len(R))
        is_unseen = (self.switches < FEWEST_SWITCHES) & constraints.free("Pi")
        is_unseen &= not theta.is_driven  # drivers can make a tiny entry of Pi matter
        return theta._replace(R=R, Pi=np.where(is_unseen, np.maximum(theta.Pi, rarest), theta.Pi))

    def objective(self, x: Array) -> float:
        objective = self.optimiser.objective(self.coordinates.unpack(x))
        if objective == -np.inf:
            raise Breakdown("the filter overflows near the estimate")
        return objective

    def block_slopes(self, n_blocks: int) -> Array:
        return self.coordinates.gradient(self.filter.differentiate(n_blocks), self.filter.tables)

    def model(self, x: Array) -> Model:
        try:
            return self.problem.to_model(self.coordinates.unpack(x))
        except InputError as error:
            raise Breakdown(f"near the estimate, {error}") from None

    def interior(self) -> Array:
        """Return `centre` with a margin on Q, so that small steps keep the covariances valid."""
        theta, constraints = self.coordinates.unpack(self.centre), self.problem.constraints
        Q = theta.Q + _MARGIN * noise_sizes(theta)[0][..., None] * np.eye(len(theta.m1))
        Q = np.where(constraints.free("Q"), (1 - _MARGIN / 2) * Q, theta.Q)
        return self.coordinates.pack(theta._replace(Q=Q))

    def is_at_floor(self) -> np.ndarray:
        is_free = np.einsum("kii->ki", self.problem.constraints.free("R"))
        return (is_free & (noise_sizes(self.maximum)[1] < 2 * self.problem.floor)).any(axis=1)

    def left_out_directions(self) -> Array:
        """Return the directions along which only the state's basis changes."""
        problem = self.problem
        changes = basis_directions(problem.constraints, self.maximum, problem.offsets)
        if not (self.optimiser.holds_basis and len(changes["AB"])):
            return np.zeros((0, len(self.centre)))
        return self.coordinates.directions(changes["AB"], changes["CD"])


def noise_sizes(theta: Parameters) -> tuple[Array, Array]:
    """Return, for each state and each output, about the variance that explains all the noise."""
    nz = len(theta.m1)
    C = theta.CD[..., :nz]
    later = C @ theta.AB[..., :nz]
    outputs = np.einsum("kii->ki", theta.R + C @ theta.Q @ C.mT + later @ theta.Q @ later.mT)
    reach = np.maximum((C**2).sum(axis=2), 1e-2)
    return np.einsum("kii->ki", theta.Q) + (outputs / reach).min(axis=1, keepdims=True), outputs
