"""The likelihood on some rows, as a search chain sees it."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from jmls.estimation.likelihood import tuning
from jmls.estimation.likelihood.free_basis import conforming_starts, with_free_basis
from jmls.estimation.likelihood.local import LocalSearch, ScoredOptimum
from jmls.estimation.likelihood.moves import Move, Moves, first_moves, round_of_moves
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.chain import SearchChain, Subproblem
from jmls.estimation.search.multistart import Search
from jmls.inference.steps.parameters import Parameters


class LikelihoodSubproblem(Subproblem):
    """The likelihood that a search chain climbs.

    `problem` is the search's own, an excerpt of it, or a simpler form of either.
    """

    def __init__(
        self,
        problem: Problem,
        search: Search,
        tick: Callable[[], None],
        climb: tuning.Climb = tuning.FULL_CLIMB,
    ) -> None:
        self.problem, self.search, self.tick, self.climb = problem, search, tick, climb
        self._buffers = threading.local()

    def starts(self, chain: SearchChain) -> Iterator[list[Move]]:
        """Yield the batches of starts for a chain.

        If the constraints pin the state's basis, the first batch comes from a search without them.
        """
        if self.problem.n_states > 1 and (relaxed := with_free_basis(self.problem)):
            scout = SearchChain(chain.rng)
            free = LikelihoodSubproblem(relaxed, self.search, self.tick, self.climb)
            scout.begin(free)
            scout.basin_hop(free, tuning.ON_EXCERPT)
            chain.n_iterations += scout.n_iterations
            if scout.optima:
                yield conforming_starts(self.problem, scout.optima[0], chain.rng)
        yield from ([start] for start in first_moves(self.problem))

    def moves(self, chain: SearchChain) -> list[Move]:
        return round_of_moves(self.problem, self.search.without, chain.rng)

    def adopt(self, chain: SearchChain, optima: Sequence[ScoredOptimum]) -> list[ScoredOptimum]:
        """Optimise on this problem from the best of `optima`, which were found on another.

        EM runs again only if the switches are driven here and were not there.
        """
        constraints, theta = self.problem.constraints, optima[0].theta
        gains_weights = constraints.values.is_driven and not theta.is_driven
        if gains_weights:
            chain.iterates = [(k, constraints.impose(earlier)) for k, earlier in chain.iterates]
        return self.optimise(chain, [lambda moves: theta], with_em=gains_weights)

    def optimise(
        self, chain: SearchChain, batch: Sequence[Move], with_em: bool = True
    ) -> list[ScoredOptimum]:
        """Make each move from the chain's best optimum, and return the best result if it gains."""
        incumbent, score = next(iter(chain.optima), None), chain.score

        def move_and_optimise(
            task: tuple[Move, np.random.Generator],
        ) -> tuple[Parameters | None, ScoredOptimum | None, int]:
            (move, rng), local = task, self._local_search()
            local.n_iterations, start, found = 0, None, None
            with suppress(np.linalg.LinAlgError):  # a move may lead anywhere
                start = self.problem.constraints.impose(move(Moves(local, rng, incumbent)))
                found = local.optimise(start, chain.score, with_em, self.climb)
            self.tick()
            return start, found, local.n_iterations

        tasks, better = list(zip(batch, chain.rng.spawn(len(batch)), strict=True)), []
        for start, found, n_iterations in self.search.workers.map(move_and_optimise, tasks):
            chain.n_iterations += n_iterations
            if start is not None and not chain.iterates:
                chain.iterates.append((0, start))
            if found and found.score > score:
                if found.score > score + tuning.ON_EXCERPT.least_gain and n_iterations:
                    chain.iterates.append((chain.n_iterations, found.theta))
                better, score = [found], found.score
        return better

    def _local_search(self) -> LocalSearch:
        """Return the calling thread's own `LocalSearch`."""
        if not hasattr(self._buffers, "local"):
            self._buffers.local = LocalSearch(self.problem, self.search.without)
        return self._buffers.local
