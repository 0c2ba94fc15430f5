"""One line of the search: a start, and then moves for as long as they lead to better optima."""

import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.ascent import Ascent, Optimum
from jmls.estimation.search.components import Components
from jmls.estimation.search.free_basis import conforming_starts, with_free_basis
from jmls.estimation.search.moves import Move, Moves, first_moves, round_of_moves
from jmls.estimation.search.workers import Workers
from jmls.inference.steps.parameters import Parameters

# A smaller gain in log-likelihood is taken for the same optimum, climbed a little further.
_NEW_OPTIMUM = 1.5
_MOST_ROUNDS = 8


class Arena:
    """The rows that some lines search on, with buffers for each thread."""

    def __init__(self, problem: Problem, without: Collection[str]) -> None:
        self.problem, self.without = problem, without
        self._own = threading.local()

    def ascent(self) -> Ascent:
        if not hasattr(self._own, "ascent"):
            self._own.ascent = Ascent(self.problem, self.without)
        return self._own.ascent


class Line:
    """Its course depends on `rng` alone. `tick` is called after each ascent."""

    def __init__(self, rng: np.random.Generator, workers: Workers, tick: Callable[[], None]):
        self.rng, self.workers, self.tick = rng, workers, tick
        self.best: Optimum | None = None
        self.n_iterations = 0
        self.trail: list[tuple[int, Parameters]] = []

    @property
    def score(self) -> float:
        return self.best.score if self.best else -np.inf

    def begin(self, arena: Arena) -> None:
        """Draw starts. If the constraints pin the basis, some come from a search without them."""
        if arena.problem.n_states > 1 and (relaxed := with_free_basis(arena.problem)):
            scout = Line(self.rng, self.workers, self.tick)
            open_arena = Arena(relaxed, arena.without)
            scout.begin(open_arena)
            scout.hop(open_arena, at_once=2)
            self.n_iterations += scout.n_iterations
            if scout.best:
                self._try(arena, conforming_starts(arena.problem, scout.best, self.rng))
        for start in first_moves(arena.problem):
            self._try(arena, [start])

    def carry_over(self, arena: Arena) -> None:
        """Go on with other rows of the data, or with weights that drive the switches."""
        if self.best:
            constraints, theta, self.best = arena.problem.constraints, self.best.theta, None
            gains_weights = constraints.values.is_driven and not theta.is_driven
            if gains_weights:
                self.trail = [(k, constraints.impose(earlier)) for k, earlier in self.trail]
            self._try(arena, [lambda moves: theta], em=gains_weights)

    def widen(self, arena: Arena, components: Components) -> None:
        """Go on with all outputs, from their principal components in a free basis."""
        if self.best:
            impose = arena.problem.constraints.impose
            self.trail = [(k, impose(components.widened(theta))) for k, theta in self.trail]
            wide, self.best = replace(self.best, theta=components.widened(self.best.theta)), None
            if with_free_basis(arena.problem):
                self._try(arena, conforming_starts(arena.problem, wide, self.rng))
            else:
                self._try(arena, [lambda moves: wide.theta])

    def hop(self, arena: Arena, at_once: int) -> None:
        """Stop when a round's worth of moves in a row has found nothing new."""
        next_round = partial(round_of_moves, arena.problem, arena.without, self.rng)
        moves = next_round()
        patience = n_left = len(moves)
        for _ in range(_MOST_ROUNDS * patience // at_once + 1):
            if self.best is None or n_left == 0:
                return
            size = min(at_once, n_left)
            moves += next_round() if len(moves) < size else []
            batch, moves = moves[:size], moves[size:]
            n_left = patience if self._try(arena, batch) > _NEW_OPTIMUM else n_left - size

    def _try(self, arena: Arena, batch: Sequence[Move], em: bool = True) -> float:
        """Make each move from the best optimum so far, keep the best result, return the gain."""
        before = self.score

        def attempt(
            task: tuple[Move, np.random.Generator],
        ) -> tuple[Parameters | None, Optimum | None, int]:
            (move, rng), ascent = task, arena.ascent()
            ascent.n_iterations = 0
            start = found = None
            with suppress(np.linalg.LinAlgError):  # a move may lead anywhere
                start = arena.problem.constraints.impose(move(Moves(ascent, rng, self.best)))
                found = ascent.ascend(start, before, em)
            self.tick()
            return start, found, ascent.n_iterations

        tasks = list(zip(batch, self.rng.spawn(len(batch)), strict=True))
        for start, found, n_iterations in self.workers.map(attempt, tasks):
            self.n_iterations += n_iterations
            if start is not None and not self.trail:
                self.trail.append((0, start))
            if found and found.score > self.score:
                if found.score > self.score + _NEW_OPTIMUM and n_iterations:
                    self.trail.append((self.n_iterations, found.theta))
                self.best = found
        return self.score - before
