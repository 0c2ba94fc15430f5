"""Model choice by agreement between rival fits, on inputs that none of them has seen.

Fits that match the training rows equally well can differ without bound on new inputs, and each of
them errs in its own way. So their median run stands in for the plant where nothing was measured:

    risk = the squared error expected near the training rows
           + the mean squared distance from the median run on the unseen inputs

Of the candidates that the data cannot tell from the best, that of least risk is chosen. It is then
fitted to the median run as well as to the data. A made-up value counts for σ² / (σ² + s²) of a
measured one, where σ² is the best fit's squared error and s² the rivals' scatter about that value.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.descent import descend
from jmls.estimation.free_run.drawn_runs import drawn_moments
from jmls.estimation.free_run.mean_run import Rows
from jmls.estimation.free_run.windows import Record
from jmls.support.checks import Array

_N_KINDS = 4  # the number of ways in which unseen inputs are made
_FEWEST_RIVALS = 3  # with fewer, the median cannot reject one divergent run
_DEVIATION_PER_MEDIAN = 1.5  # about a normal law's standard deviation over its median deviation
_SMOOTHED_ROWS = 25  # so that runs which merely cross do not count as agreeing

_UNSEEN = "when the data's inputs are reordered, mirrored or a little larger"
_EXPLODES = f"the free run explodes {_UNSEEN}"
_DISAGREES = f"equally good fits to the data differ as much as the outputs vary {_UNSEEN}"
_EXPLODES_IF_LOUDER = "the free run explodes on a long record whose inputs swing twice as far"


def unseen_rows(rows: Rows, loudness: float = 1.0) -> Rows:
    """Return rows without outputs, whose inputs are like these but which no fit has seen.

    Each window goes through its inputs four times: louder, reordered, mirrored and mixed.
    `loudness` scales all of that.
    """
    centre = rows.known.mean(axis=0)
    swing = loudness * (rows.known - centre)
    pieces = np.array_split(swing, 10)
    reordered = np.vstack([pieces[3 * place % 10] for place in range(10)])
    mixed = 0.8 * swing + 0.6 * np.roll(swing, len(swing) // 3, axis=0)  # of the same power
    kinds = tuning.LOUDER * swing, tuning.LOUDER * reordered, -swing, mixed
    known = centre + np.vstack([kind[a:b] for a, b in pairwise(rows.bounds) for kind in kinds])
    blank = np.zeros((len(known), rows.y.shape[1]))
    lengths = np.diff(rows.bounds).repeat(_N_KINDS)
    return Rows(known, blank, blank, np.r_[0, np.cumsum(lengths)])


def drifts(record: Record) -> bool:
    """Return whether some output ends far from where it began, as a battery's charge does.

    A longer run on such inputs would take the plant itself out of its range.
    """
    quarters = np.array_split(np.ma.masked_invalid(record.y[record.index]), 4)
    change = abs(quarters[-1].mean(axis=0) - quarters[0].mean(axis=0)).filled(0)
    return bool((change > tuning.DRIFT * np.nanstd(record.y[record.index], axis=0)).any())


class Trial(NamedTuple):
    """How a candidate did on unseen inputs. Trials sort with the safest first."""

    risk: float  # `inf` if it explodes
    expected_error: float
    fault: str  # a description of its failure on those inputs, or ""


class Consensus:
    """The median run of some `rivals`, on unseen inputs that are made from those of `record`.

    Rivals that explode are left out. If too few are left, `median` is None. `share_seen` weights
    the distance in a risk: it is below 1 where the rivals saw only some of the candidates' rows.
    """

    def __init__(
        self, rivals: Sequence[Candidate], record: Record, share_seen: float = 1.0
    ) -> None:
        self._share_seen = share_seen
        self.record, self._unseen = record, unseen_rows(record.rows)
        self._overload = unseen_rows(record.rows, tuning.OVERLOAD)
        if not drifts(record):  # join the windows, since a long run reveals slow divergence
            self._overload = self._overload._replace(bounds=_N_KINDS * record.rows.bounds)
        all_runs = (self._run(rival, self._unseen, None) for rival in rivals)
        runs = [run for run in all_runs if run is not None]
        self.median: Array | None = None
        if len(runs) >= _FEWEST_RIVALS:
            self.median = np.median(runs, axis=0)
            deviations = _DEVIATION_PER_MEDIAN * np.median(abs(runs - self.median), axis=0)
            scatter = uniform_filter1d(deviations**2, _SMOOTHED_ROWS, axis=0).clip(0)
            error = min(rival.error for rival in rivals) + 1e-300
            self._shares = error / (error + scatter)

    def trial(self, candidate: Candidate, noise_roots: Array | None = None) -> Trial:
        """Run the candidate on the unseen inputs, with this noise, and again under overload."""
        expected = float(candidate.error * np.exp(candidate.optimism))
        if (run := self._run(candidate, self._unseen, noise_roots)) is None:
            return Trial(np.inf, expected, _EXPLODES)
        risk, fault = expected, ""
        if self.median is not None:
            distance = float(np.mean((run - self.median) ** 2))
            risk += self._share_seen * distance
            if distance > self.median.var(axis=0).mean():  # a constant would be nearer
                fault = _DISAGREES
        if self._run(candidate, self._overload, noise_roots) is None:
            return Trial(tuning.OVERLOAD_HANDICAP * risk, expected, fault or _EXPLODES_IF_LOUDER)
        return Trial(risk, expected, fault)

    def ranked(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        """Return the candidates that have not overflowed, the safest first.

        Those come first that have no fault, and that the data cannot tell from the best: their
        error is no more than the best one's is expected to be on new data.
        """
        tried = [(each, self.trial(each)) for each in candidates if each.error < np.inf]
        limit = min((trial.expected_error for _, trial in tried), default=np.inf)
        tried.sort(key=lambda pair: (bool(pair[1].fault) or pair[0].error > limit, pair[1]))
        return [candidate for candidate, _ in tried]

    def with_guided(self, candidate: Candidate, record: Record, n_steps: int) -> list[Candidate]:
        """Return the candidate and any refit to `record` plus the median run, the safest first."""
        if self.median is None or not n_steps:
            return [candidate]
        # All made-up rows together count at most as much as those that they were made from.
        weights = np.sqrt(self._shares * len(self.record.index) / len(self.median))
        made_up = self._unseen._replace(y=self.median, weights=weights)
        starts = candidate.starts(self.record).repeat(_N_KINDS, axis=0)
        both = record.with_made_up(made_up, starts[:, starts.shape[1] - record.pinned.shape[1] :])
        start = replace(
            candidate,
            index=np.r_[candidate.index, both.spans[len(record.spans) :, 0]],
            carried=np.vstack([candidate.carried, starts]),
            converged=False,
            damping=1e-2,
        )
        guided = descend(start, both, min(n_steps, tuning.GUIDED_STEPS))
        if guided.error == np.inf:
            return [candidate]
        # Score it on the measured rows alone, as its rivals are scored.
        is_measured = guided.index < len(record.y)
        guided = replace(
            guided,
            index=guided.index[is_measured],
            carried=guided.carried[is_measured],
            optimism=candidate.optimism,
        )
        scored = replace(descend(guided, record, 0), converged=candidate.converged)
        return self.ranked([candidate, scored])

    def _run(self, candidate: Candidate, rows: Rows, noise_roots: Array | None) -> Array | None:
        """Return the mean outputs on these rows, or None if some drawn path explodes."""
        model, starts = candidate.recursion, candidate.starts(self.record)
        starts = starts.repeat((len(rows.bounds) - 1) // len(starts), axis=0)
        mean, variance = drawn_moments(model, noise_roots, rows, starts, tuning.SCORING_PATHS, 1)
        reach = np.sqrt(mean**2 + variance).max()
        return mean if reach < tuning.RUNAWAY * abs(self.record.rows.y).max() else None
