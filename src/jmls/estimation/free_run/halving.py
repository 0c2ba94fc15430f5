"""Successive halving: optimise many gates from the linear model, and keep the better half."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate, survivors
from jmls.estimation.free_run.descent import descend, step_cost
from jmls.estimation.free_run.gates import KINDS, GateInitialiser
from jmls.estimation.free_run.linear_start import in_every_mode, regression_starts
from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.problem import FreeRunProblem
from jmls.estimation.free_run.windows import Record
from jmls.estimation.search.chain import SearchChain, Subproblem
from jmls.estimation.search.multistart import Search

_FINALISTS = 3  # kept from each batch


class SuccessiveHalving(Subproblem):
    """The subproblem of minimising the free run's error on `record`."""

    n_kept = _FINALISTS * (1 + tuning.MOVE_ROUNDS)

    def __init__(
        self, free_run: FreeRunProblem, packing: Packing, record: Record, search: Search
    ) -> None:
        self.free_run, self.packing, self.record = free_run, packing, record
        self.workers, self.tick = search.workers, search.ticker(60 * search.effort)
        cost = tuning.STEPS_PER_START * step_cost(packing, len(record.index))
        affordable = max(min(work / cost, most) for work, most in tuning.START_BUDGETS)
        self.n_starts = max(math.ceil(search.effort * max(affordable, tuning.FEWEST_STARTS)), 2)
        self.n_moves = math.ceil(self.n_starts / 3) if packing.has_free_gate else 0

    def starts(self, chain: SearchChain) -> Iterator[list[Candidate]]:
        """Yield the best linear model with many gates, or with no gate if all those overflow."""
        regressions = regression_starts(self.free_run.linear_packing(), self.record)
        linear = self._descended(regressions, tuning.LINEAR_STEPS)
        if not linear:
            return
        fixed, rng = self.free_run.problem.constraints.values, chain.rng
        alike = in_every_mode(linear[0], self.packing, fixed)
        if self.packing.has_free_gate:
            n_short = math.ceil(self.n_starts / (3 if self.packing.n_states == 0 else 8))
            starts = self._divided(alike, KINDS, self.n_starts - n_short, rng)
            measured = in_every_mode(regressions[0], self.packing, fixed)
            short = self._divided(measured, KINDS[1:], n_short, rng)
            yield starts + self.workers.map(partial(self._on_short_windows, measured), short)
        if not chain.optima:
            yield [alike]

    def moves(self, chain: SearchChain) -> list[Candidate]:
        """Return the best optimum with new gates. Every fourth move uses the second best."""
        initialisers = [GateInitialiser(candidate, self.record) for candidate in chain.optima[:2]]
        moves = []
        for i in range(self.n_moves):
            gates, kind = initialisers[(i % 4 == 3) % len(initialisers)], chain.rng.choice(KINDS)
            can_reseed = self.packing.n_modes > 2 and i % 3 != 1
            moves.append((gates.reseeded if can_reseed else gates.divided)(kind, chain.rng))
        return moves

    def optimise(self, chain: SearchChain, batch: Sequence[Candidate]) -> list[Candidate]:
        """Halve the batch between descents, and return the last few, nearly converged."""
        candidates, n_steps = self._descended(batch, tuning.ROUND), tuning.ROUND
        while len(candidates) > _FINALISTS + 1:
            candidates = self._descended(candidates[: math.ceil(len(candidates) / 2)], n_steps)
            n_steps = 2 * tuning.ROUND
        return self._descended(candidates[: max(len(candidates) - 1, 2)], 3 * tuning.ROUND)

    def _divided(
        self, start: Candidate, kinds: Sequence[str], count: int, rng: np.random.Generator
    ) -> list[Candidate]:
        gates = GateInitialiser(start, self.record)
        return [gates.divided(kinds[i % len(kinds)], rng) for i in range(count)]

    def _on_short_windows(self, measured: Candidate, start: Candidate) -> Candidate:
        """Return `start` after descents on short windows that restart from the measurements.

        Such windows reveal fast effects, such as friction.
        """
        pinned = np.zeros((len(self.record.y), self.packing.n_carried))
        pinned[measured.index] = measured.carried
        record = replace(self.record, pinned=pinned)
        for length in (tuning.SHORT_WINDOW if self.packing.n_states else 1, tuning.SHORT_WINDOW):
            start = descend(start, record.cut(length), 3 * tuning.ROUND // 2)
        return replace(start, error=np.inf, converged=False, damping=1.0)

    def _descended(self, candidates: Sequence[Candidate], n_steps: int) -> list[Candidate]:
        def task(candidate: Candidate) -> Candidate:
            lower = candidate if candidate.converged else descend(candidate, self.record, n_steps)
            self.tick()
            return lower if lower.score >= candidate.score - tuning.SETBACK else candidate

        return survivors(self.workers.map(task, candidates))
