"""One chain of the search: a start, and then moves for as long as they lead to better optima."""

import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from jmls.estimation.likelihood.components import Components
from jmls.estimation.likelihood.free_basis import conforming_starts, with_free_basis
from jmls.estimation.likelihood.local import LocalSearch, ScoredOptimum
from jmls.estimation.likelihood.moves import Move, Moves, first_moves, round_of_moves
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.workers import Workers
from jmls.inference.steps.parameters import Parameters

# A smaller gain in log-likelihood is taken for the same optimum, climbed a little further.
_NEW_OPTIMUM = 1.5
_MOST_ROUNDS = 8


class Subproblem:
    """The rows that some chains search on, with buffers for each thread."""

    def __init__(self, problem: Problem, without: Collection[str]) -> None:
        self.problem, self.without = problem, without
        self._own = threading.local()

    def local(self) -> LocalSearch:
        if not hasattr(self._own, "local"):
            self._own.local = LocalSearch(self.problem, self.without)
        return self._own.local


class SearchChain:
    """Its course depends on `rng` alone. `tick` is called after each local."""

    def __init__(self, rng: np.random.Generator, workers: Workers, tick: Callable[[], None]):
        self.rng, self.workers, self.tick = rng, workers, tick
        self.best: ScoredOptimum | None = None
        self.n_iterations = 0
        self.improvements: list[tuple[int, Parameters]] = []

    @property
    def score(self) -> float:
        return self.best.score if self.best else -np.inf

    def begin(self, subproblem: Subproblem) -> None:
        """Draw starts. If the constraints pin the basis, some come from a search without them."""
        if subproblem.problem.n_states > 1 and (relaxed := with_free_basis(subproblem.problem)):
            scout = SearchChain(self.rng, self.workers, self.tick)
            unpinned = Subproblem(relaxed, subproblem.without)
            scout.begin(unpinned)
            scout.basin_hop(unpinned, at_once=2)
            self.n_iterations += scout.n_iterations
            if scout.best:
                self._apply_moves(
                    subproblem, conforming_starts(subproblem.problem, scout.best, self.rng)
                )
        for start in first_moves(subproblem.problem):
            self._apply_moves(subproblem, [start])

    def transfer(self, subproblem: Subproblem) -> None:
        """Go on with other rows of the data, or with weights that drive the switches."""
        if self.best:
            constraints, theta, self.best = subproblem.problem.constraints, self.best.theta, None
            gains_weights = constraints.values.is_driven and not theta.is_driven
            if gains_weights:
                self.improvements = [
                    (k, constraints.impose(earlier)) for k, earlier in self.improvements
                ]
            self._apply_moves(subproblem, [lambda moves: theta], em=gains_weights)

    def widen(self, subproblem: Subproblem, components: Components) -> None:
        """Go on with all outputs, from their principal components in a free basis."""
        if self.best:
            impose = subproblem.problem.constraints.impose
            self.improvements = [
                (k, impose(components.widened(theta))) for k, theta in self.improvements
            ]
            wide, self.best = replace(self.best, theta=components.widened(self.best.theta)), None
            if with_free_basis(subproblem.problem):
                self._apply_moves(subproblem, conforming_starts(subproblem.problem, wide, self.rng))
            else:
                self._apply_moves(subproblem, [lambda moves: wide.theta])

    def basin_hop(self, subproblem: Subproblem, at_once: int) -> None:
        """Stop when a round's worth of moves in a row has found nothing new."""
        next_round = partial(round_of_moves, subproblem.problem, subproblem.without, self.rng)
        moves = next_round()
        patience = n_left = len(moves)
        for _ in range(_MOST_ROUNDS * patience // at_once + 1):
            if self.best is None or n_left == 0:
                return
            size = min(at_once, n_left)
            moves += next_round() if len(moves) < size else []
            batch, moves = moves[:size], moves[size:]
            n_left = (
                patience if self._apply_moves(subproblem, batch) > _NEW_OPTIMUM else n_left - size
            )

    def _apply_moves(self, subproblem: Subproblem, batch: Sequence[Move], em: bool = True) -> float:
        """Make each move from the best optimum so far, keep the best result, return the gain."""
        before = self.score

        def move_and_optimise(
            task: tuple[Move, np.random.Generator],
        ) -> tuple[Parameters | None, ScoredOptimum | None, int]:
            (move, rng), local = task, subproblem.local()
            local.n_iterations = 0
            start = found = None
            with suppress(np.linalg.LinAlgError):  # a move may lead anywhere
                start = subproblem.problem.constraints.impose(move(Moves(local, rng, self.best)))
                found = local.optimise(start, before, em)
            self.tick()
            return start, found, local.n_iterations

        tasks = list(zip(batch, self.rng.spawn(len(batch)), strict=True))
        for start, found, n_iterations in self.workers.map(move_and_optimise, tasks):
            self.n_iterations += n_iterations
            if start is not None and not self.improvements:
                self.improvements.append((0, start))
            if found and found.score > self.score:
                if found.score > self.score + _NEW_OPTIMUM and n_iterations:
                    self.improvements.append((self.n_iterations, found.theta))
                self.best = found
        return self.score - before
