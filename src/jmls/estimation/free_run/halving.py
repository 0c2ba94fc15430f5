"""Many gates descend from the linear model, and the better half goes on, again and again."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.descent import ROUND, descend
from jmls.estimation.free_run.gates import KINDS, GateInitialiser
from jmls.estimation.free_run.linear_start import in_every_mode, regression_starts
from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.windows import Record
from jmls.estimation.search.workers import Workers

_LINEAR_STEPS = 30
_SHORT_WINDOW = 8
# So much work, as `step_cost` counts it, buys up to so many starts, at an effort of 1.
_BUDGETS = ((7.0, 32), (16.0, 10))
_FEWEST_STARTS = 4
_STEPS_PER_START = 45  # about, with the halvings and the moves
_MOVE_WAVES = 2
_SETBACK = 0.1  # the most that a descent may raise the score, which it does not see, and be kept


def step_cost(packing: Packing, n_rows: int) -> float:
    """About the seconds of a step on one core. The clock itself would make results differ."""
    n_live, n_all = len(packing.live), packing.n_gates * (packing.n_carried + 1)
    per_row = 400 + n_live * (15 + 0.25 * n_all**2 + 0.04 * n_live * packing.n_outputs)
    return 1e-9 * (1e6 + 0.5 * n_live**3 + n_rows * per_row)


class SuccessiveHalving:
    def __init__(
        self, record: Record, workers: Workers, rng: np.random.Generator, tick: Callable[[], None]
    ) -> None:
        self.record, self.workers, self.rng, self.tick = record, workers, rng, tick

    def run(self, linear_packing: Packing, packing: Packing, effort: float) -> list[Candidate]:
        """The candidates that went furthest, best first."""
        regressions = regression_starts(linear_packing, self.record)
        linear = self._descended(regressions, _LINEAR_STEPS)
        if not linear:
            return []
        alike = in_every_mode(linear[0], packing)
        if not (packing.numbers.gates >= 0).any():
            return self._descended([alike], 3 * _LINEAR_STEPS)

        cost = _STEPS_PER_START * step_cost(packing, len(self.record.index))
        affordable = max(_FEWEST_STARTS, *(min(work / cost, most) for work, most in _BUDGETS))
        n_starts = max(math.ceil(effort * affordable), 2)
        n_short = math.ceil(n_starts / (3 if packing.n_states == 0 else 8))
        starts = self._divided(alike, KINDS, n_starts - n_short)
        measured = in_every_mode(regressions[0], packing)
        short = self._divided(measured, KINDS[1:], n_short)
        starts += self.workers.map(partial(self._through_short_windows, measured), short)
        finalists = self._halved(starts)
        for _ in range(_MOVE_WAVES if finalists else 0):
            moves = self._moves(finalists, math.ceil(n_starts / 3))
            finalists = ranked(finalists + self._halved(moves))
        return finalists or self._descended([alike], _LINEAR_STEPS)

    def _divided(self, start: Candidate, kinds: Sequence[str], count: int) -> list[Candidate]:
        initialiser = GateInitialiser(start, self.record)
        return [initialiser.divided(kinds[i % len(kinds)], self.rng) for i in range(count)]

    def _moves(self, finalists: Sequence[Candidate], count: int) -> list[Candidate]:
        initialisers = [GateInitialiser(candidate, self.record) for candidate in finalists[:2]]
        moves = []
        for i in range(count):
            initialiser, kind = (
                initialisers[(i % 4 == 3) % len(initialisers)],
                self.rng.choice(KINDS),
            )
            can_reseed = initialiser.candidate.packing.n_modes > 2 and i % 3 != 1
            moves.append(
                (initialiser.reseeded if can_reseed else initialiser.divided)(kind, self.rng)
            )
        return moves

    def _through_short_windows(self, measured: Candidate, start: Candidate) -> Candidate:
        """Restarts from the measurements show friction and the like, which a long run blurs."""
        pinned = np.zeros((len(self.record.y), measured.packing.n_carried))
        pinned[measured.index] = measured.carried
        record = replace(self.record, pinned=pinned)
        lengths = (_SHORT_WINDOW,) * 2 if measured.packing.n_states else (1, _SHORT_WINDOW)
        for length in lengths:
            start = descend(start, record.cut(length), ROUND + ROUND // 2)
        return replace(start, error=np.inf, converged=False, damping=1.0)

    def _halved(self, candidates: list[Candidate]) -> list[Candidate]:
        """The last few, taken near their optima."""
        candidates = self._descended(candidates, ROUND)
        n_steps = ROUND
        while len(candidates) > 4:
            candidates = self._descended(candidates[: math.ceil(len(candidates) / 2)], n_steps)
            n_steps = 2 * ROUND
        return self._descended(candidates[: max(len(candidates) - 1, 2)], 3 * ROUND)

    def _descended(self, candidates: Sequence[Candidate], n_steps: int) -> list[Candidate]:
        def task(candidate: Candidate) -> Candidate:
            lower = candidate if candidate.converged else descend(candidate, self.record, n_steps)
            self.tick()
            return lower if lower.score <= candidate.score + _SETBACK else candidate

        return ranked(self.workers.map(task, candidates))


def ranked(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Best first, without those that overflowed."""
    return sorted((each for each in candidates if each.error < np.inf), key=lambda c: c.score)
