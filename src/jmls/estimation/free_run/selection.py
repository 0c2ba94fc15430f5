"""Choosing among the optima of a search for the free run, and finishing the chosen ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.bands import Bands
from jmls.estimation.free_run.calibration import NoiseCalibration
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.consensus import Consensus, Trial
from jmls.estimation.free_run.descent import descend
from jmls.estimation.free_run.noise import noise_roots
from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.validation import CrossValidation
from jmls.estimation.free_run.windows import Record
from jmls.inference.steps.parameters import Parameters

_FINALISTS = 3  # how many of the search's optima may be tried on all rows


class FinishedModel(NamedTuple):
    """A finished model, with the warnings on its band and its trial on unseen inputs."""

    theta: Parameters
    candidate: Candidate
    notes: list[str]
    trial: Trial


@dataclass(frozen=True, eq=False)
class Selection:
    """The choice among optima that were found on `excerpt`, and get up to `n_steps` on `record`."""

    packing: Packing
    excerpt: Record
    record: Record
    n_steps: int

    def consensus(
        self, rivals: Sequence[Candidate], record: Record, share_seen: float = 1.0
    ) -> Consensus:
        """Return the rivals' consensus. It is empty for a linear model, which has no gate."""
        rivals = rivals if self.packing.n_modes > 1 else []
        if not self.packing.n_states and len(record.after_warmups.spans):
            record = record.after_warmups  # so that runs also start from lags that no fit did
        excerpt = record.excerpt(tuning.UNSEEN_ROWS, np.random.default_rng(0))
        return Consensus(rivals, excerpt, min(share_seen, 1.0))

    def safest(self, record: Record, optima: Sequence[Candidate]) -> Candidate | None:
        """Return the safest of a search's optima, guided by the others; None without any."""
        if not optima:
            return None
        consensus = self.consensus(optima, record)
        return consensus.with_guided(consensus.ranked(optima)[0], record, tuning.GUIDED_STEPS)[0]

    def finalists(self, optima: Sequence[Candidate], consensus: Consensus) -> Iterator[Candidate]:
        """Yield the search's optima after their descents on the record, the safest first."""
        record, n_steps, ranked = self.record, self.n_steps, consensus.ranked(optima)
        if self.excerpt is not record:
            first = min(n_steps, tuning.ROUND // 3)
            ranked = consensus.ranked(descend(each, record, first) for each in ranked[:_FINALISTS])
            n_steps -= first
        for finalist in ranked[:_FINALISTS]:
            if n_steps:
                # If more steps do not improve on it, it had already converged.
                both = replace(finalist, converged=True), descend(finalist, record, n_steps)
                finalist = consensus.ranked(both)[0]
            yield from consensus.with_guided(finalist, record, n_steps)

    def models(
        self,
        finalists: Iterator[Candidate],
        given: Sequence[tuple[Candidate, Parameters]],
        consensus: Consensus,
        calibration: NoiseCalibration,
    ) -> Iterator[tuple[Parameters, Candidate]]:
        """Yield models with noise: the first finalist and those from `given`, then the others."""
        calibrated = partial(calibration.calibrated, may_move=self.n_steps > 0)
        first = [calibrated(finalist, None) for finalist in islice(finalists, 1)]
        first += [calibrated(each, theta) for each, theta in given if each.error < np.inf]
        # The consensus comes from the search, so it would penalise a given start for differing
        # from the search's optima. These models are ranked by their errors instead.
        yield from sorted(first, key=lambda model: -model[1].score)
        yield from (calibrated(finalist, None) for finalist in finalists)


def finished(
    theta: Parameters,
    candidate: Candidate,
    consensus: Consensus,
    calibration: NoiseCalibration,
    validation: CrossValidation | None,
) -> FinishedModel:
    """Calibrate the noise for a forecast's band, and try that model on unseen inputs."""
    notes: list[str] = []
    if validation:
        bands = Bands(candidate, calibration, validation)
        theta = bands.calibrated(theta)
        notes += bands.faults(theta)
    # Noise moves the mean only through a gate.
    roots = noise_roots(candidate.packing, theta) if candidate.packing.feeds_gate else None
    return FinishedModel(theta, candidate, notes, consensus.trial(candidate, roots))
