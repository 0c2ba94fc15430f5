"""One line of the search: a start, and then moves for as long as they lead to better optima."""

from collections.abc import Callable, Collection

import numpy as np

from jmls.estimation.ascent import Ascent, Optimum
from jmls.estimation.moves import Moves
from jmls.estimation.problem import Problem
from jmls.inference.parameters import Parameters

# A smaller gain in log-likelihood is taken for the same optimum, climbed a little further.
_NEW_OPTIMUM = 1.5
_MOST_ROUNDS = 8


class Line:
    """Its course depends on `rng` alone. `tick` is called after each ascent."""

    def __init__(
        self, rng: np.random.Generator, without: Collection[str], tick: Callable[[], None]
    ) -> None:
        self.rng, self.without, self.tick = rng, without, tick
        self.best: Optimum | None = None
        self.n_iterations = 0
        self.trail: list[tuple[int, Parameters]] = []

    @property
    def score(self) -> float:
        return self.best.score if self.best else -np.inf

    def begin(self, problem: Problem) -> None:
        moves = Moves(Ascent(problem, self.without), self.rng)
        starts = [moves.labelled_start] * 2 + [moves.random_start] * (problem.n_states > 0)
        for start in starts:
            self._try(moves.ascent, start())

    def carry_over(self, problem: Problem) -> None:
        """Go on with other rows of the data."""
        if self.best:
            theta, self.best = self.best.theta, None
            self._try(Ascent(problem, self.without), theta, em=False)

    def hop(self, problem: Problem) -> None:
        """Stop when a round's worth of moves in a row has found nothing new."""
        moves = Moves(Ascent(problem, self.without), self.rng)
        n_failures = 0
        for _ in range(_MOST_ROUNDS):
            round_of_moves = moves.round()
            for move in round_of_moves:
                if self.best is None or n_failures >= len(round_of_moves):
                    return
                gain = self._try(moves.ascent, move(self.best))
                n_failures = 0 if gain > _NEW_OPTIMUM else n_failures + 1

    def _try(self, ascent: Ascent, theta: Parameters, em: bool = True) -> float:
        before, start = self.score, ascent.problem.constraints.impose(theta)
        if not self.trail:
            self.trail.append((0, start))
        found = ascent.ascend(start, before, em)
        self.n_iterations, ascent.n_iterations = self.n_iterations + ascent.n_iterations, 0
        self.tick()
        if found is None or found.score <= before:
            return 0.0
        self.best = found
        if found.score > before + _NEW_OPTIMUM and self.n_iterations > self.trail[-1][0]:
            self.trail.append((self.n_iterations, found.theta))
        return found.score - before
