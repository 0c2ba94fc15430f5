"""The multistart: it runs waves of search chains until the best agree, and refines the winner."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from jmls.data.spans import Fold
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.chain import Hopping, SearchChain, Subproblem, ranked
from jmls.estimation.search.workers import Workers
from jmls.inference.steps.parameters import Parameters
from jmls.model.features import Feature

# Two chains may agree by chance, or because a wrong optimum is wide. So it takes three to end the
# search at once, and two are enough only after moves on the common rows.
_QUORUM, _QUORUM_AFTER_MOVES = 3, 2


StopRule: TypeAlias = Callable[[Problem, Parameters, float], str | None]
"""A caller's test of whether a search by likelihood is still worth its time.

It gets the best θ so far and the highest log-likelihood that seems within reach. It returns the
reason to stop, which becomes the fit's warning, or else None.
"""


@dataclass(frozen=True, eq=False)
class Search:
    """One run of method "auto": its problem, its settings, its generator and its threads."""

    problem: Problem
    rng: np.random.Generator
    report: Callable[[float], None]
    workers: Workers
    n_iterations: int
    effort: float
    without: tuple[str, ...]
    folds: Sequence[Fold] = ()  # the folds that a search for the free run holds out
    stop_rule: StopRule | None = None

    def ticker(self, n_usual: float) -> Callable[[], None]:
        """Return a function that reports progress, to be called after each local optimisation."""
        ticks = itertools.count(1)
        return lambda: self.report(1 - math.exp(-next(ticks) / n_usual))


class Plan(NamedTuple):
    """The chains, subproblems and stopping rules that an objective gives the multistart."""

    waves: Iterable[Sequence[np.random.Generator]]  # one generator for each chain of each wave
    excerpt: Callable[[np.random.Generator], Subproblem]  # where a chain begins
    common: Subproblem  # where the chains are compared
    on_excerpt: Hopping
    on_common: Hopping
    agreement: float = 0.0  # chains whose scores are this close have found the same optimum
    # Whether further waves would be wasted, given the chains so far.
    is_futile: Callable[[Sequence[SearchChain]], bool] = lambda chains: False
    scatter: float = 0.0  # different optima whose scores are this close are equally good

    @property
    def negligible(self) -> float:
        """The difference in score that is worth neither another wave nor a warning."""
        return max(self.agreement, self.scatter)


class Objective(ABC):
    """What a fit optimises: the likelihood, or the free run's error."""

    unit: str  # of its score, for messages
    remedy = "raise effort, or try fewer modes or states"  # where the starts disagree

    def __init__(self, search: Search) -> None:
        self.search = search

    @abstractmethod
    def plan(self) -> Plan | None:
        """Return the search's plan, or None if no search is needed, as when `init` is given."""

    @abstractmethod
    def finish(self, chains: Sequence[SearchChain]) -> Outcome:
        """Return the estimate on all rows, from the best of the ranked `chains` or from `init`."""


def optimise(objective: Objective) -> Outcome:
    """Run the search, and return the final estimate with any warnings about it.

    Modes that are interchangeable are ordered by occupancy.
    """
    search, plan, notes = objective.search, objective.plan(), []
    chains = [] if plan is None else run_chains(plan, search.workers)
    if plan and len(chains) > 1 and (lead := chains[0].score - chains[1].score) > plan.negligible:
        notes.append(
            f"the best starts disagree: one of {len(chains)} reached this optimum, and the next "
            f"ended {lead:.3g} lower in {objective.unit}, so a better one may exist; "
            f"{objective.remedy}"
        )
    outcome, problem = objective.finish(chains), search.problem
    if not outcome.converged and search.n_iterations:
        start = "these parameters as start" if problem.has_structure else "this model as init"
        notes.append(
            "the last optimisation had not converged when it ended; to go on, fit again with "
            f"{start}"
        )
    are_unnamed = problem.init is None and Feature.KNOWN_MODES not in problem.features
    if are_unnamed and problem.constraints.modes_are_alike:
        outcome = outcome.relabelled(np.argsort(-outcome.occupancy, kind="stable"))
    return replace(outcome, warnings=(*notes, *outcome.warnings))


def run_chains(plan: Plan, workers: Workers) -> list[SearchChain]:
    """Run waves of chains until enough agree on the best optimum. Return all, the best first.

    Moves on the common rows cost several times as much as those on an excerpt. They are made only
    if two waves have not settled the matter.
    """

    def explore(chain: SearchChain) -> None:
        excerpt = plan.excerpt(chain.rng)
        chain.begin(excerpt)
        chain.basin_hop(excerpt, plan.on_excerpt)
        if excerpt is not plan.common:
            chain.transfer(plan.common)

    def n_near_the_best(tolerance: float) -> int:
        return sum(_are_close(chain, chains[0], tolerance) for chain in chains)

    chains: list[SearchChain] = []
    unmoved: list[SearchChain] = []  # those that have had no chance of moves on the common rows
    for number, generators in enumerate(plan.waves):
        wave = list(map(SearchChain, generators))
        # A later wave runs in halves, as the first half often completes the quorum.
        half = math.ceil(len(wave) / 2)
        for group in [wave[:half], wave[half:]] if chains else [wave]:
            workers.side_by_side(explore, group)
            chains, unmoved = ranked(chains + group), unmoved + group
            if n_near_the_best(plan.agreement) >= _QUORUM:
                return chains
        if number > 0 or len(wave) < _QUORUM:
            moved = [chain for chain in chains if chain not in unmoved]
            _continue_on_common_rows(plan, unmoved, moved[:1], workers)
            chains, unmoved = ranked(chains), []
            if n_near_the_best(plan.negligible) >= min(_QUORUM_AFTER_MOVES, len(chains)):
                break
        if plan.is_futile(chains):
            break
    return chains


def _continue_on_common_rows(
    plan: Plan, chains: list[SearchChain], done: list[SearchChain], workers: Workers
) -> None:
    """Make moves from the better half of `chains`, since more rows may reveal a gain.

    A chain is left out if it has the optimum of a better one, or of one that is `done`.
    """
    distinct: list[SearchChain] = []
    for chain in ranked(chains)[: math.ceil(len(chains) / 2)]:
        if not any(_are_close(chain, other, plan.agreement) for other in done + distinct):
            distinct.append(chain)
    workers.side_by_side(lambda chain: chain.basin_hop(plan.common, plan.on_common), distinct)


def _are_close(chain: SearchChain, other: SearchChain, tolerance: float) -> bool:
    """Return whether two chains' scores are within `tolerance`, or neither has an optimum."""
    return not abs(chain.score - other.score) > tolerance
