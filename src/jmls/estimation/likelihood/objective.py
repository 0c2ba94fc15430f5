"""`focus="prediction"`: the likelihood as the multistart's objective.

Restarts alone reach the best optimum of the paper's second example once in ten, so chains make
moves. They climb by the collapsed filter, since particle EM has no likelihood to compare them by.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jmls.estimation.em.history import History, Recorder
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.likelihood import tuning
from jmls.estimation.likelihood.components import Components
from jmls.estimation.likelihood.final import FinalOptimisation
from jmls.estimation.likelihood.first_step import has_many_first_steps
from jmls.estimation.likelihood.free_basis import conforming_starts, with_free_basis
from jmls.estimation.likelihood.measured_state import MeasuredState
from jmls.estimation.likelihood.moves import Move, random_start
from jmls.estimation.likelihood.refinement import best_by_finer_filter
from jmls.estimation.likelihood.subproblem import LikelihoodSubproblem
from jmls.estimation.likelihood.undriven import undriven
from jmls.estimation.problem.posterior import collapsed_smoother
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.chain import SearchChain
from jmls.estimation.search.excerpts import draw_excerpt, excerpt_length
from jmls.estimation.search.multistart import Objective, Plan, Search, StopRule, optimise
from jmls.estimation.search.workers import Workers
from jmls.support.errors import DivergenceError, InputError


class LikelihoodObjective(Objective):
    """The collapsed filter's log-likelihood, plus the log of any priors."""

    unit = "log-likelihood"

    def __init__(self, search: Search) -> None:
        problem, n_chains = search.problem, tuning.CHAINS_PER_WAVE * search.effort
        is_plain = not (problem.n_states or problem.series.is_driven)
        if is_plain and problem.n_coordinates < tuning.FEWEST_THREADED_PARAMETERS:
            search = replace(search, workers=Workers(1))
            if problem.constraints.priors.dwell_time:
                n_chains *= np.clip(_affordable_waves(problem), 1, tuning.MOST_CHAINS_FACTOR)
        super().__init__(search)
        self.components = Components.of(problem) if problem.init is None else None
        self.n_chains = math.ceil(n_chains)
        self.reason_to_stop: str | None = None
        self.shortcut: SearchChain | None = None  # a chain that has made the search needless
        self.tick = search.ticker(8 * self.n_chains * problem.n_modes)

    def plan(self) -> Plan | None:
        """Return the plan of the search, or None if no search is needed.

        Each chain has its own excerpt. With many outputs, all chains see their principal
        components.
        """
        search, problem = self.search, self.search.problem
        if problem.init is not None:
            return None
        if "measured-state" not in search.without:
            self.shortcut = self._from_measured_state()
        if self.shortcut:
            return None
        narrowed = self.components.narrowed if self.components else lambda problem: problem
        seen = narrowed(problem)
        n_values = tuning.EXCERPT_VALUES_PER_PARAMETER * seen.n_coordinates
        n_rows = excerpt_length(seen.series.is_seen, n_values, tuning.EXCERPT_ROWS)
        rows = _excerpt(problem, tuning.EXCERPTS_IN_COMMON_ROWS * n_rows, search.rng)
        common = self._subproblem(narrowed(rows))

        def own_excerpt(rng: np.random.Generator) -> LikelihoodSubproblem:
            excerpt = _excerpt(problem, n_rows, rng)
            is_whole = excerpt is problem or "excerpts" in search.without
            early = undriven(common.problem if is_whole else narrowed(excerpt))
            if early is common.problem:
                return common
            return self._subproblem(early, tuning.BRIEF_CLIMB)

        n_waves = int(np.clip(_affordable_waves(rows), *tuning.WAVES))
        waves = (search.rng.spawn(self.n_chains) for _ in range(n_waves))
        hopping = tuning.ON_EXCERPT, tuning.ON_COMMON_ROWS

        def is_futile(chains: Sequence[SearchChain]) -> bool:
            if search.stop_rule and not self.components:
                self.reason_to_stop = _ask(search.stop_rule, problem, chains, rows)
            return self.reason_to_stop is not None

        return Plan(
            waves, own_excerpt, common, *hopping, tuning.AGREEMENT, is_futile, _scatter(seen)
        )

    def finish(self, chains: Sequence[SearchChain]) -> Outcome:
        search, problem, clock = self.search, self.search.problem, self.search.workers.cpu_seconds
        if problem.init is not None:
            return FinalOptimisation(search, Recorder(problem.init, clock)).run(problem.init)
        if self.shortcut:
            chains = [self.shortcut]
        elif self.components and chains[0].optima:
            chains = [self._on_all_outputs(chains[0], self.components)]
        chains = [chain for chain in chains if chain.optima]
        if not chains:
            start = problem.constraints.impose(random_start(problem, search.rng))
            message = "the filter overflowed from every start; check the values in fixed"
            raise DivergenceError(message, 0, History(problem, [(0, 0.0, start)]))
        optima = [chain.optima[0].theta for chain in chains]
        if self.reason_to_stop:
            search = replace(search, without=(*search.without, "particles"))
        best = 0 if "particles" in search.without else best_by_finer_filter(search, optima)
        (_, start), *iterates = chains[best].iterates
        recorder = Recorder(start, clock)
        recorder.resume(iterates, chains[best].n_iterations)
        outcome = FinalOptimisation(search, recorder).run(optima[best])
        return replace(outcome, warnings=(self.reason_to_stop,)) if self.reason_to_stop else outcome

    def _from_measured_state(self) -> SearchChain | None:
        """Return the optimum that the outputs' factors lead to, if there is evidence for it.

        The starts of the factors' own search must agree, and the full model must keep their modes.
        """
        search, problem = self.search, self.search.problem
        if (measured := MeasuredState.of(problem)) is None:
            return None
        own_rng, chain_rng = search.rng.spawn(2)
        try:
            simple = measured.autoregression()
            quiet = replace(search, report=lambda share: None, stop_rule=None)
            found = optimise(LikelihoodObjective(replace(quiet, problem=simple, rng=own_rng)))
        except (InputError, DivergenceError):
            return None
        if found.warnings:
            return None
        smoother = collapsed_smoother(simple.series, 0)
        smoother.log_likelihood(found.theta)
        smoother.differentiate()
        chain, start = SearchChain(chain_rng), measured.start(smoother.mode_masses, found.theta.Pi)
        chain.advance(self._subproblem(problem), [lambda moves: start])
        if not chain.optima:
            return None
        before, after = (
            each.argmax(axis=1) for each in (smoother.mode_masses, chain.optima[0].masses)
        )
        is_kept = np.mean(before == after) >= tuning.MEASURED_STATE_AGREEMENT
        n_steps = np.bincount(after, minlength=problem.n_modes)
        return chain if is_kept and n_steps.min() >= simple.fewest_steps else None

    def _subproblem(
        self, problem: Problem, climb: tuning.Climb = tuning.FULL_CLIMB
    ) -> LikelihoodSubproblem:
        return LikelihoodSubproblem(problem, self.search, self.tick, climb)

    def _on_all_outputs(self, chain: SearchChain, components: Components) -> SearchChain:
        """Carry a chain over from the principal components to the whole problem."""
        problem, best = self.search.problem, chain.optima[0]
        impose, wide = problem.constraints.impose, components.widened(best.theta)
        chain.iterates = [(k, impose(components.widened(theta))) for k, theta in chain.iterates]
        starts: list[Move] = [lambda moves: wide]
        if with_free_basis(problem):
            starts = conforming_starts(problem, replace(best, theta=wide), chain.rng)
        chain.optima.clear()
        chain.advance(self._subproblem(problem), starts)
        return chain


def _ask(
    stop_rule: StopRule, problem: Problem, chains: Sequence[SearchChain], rows: Problem
) -> str | None:
    """Return the stop rule's reason to end the search, or None to go on.

    The rule is told the best likelihood that seems within reach, judged by the spread of the
    chains' scores on `rows`.
    """
    spread = (chains[0].score - chains[-1].score) * len(problem.rows) / len(rows.rows)
    if not np.isfinite(spread):
        return None
    theta = chains[0].optima[0].theta
    smoother = collapsed_smoother(problem.series, problem.n_states)
    best = smoother.log_likelihood(theta) + problem.log_jacobian
    return stop_rule(problem, theta, best + tuning.REACH_IN_SPREADS * spread)


def _scatter(problem: Problem) -> float:
    """Return the difference in log-likelihood within which two different optima are equally good.

    What n parameters gain by fitting the noise has a standard deviation of sqrt(n / 2). A model
    with spare modes has many optima that differ only in that.
    """
    return math.sqrt(problem.n_coordinates / 2)


def _affordable_waves(problem: Problem) -> float:
    cost = (len(problem.rows) + tuning.EXCERPT_ROWS) * problem.n_modes**2
    if problem.series.state_driven:
        cost *= tuning.STATE_GATE_COST
    return tuning.WAVE_BUDGET / cost


def _excerpt(problem: Problem, n_rows: int, rng: np.random.Generator) -> Problem:
    """Return a random excerpt of about `n_rows` rows, or `problem` if it is hardly longer."""
    firsts = problem.series.bounds if has_many_first_steps(problem) else None
    spans = draw_excerpt(problem.series.is_seen, n_rows, rng, firsts)
    return problem if spans is None else problem.excerpt(spans)
