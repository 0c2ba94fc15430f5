"""Which of several close fits to trust, judged on inputs that none of them has seen."""

from collections.abc import Iterable, Sequence

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.drawn_runs import drawn_moments
from jmls.estimation.free_run.windows import Record
from jmls.estimation.search.chain import ranked


def runs_away(candidate: Candidate, record: Record) -> bool:
    """Whether some drawn path explodes on larger inputs: the data's own, or their mirror image."""
    centre, starts = record.rows.known.mean(axis=0), candidate.starts(record)
    for factor in (tuning.LOUDER, -tuning.LOUDER):
        rows = record.rows._replace(known=centre + factor * (record.rows.known - centre))
        mean, variance = drawn_moments(
            candidate.recursion, None, rows, starts, tuning.SCORING_PATHS, 1
        )
        if not np.sqrt(mean**2 + variance).max() < tuning.RUNAWAY * abs(rows.y).max():
            return True
    return False


def most_trusted(finalists: Sequence[Candidate], record: Record) -> list[Candidate]:
    """`finalists`, with those that run away put behind any that fit nearly as well."""
    return sorted(
        finalists, key=lambda each: tuning.RUNAWAY_HANDICAP * runs_away(each, record) - each.score
    )


def survivors(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Best first, without those that overflowed."""
    return ranked(each for each in candidates if each.error < np.inf)
