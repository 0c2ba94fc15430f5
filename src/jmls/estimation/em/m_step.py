"""The M-step that all methods share."""

import math
from functools import cached_property

import numpy as np

from jmls.estimation.em import constrained
from jmls.estimation.em.gate_step import GateStep
from jmls.estimation.em.lemma1 import EMPTY, RESOLUTION, regress
from jmls.estimation.problem.constraints import DOF_BOUNDS, Constraints
from jmls.inference.steps.engine import Engine
from jmls.inference.steps.moments import Sums, count_steps
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.tails import dof_score
from jmls.support.checks import Array

# A transition that one sweep happens to miss must stay possible.
_LEAST_COUNT = 1e-9


class _Equation:
    """One of the model's two regressions, with its constraints."""

    def __init__(
        self, constraints: Constraints, name: str, noise: str, floor: Array, n_alternations: int
    ) -> None:
        self.n_alternations = n_alternations
        free = constraints.free(name)
        self.numbering = constraints.numbering(name)
        self.is_plain = bool(
            (free == free[:, :1]).all() and not (free & constraints.shared[name]).any()
        )
        self.free_columns = free.any(axis=1) & self.is_plain
        self.free_noise = constraints.free(noise)
        self.noise_is_shared = bool(constraints.shared[noise])
        self.noise_is_plain = bool(self.free_noise.all()) and not self.noise_is_shared
        off_diagonal = ~np.eye(len(floor), dtype=bool)
        self.noise_is_diagonal = not getattr(constraints.values, noise)[:, off_diagonal].any()
        self.noise_is_diagonal &= len(floor) > 1
        self.floor = floor
        self.scatters = np.zeros(self.free_noise.shape)

    def maximise(self, grams: Array, counts: Array, coefficients: Array, noise: Array) -> None:
        if self.is_plain:
            self._closed_form(grams, counts, coefficients, noise)
            return
        # The best coefficients now depend on the noise, so alternate between the two.
        for _ in range(self.n_alternations):
            before = noise.copy()
            constrained.update_coefficients(grams, noise, self.numbering, coefficients)
            self._closed_form(grams, counts, coefficients, noise)
            spread = np.sqrt(np.einsum("kii->ki", noise))
            if (abs(noise - before) <= 1e-7 * spread[:, None] * spread[..., None]).all():
                break

    def _closed_form(self, grams: Array, counts: Array, coefficients: Array, noise: Array) -> None:
        settings = self.free_columns, self.floor, self.noise_is_plain
        if regress(grams, counts, *settings, coefficients, noise, self.scatters):
            return
        squares = np.einsum("kii->ki", grams)[:, -len(self.floor) :]
        n_modes = len(counts)
        for modes in [list(range(n_modes))] if self.noise_is_shared else np.c_[:n_modes]:
            count, free = counts[modes].sum(), self.free_noise[modes[0]]
            if count >= EMPTY and free.any():
                floor = np.maximum(self.floor, RESOLUTION * squares[modes].sum(axis=0) / count)
                sample = self.scatters[modes].sum(axis=0) / count
                if self.noise_is_diagonal:
                    best = np.where(free, np.maximum(sample, floor), noise[modes[0]])
                else:
                    best = constrained.best_covariance(sample, free, floor, noise[modes[0]])
                noise[modes] = best


class MStep:
    """The M-step, which maximises the intermediate quantity plus the log prior, in place.

    It leaves p1, m1 and P1 unchanged. Where constraints couple the coefficients to the noise, it
    alternates between the two, and one alternation raises the objective without maximising it.
    """

    def __init__(self, constraints: Constraints, floor: Array, n_alternations: int = 50) -> None:
        self.constraints = constraints
        self.Pi_is_free = bool(constraints.free("Pi").all())
        no_floor = np.full(len(constraints.values.m1), 1e-100)
        self.dynamics = _Equation(constraints, "AB", "Q", no_floor, n_alternations)
        self.outputs = _Equation(constraints, "CD", "R", floor, n_alternations)
        self.gate = GateStep(constraints, n_alternations) if constraints.values.is_driven else None
        self.dof_is_free = bool(constraints.free("degrees_of_freedom")[0])

    @cached_property
    def largest_system(self) -> int:
        """A bound on the size of the matrices that numpy must invert; 0 if Lemma 1 does it all."""
        equations = self.dynamics, self.outputs
        if self.gate is None and all(each.is_plain and each.noise_is_plain for each in equations):
            return 0
        return max(self.constraints.blocks.size, *self.constraints.values.CD.shape)

    def __call__(self, sums: Sums, theta: Parameters) -> None:
        """Update θ in place. `sums` must have been through `fill_in_missing`."""
        switches = sums.switches[0, :-1]
        if len(theta.m1):
            n_moves = switches.sum(axis=0) - sums.waits[0]
            self.dynamics.maximise(sums.dynamics[0], n_moves, theta.AB, theta.Q)
        grams, counts, priors = sums.outputs[0, 0], sums.counts[0, 0], self.constraints.priors
        if priors.shrinkage:
            grams, counts = grams + priors.pooled_gram(theta), counts + priors.shrinkage
        self.outputs.maximise(grams, counts, theta.CD, theta.R)
        if self.dof_is_free:
            theta.degrees_of_freedom[0] = _best_dof(*sums.tails[0])
        if self.gate:
            self.gate(sums, theta)
            return
        # The collapsed smoother's count of a rare switch can be negative.
        weights = np.maximum(switches, 0) + _LEAST_COUNT * (theta.Pi + 1e-3)
        if priors.dwell_time:
            weights = weights + priors.switch_counts(weights, count_steps(sums))
        if self.Pi_is_free:
            np.divide(weights, weights.sum(axis=1, keepdims=True), out=theta.Pi)
        else:
            theta.Pi[:] = self.constraints.transition_matrix(weights)


def _best_dof(count: float, statistic: float) -> float:
    """Return the degrees of freedom at which `dof_score` is zero, by bisection on a log scale."""
    low, high = DOF_BOUNDS
    for _ in range(30):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if dof_score(middle, count, statistic) > 0 else (low, middle)
    return middle


def fill_in_missing(engine: Engine, theta: Parameters) -> None:
    """Merge the output sums of all missing-data patterns into those of the first pattern.

    The missing outputs of a row are treated as latent variables.
    A row with no output at all says nothing about C, D or R, and is left out.
    """
    observed, sums = engine.series.observed, engine.sums
    if len(observed) == 1:
        return
    useful = observed.any(axis=1)
    W, grams, counts = engine.tables.W[useful], sums.outputs[0, useful], sums.counts[0, useful]
    nx = theta.CD.shape[2]
    gain = theta.R @ W.mT @ W  # from the observed residuals to all of them
    expand = np.zeros_like(grams)
    expand[..., :nx, :nx] = np.eye(nx)
    expand[..., nx:, :nx], expand[..., nx:, nx:] = theta.CD - gain @ theta.CD, gain
    filled = expand @ grams @ expand.mT
    filled[..., nx:, nx:] += counts[..., None, None] * (theta.R - gain @ theta.R)
    sums.outputs[0, 0], sums.counts[0, 0] = filled.sum(axis=0), counts.sum(axis=0)
