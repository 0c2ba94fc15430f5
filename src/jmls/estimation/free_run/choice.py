"""Which of several close fits to trust, judged on inputs that none of them has seen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.drawn_runs import drawn_moments
from jmls.estimation.free_run.record import Record

LOUDER = 1.5
_RUNAWAY = 20.0  # times the largest output of the data
_PATHS = 16


def runs_away(candidate: Candidate, record: Record) -> bool:
    """Whether some drawn path explodes when the inputs swing further than in the data."""
    centre = record.rows.known.mean(axis=0)
    louder = replace(record, known=centre + LOUDER * (record.known - centre))
    starts = candidate.starts(record)
    mean, variance = drawn_moments(candidate.recursion, None, louder.rows, starts, _PATHS, 1)
    return not np.sqrt(mean**2 + variance).max() < _RUNAWAY * abs(record.rows.y).max()


def most_trusted(finalists: Sequence[Candidate], record: Record) -> list[Candidate]:
    """`finalists`, with those that run away put behind any that fit nearly as well."""
    return sorted(finalists, key=lambda each: each.score + 1.0 * runs_away(each, record))
