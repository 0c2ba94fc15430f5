"""A model during the search by the free run, with what its last descent measured."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from jmls.estimation.free_run.mean_run import Recursion, Trajectory
from jmls.estimation.free_run.normal_equations import MeanRun
from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.windows import Record
from jmls.estimation.problem.basis import StateMoments
from jmls.estimation.search.chain import ranked
from jmls.support.checks import Array

_LEAST_VARIANCE = 1e-4  # whitening takes no variance for less than this share of the largest


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model's coefficients as a `vector`, with the results of its last descent.

    In its last run, the states and lags that entered row `index[i]` were `carried[i]`.
    """

    packing: Packing
    vector: Array
    index: np.ndarray
    carried: Array
    anchor: Array | None = None  # the vector that penalties pull toward, if not to equal modes
    keeps_basis: bool = False
    error: float = np.inf  # the mean square of drawn paths' mean, plus a share of their variance
    optimism: float = 0.0  # how much larger the logarithm of the error should be on new data
    # How many mode differences and switching weights the data determine.
    effective_parameters: Array | None = None
    # The ratio of the drawn paths' scatter to that which the linearisation predicts.
    scatter_correction: float = 1.0
    damping: float = 1e-2
    n_iterations: int = 0
    converged: bool = False

    @property
    def score(self) -> float:
        """Minus the logarithm of the error that is expected on new data."""
        return -(float(np.log(self.error + 1e-300)) + self.optimism)

    @property
    def recursion(self) -> Recursion:
        return self.packing.recursion(self.packing.flat(self.vector))

    def trajectory(self, record: Record) -> Trajectory:
        """Return the row-by-row results of the mean run over `record`."""
        mean_run = MeanRun(self.packing.indices, record.rows, self.packing.n_carried)
        mean_run.cost(
            self.recursion, np.zeros((len(self.packing.sources),) * 2), self.starts(record)
        )
        return mean_run.trajectory

    def starts(self, record: Record) -> Array:
        """Return the initial values of each window, (windows, carried).

        They are the record's pinned values where it has any, else those of the last run at that
        row, else the mean over the last run.
        """
        first = record.spans[:, 0]
        at = np.minimum(np.searchsorted(self.index, first), len(self.index) - 1)
        was_run = (self.index[at] == first)[:, None]
        starts = np.where(was_run, self.carried[at], self.carried.mean(axis=0))
        starts[:, starts.shape[1] - record.pinned.shape[1] :] = record.pinned[first]
        return starts

    def restarted(self, packing: Packing, vector: Array) -> "Candidate":
        """Return a candidate with other coefficients, whose runs start from the same values."""
        return Candidate(packing, vector, self.index, self.carried, n_iterations=self.n_iterations)

    def whitened(self) -> "Candidate":
        """Return the candidate with whitened, centred states, as far as the constraints allow."""
        packing, nz = self.packing, self.packing.n_states
        if not (nz and packing.basis.turns):
            return self
        centre = self.carried[:, :nz].mean(axis=0) * packing.basis.shifts
        states = self.carried[:, :nz] - centre
        if not (covariance := states.T @ states / len(states)).trace() > 1e-20:
            return self
        T, shift = StateMoments.about(centre, covariance, _LEAST_VARIANCE).whitening()
        vector = packing.rebased(self.vector, T, shift)
        anchor = None if self.anchor is None else packing.rebased(self.anchor, T, shift)
        carried = np.hstack([states @ T.T, self.carried[:, nz:]])
        return replace(self, vector=vector, anchor=anchor, carried=carried)


def survivors(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Return the candidates that have not overflowed, the best first."""
    return ranked(each for each in candidates if each.error < np.inf)
