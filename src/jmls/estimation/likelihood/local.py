"""Local optimisation of the likelihood: EM while it is fast, then quasi-Newton steps.

EM's cautious steps settle which mode explains what, where long steps would lock in a poor guess.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jmls.estimation.em.m_step import MStep, fill_in_missing
from jmls.estimation.em.plain import replace_invalid_sums
from jmls.estimation.gradient.quasi_newton import Optimum, QuasiNewton
from jmls.estimation.likelihood import tuning
from jmls.estimation.likelihood.first_step import broad_prior, estimated_prior, has_many_first_steps
from jmls.estimation.problem.basis import StateMoments, whiten
from jmls.estimation.problem.posterior import collapsed_smoother, log_posterior
from jmls.estimation.problem.problem import Problem
from jmls.inference.steps.engine import Breakdown
from jmls.inference.steps.moments import Sums, complete_dynamics
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array

Watch = Callable[[int, Parameters], None]


@dataclass(frozen=True, eq=False)
class ScoredOptimum:
    """A local optimum, with what the moves need to know of it.

    `score` is the objective, less what nearly empty modes gain by fitting their rows exactly.
    """

    theta: Parameters
    score: float
    moments: StateMoments
    masses: Array  # (T, K): about the smoothed mode probabilities


class LocalSearch:
    """Local optimisation on one problem. Not to be shared between threads."""

    def __init__(self, problem: Problem, without: Collection[str] = ()) -> None:
        self.problem, self.without = problem, without
        self.m_step = MStep(problem.constraints, problem.floor, n_alternations=1)
        self.smoother = (
            self.optimiser.filter if problem.n_states else collapsed_smoother(problem.series, 0)
        )
        self.n_iterations = 0

    @cached_property
    def optimiser(self) -> QuasiNewton:
        return QuasiNewton(self.problem)

    @property
    def can_use_bfgs(self) -> bool:
        most = tuning.MOST_BFGS_PARAMETERS
        if not self.problem.n_states:
            most = tuning.MOST_BFGS_PARAMETERS_WITHOUT_STATE
        return self.problem.n_coordinates <= most and "quasi-newton" not in self.without

    @property
    def em_is_slow(self) -> bool:
        """Whether EM converges slowly near the optimum.

        It does with a latent state, which ties the parameters to their old values, and with driven
        switching, whose M-step is only partial.
        """
        return self.problem.n_states > 0 or self.problem.series.is_driven

    def smooth(self, theta: Parameters) -> tuple[float, Sums]:
        """Run the E-step, and return the objective (-inf after a breakdown) and expected sums."""
        objective = log_posterior(self.problem, self.smoother, theta)
        if objective > -np.inf:
            self.smoother.differentiate()
            if not np.isfinite(self.smoother.flat_sums).all():
                objective = -np.inf
        return objective, self.smoother.sums

    def em(
        self,
        start: Parameters,
        n_steps: int,
        tolerance: float,
        watch: Watch | None = None,
        incumbent: float = -np.inf,
    ) -> Optimum:
        """Run EM and return its best iterate, as with the collapsed filter it is not monotone.

        The returned objective is -inf if EM was abandoned because `incumbent` was out of reach.
        """
        theta, best, objectives = start.copy(), Optimum(start, -np.inf), [-np.inf]
        for step in range(n_steps + 1):
            objective, sums = self.smooth(theta)
            if objective > best.objective:
                best = Optimum(theta.copy(), objective)
                if watch:
                    watch(step, theta)
            is_flat = abs(objective - objectives[-1]) < tolerance
            if step >= tuning.GRACE_STEPS:
                pace = (objective - objectives[-3]) / 3
                if incumbent - objective > max(tuning.DISTANT, tuning.HOPELESS_STEPS * pace):
                    best = Optimum(start, -np.inf)
                    break
            if objective == -np.inf or is_flat or step == n_steps:
                break
            objectives.append(objective)
            try:
                if self.problem.init is not None:  # the search's own starts have ample noise
                    replace_invalid_sums(self.smoother, theta)
                theta = self._maximised(sums, theta, theta)
            except (Breakdown, np.linalg.LinAlgError):
                break
        self.n_iterations += step
        return Optimum(best.theta, best.objective, step, is_flat)

    def _maximised(self, sums: Sums, smoothed: Parameters, theta: Parameters) -> Parameters:
        """Run the M-step on `sums`, which were taken at `smoothed`. It overwrites `theta`."""
        problem = self.problem
        if problem.n_states:
            complete_dynamics(smoothed, sums)
        if has_many_first_steps(problem):
            moments = StateMoments.of(sums, problem.offsets)
            prior = estimated_prior(smoothed, sums, moments, problem.constraints)
            theta = theta._replace(p1=prior.p1, m1=prior.m1, P1=prior.P1)
        fill_in_missing(self.smoother, smoothed)
        self.m_step(sums, theta)
        return theta

    def projected(self, unconstrained: Parameters) -> Parameters:
        """Return the θ within the constraints that best explains the states of `unconstrained`."""
        constraints = self.problem.constraints
        theta = constraints.impose(unconstrained)
        objective, sums = self.smooth(unconstrained)
        if objective == -np.inf:
            return theta
        return constraints.impose(self._maximised(sums, unconstrained, theta))

    def em_with_labels(self, start: Parameters, labels: np.ndarray, n_steps: int) -> Parameters:
        """Run EM with `labels` as the modes in the rows where the modes are not known."""
        series = self.problem.series
        guess = labels[:, None] == np.arange(self.problem.n_modes)
        allowed = np.where(series.restricted[:, None], series.allowed, guess)
        # Labels may need a first mode or a transition that the model rules out.
        allowed[series.bounds[:-1]] = series.allowed[series.bounds[:-1]]
        loose = start._replace(Pi=0.99 * start.Pi + 0.01 / len(start.Pi))
        self.smoother.series = series.allowing(allowed)
        try:
            theta = self.em(loose, n_steps, tuning.TOLERANCE).theta
        finally:
            self.smoother.series = series
        return theta._replace(Pi=self.problem.constraints.transition_matrix(theta.Pi))

    def optimise(
        self,
        start: Parameters,
        incumbent: float = -np.inf,
        with_em: bool = True,
        climb: tuning.Climb = tuning.FULL_CLIMB,
    ) -> ScoredOptimum | None:
        """Return the local optimum near `start`, or None after a breakdown.

        The result may also be None if the optimum cannot beat the score `incumbent`.
        """
        uses_bfgs, n_steps = self.can_use_bfgs and self.em_is_slow, tuning.EM_STEPS_WITHOUT_BFGS
        if uses_bfgs:
            n_steps = tuning.EM_STEPS if with_em and "em" not in self.without else 0
        rough = self.em(start, n_steps, tuning.TOLERANCE / 4, incumbent=incumbent)
        found = self.scored(rough.theta) if rough.objective > -np.inf else None
        if found is None or not uses_bfgs:
            return found
        optimum = self.optimiser.maximise(
            found.theta, climb.most_steps, climb.tolerance, incumbent=incumbent
        )
        self.n_iterations += optimum.n_iterations
        return self.scored(optimum.theta) if optimum.objective > incumbent else None

    def scored(self, theta: Parameters) -> ScoredOptimum | None:
        """Score θ, in a standard basis and with a standard prior so that scores are comparable."""
        problem = self.problem
        objective, sums = self.smooth(theta)
        if objective == -np.inf:
            return None
        moments = StateMoments.of(sums, problem.offsets)
        masses = self.smoother.mode_masses.clip(0, 1)
        if problem.n_states:
            if has_many_first_steps(problem):
                theta = estimated_prior(theta, sums, moments, problem.constraints)
            else:
                theta = broad_prior(theta, moments, problem.constraints)
            theta, moments = whiten(theta, moments, problem.constraints)
            objective = log_posterior(self.problem, self.smoother, theta)
        score = objective - _gain_of_empty_modes(theta, masses.sum(axis=0), problem.fewest_steps)
        return ScoredOptimum(theta, score, moments, masses) if np.isfinite(score) else None


def log_noise_variances(theta: Parameters) -> Array:
    """Return each mode's mean log variance of the outputs, given the previous state."""
    C = theta.CD[..., : len(theta.m1)]
    return np.linalg.slogdet(C @ theta.Q @ C.mT + theta.R)[1] / theta.R.shape[1]


def _gain_of_empty_modes(theta: Parameters, occupancy: Array, fewest_steps: int) -> float:
    """Return the log-likelihood that nearly empty modes gain by having unusually little noise."""
    if occupancy.min() >= fewest_steps:
        return 0.0
    log_volumes = 0.5 * theta.R.shape[1] * log_noise_variances(theta)
    sharpness = np.maximum(occupancy @ log_volumes / occupancy.sum() - log_volumes, 0)
    return float((occupancy * sharpness)[occupancy < fewest_steps].sum())
