"""The last optimisation of the likelihood, on all rows: EM, then BFGS, then particles."""

import numpy as np

from jmls.estimation.em.history import History, Recorder
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.gradient.quasi_newton import Optimum
from jmls.estimation.likelihood import tuning
from jmls.estimation.likelihood.first_step import estimated_prior, has_many_first_steps
from jmls.estimation.likelihood.local import LocalSearch
from jmls.estimation.likelihood.refinement import refine_by_particles
from jmls.estimation.problem.basis import StateMoments, whiten
from jmls.estimation.search.multistart import Search
from jmls.inference.steps.parameters import Parameters
from jmls.support.errors import DivergenceError


class FinalOptimisation:
    """The optimisation that takes the search's best θ, or the user's `init`, to convergence.

    Its stages share the search's `n_iterations`. An `init` keeps its basis and its mode labels.
    """

    def __init__(self, search: Search, recorder: Recorder) -> None:
        self.search, self.problem, self.recorder = search, search.problem, recorder
        self.local = LocalSearch(search.problem, search.without)
        self.is_from_init = search.problem.init is not None
        self.n_done = 0

    @property
    def n_left(self) -> int:
        return self.search.n_iterations - self.n_done

    def run(self, start: Parameters) -> Outcome:
        problem, search, recorder = self.problem, self.search, self.recorder
        theta = problem.constraints.impose(start)
        if self.local.smooth(theta)[0] == -np.inf:
            message = "the filter overflows at the start; try another init, or none"
            raise DivergenceError(message, 0, History(problem, recorder.points))
        if self.is_from_init:
            theta = self._em(theta, tuning.EM_STEPS_FROM_INIT, tuning.HANDOVER_GAIN).theta
        optimum = self._converge(self._with_first_law(theta) if search.n_iterations else theta)
        if "particles" not in search.without:
            refined = refine_by_particles(problem, optimum, self.n_left, search.rng, self._watch)
            optimum = self._counted(refined)
        occupancy = self.local.smooth(optimum.theta)[1].switches[0].sum(axis=0)
        recorder.offer(recorder.n_earlier + self.n_done, optimum.theta, is_last=True)
        history = History(problem, recorder.points)
        return Outcome(optimum.theta, history, occupancy, optimum.converged)

    def _converge(self, theta: Parameters) -> Optimum:
        """Return the optimum of the collapsed filter's likelihood, by the cheapest means."""
        problem = self.problem
        if not self.local.can_use_bfgs:
            per_parameter = tuning.EM_TOLERANCE_PER_PARAMETER * problem.n_coordinates
            return self._em(theta, self.n_left, max(tuning.EM_TOLERANCE, per_parameter))
        mean_length = len(problem.rows) / (len(problem.series.bounds) - 1)
        if not self.local.em_is_slow and mean_length >= tuning.ROWS_PER_SEQUENCE_FOR_QUICK_EM:
            optimum = self._em(theta, tuning.QUICK_EM_STEPS, tuning.QUICK_EM_TOLERANCE)
            if optimum.converged:
                return optimum
            theta = optimum.theta
        return self._bfgs(theta)

    def _em(self, theta: Parameters, most_steps: int, tolerance: float) -> Optimum:
        n_steps = min(most_steps, self.n_left)
        return self._counted(self.local.em(theta, n_steps, tolerance, self._watch))

    def _bfgs(self, theta: Parameters) -> Optimum:
        """Maximise by BFGS, which holds the distribution of the first step fixed.

        With many sequences, BFGS and the estimation of that distribution take turns.
        """
        optimiser = self.local.optimiser
        optimiser.tie_first_law(theta)
        optimum = self._counted(optimiser.maximise(theta, self.n_left, watch=self._watch))
        if not has_many_first_steps(self.problem):
            return optimum
        for _ in range(tuning.FIRST_LAW_TURNS):
            theta = self._with_first_law(optimum.theta)
            gain = optimiser.objective(theta) - optimum.objective
            if self.n_left <= 0 or gain < tuning.HANDOVER_GAIN:
                break
            optimum = self._counted(optimiser.maximise(theta, self.n_left, watch=self._watch))
        return optimum

    def _with_first_law(self, start: Parameters) -> Parameters:
        """Return θ with the distribution of the first mode and state estimated.

        The distribution of an `init` is kept if it is likelier.
        """
        problem, (at_start, sums) = self.problem, self.local.smooth(start)
        if at_start == -np.inf:
            return start
        theta, objective, moments = start, at_start, None
        has_several_sequences = len(problem.series.bounds) > 2
        for _ in range(tuning.FIRST_LAW_STEPS if has_several_sequences else 1):
            found = StateMoments.of(sums, problem.offsets)
            candidate = estimated_prior(theta, sums, found, problem.constraints)
            reached, sums = self.local.smooth(candidate)
            # The collapsed smoother's sums can be those of no law, and steps on them run away.
            allowed = tuning.FIRST_LAW_LOSS if theta is start else tuning.HANDOVER_GAIN
            if reached < objective - allowed:
                break
            theta, objective, moments = candidate, reached, found
        if self.is_from_init:
            return start if objective < at_start else theta
        if moments is None or not problem.n_states:
            return theta
        return whiten(theta, moments, problem.constraints)[0]

    def _counted(self, optimum: Optimum) -> Optimum:
        self.n_done += optimum.n_iterations
        return optimum

    def _watch(self, iteration: int, theta: Parameters) -> None:
        """Record an iterate of the current stage."""
        done = self.n_done + iteration
        self.recorder.offer(self.recorder.n_earlier + done, theta)
        self.search.report(1 - 0.98**done if self.is_from_init else 0.99)
