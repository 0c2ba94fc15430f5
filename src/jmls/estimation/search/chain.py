"""Basin hopping: a start, and then moves from the best optimum for as long as they gain."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jmls.inference.steps.parameters import Parameters

Optimum = Any  # whatever a subproblem's local optimisation ends with; its `score` is to be high
Move = Any  # whatever it can optimise from


class Hopping(NamedTuple):
    """The settings of a chain's basin hopping."""

    batch_size: int  # the number of moves that are made in parallel from the same optimum
    most_rounds: int
    least_gain: float  # a smaller gain counts as the same optimum, approached more closely


class Subproblem(ABC):
    """An objective on some rows of the data, with the ways to start, move and optimise there."""

    n_kept = 1  # how many optima a chain keeps

    @abstractmethod
    def starts(self, chain: "SearchChain") -> Iterable[Sequence[Move]]:
        """Yield batches of starts. Each is optimised before the next is asked for."""

    @abstractmethod
    def moves(self, chain: "SearchChain") -> list[Move]:
        """Return one round of moves from the chain's optima."""

    @abstractmethod
    def optimise(self, chain: "SearchChain", batch: Sequence[Move]) -> Sequence[Optimum]:
        """Return the local optima that the batch leads to. Hopeless ones may be left out."""

    def adopt(self, chain: "SearchChain", optima: Sequence[Optimum]) -> Sequence[Optimum]:
        """Return the local optima that are reached from the optima of another subproblem."""
        return self.optimise(chain, optima)


class SearchChain:
    """A sequence of ever better optima. Its course depends on `rng` alone, and not on threads.

    `n_iterations` and `iterates` are for the fit's history, and subproblems add to them.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.optima: list[Optimum] = []  # best first
        self.n_iterations = 0
        self.iterates: list[tuple[int, Parameters]] = []

    @property
    def score(self) -> float:
        return self.optima[0].score if self.optima else -np.inf

    def begin(self, subproblem: Subproblem) -> None:
        for batch in subproblem.starts(self):
            self.advance(subproblem, batch)

    def transfer(self, subproblem: Subproblem) -> None:
        """Move the chain to another subproblem, and optimise and score its optima again there."""
        optima, self.optima = self.optima, []
        if optima:
            self.optima = ranked(subproblem.adopt(self, optima))

    def basin_hop(self, subproblem: Subproblem, hopping: Hopping) -> None:
        """Make moves until a round's worth of them in a row has found nothing new."""
        moves = subproblem.moves(self) if self.optima and hopping.most_rounds else []
        patience = n_left = len(moves)
        budget = hopping.most_rounds * patience
        while n_left and budget > 0:
            size, before = min(hopping.batch_size, n_left), self.score
            moves += subproblem.moves(self) if len(moves) < size else []
            if not moves:
                return
            batch, moves, budget = moves[:size], moves[size:], budget - size
            self.advance(subproblem, batch)
            n_left = patience if self.score - before > hopping.least_gain else n_left - size

    def advance(self, subproblem: Subproblem, batch: Sequence[Move]) -> None:
        """Optimise from each start or move, and keep the best optima."""
        found = subproblem.optimise(self, batch)
        self.optima = ranked([*self.optima, *found])[: subproblem.n_kept]


def ranked(scored: Iterable[Any]) -> list[Any]:
    """Return the optima or chains sorted by score, the best first."""
    return sorted(scored, key=lambda each: -each.score)
