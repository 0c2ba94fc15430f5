"""A filter over mode paths with a Kalman filter along each, and with no proposal.

Each path branches into every mode, and the branches are then reduced to a limited number, the
"room". By default similar branches are merged, which is deterministic. With `n_particles` it is
Fearnhead and Clifford's particle filter instead, whose likelihood estimate is unbiased.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from jmls.compiler.lanes import new_stream
from jmls.inference.filters.branches import (
    empty_branches,
    empty_components,
    empty_mixtures,
)
from jmls.inference.filters.forward import FilterState, Outputs, empty_lattice, run_filter
from jmls.inference.filters.reduction import SPARE_ROOM, Limits, Merger
from jmls.inference.steps.engine import Engine
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.series import Series
from jmls.model.chain import cumulative
from jmls.model.equations import square_root

_POOLED_STEPS = 100
_ROOM_FOR_EACH_MODE = 8
_TOLERANCE, _FINE_TOLERANCE, _COARSENING = 1e-8, 1e-11, 1e3
_HARMFUL = 1e-3
_HARMLESS_ERROR = 0.05


def all_paths_fit(series: Series, room: int) -> bool:
    """Return whether no sequence has more mode paths than `room`, so that a filter is exact."""
    choices = np.log(series.allowed @ np.ones(series.allowed.shape[1]))
    choices[series.bounds[1:] - 1] = 0  # the last step's branches need no room
    return bool(np.add.reduceat(choices, series.bounds[:-1]).max() <= math.log(room) + 1e-9)


def default_limits(n_modes: int) -> Limits:
    return Limits(max(min(_ROOM_FOR_EACH_MODE * n_modes, 32), 2 * n_modes), _TOLERANCE, _HARMFUL)


class DiscreteFilter(Engine):
    """The filter over mode paths, which merges or resamples its branches.

    `run` fills `log_densities`, and with `moments` also `predicted` and `filtered`.
    """

    def __init__(
        self,
        series: Series,
        n_states: int,
        n_particles: int | None = None,
        *,
        moments: bool = False,
    ) -> None:
        (n_steps, n_modes), nz = series.allowed.shape, n_states
        self.resamples = n_particles is not None
        n_parents = n_particles or max(default_limits(n_modes).room, SPARE_ROOM)
        self.keeps_all_paths = all_paths_fit(series, n_parents)
        uses_all_room = self.resamples or self.keeps_all_paths
        self.limits = Limits(n_parents) if uses_all_room else default_limits(n_modes)
        most, rows = n_parents * n_modes, n_steps * moments
        n_bytes = 8 * (2 * most + 4 * rows * n_modes) * (4 + nz + nz**2)
        super().__init__(series, nz, many_passes=False, extra_bytes=n_bytes)
        self.work = FilterState(
            empty_branches(n_parents, n_modes, nz),
            Merger(empty_components(most, nz), np.zeros(most, np.int64), np.zeros(1)),
            counts=np.zeros(2, np.int64),
            stream=np.zeros(int(self.resamples), np.uint64),
        )
        self.predicted, self.filtered = (empty_mixtures(rows, n_modes, nz) for _ in range(2))
        self.log_densities = np.zeros(n_steps)
        self.lattice = empty_lattice(0, 0, n_modes, nz)

    @property
    def outputs(self) -> Outputs:
        return Outputs(self.log_densities, self.predicted, self.filtered, self.lattice)

    def run_span(self, start: int, stop: int) -> int:
        """Filter from `start` to `stop`, after `load`, and return the result of `run_filter`."""
        return run_filter(*self.kernel_inputs, (start, stop), self.limits, self.work, self.outputs)

    def run(self, theta: Parameters, rng: np.random.Generator) -> float:
        """Filter the whole series and return the log-likelihood, or -inf after an overflow."""
        self.load(theta)
        if self.resamples:
            self.work.stream[:] = new_stream(rng)
        for array in (*self.predicted, *self.filtered):
            array.fill(0.0)
        if self.run_span(0, self.n_steps) < 0:
            return -math.inf
        return float(self.log_densities.sum())

    def run_by_block(self, theta: Parameters, rng: np.random.Generator) -> np.ndarray:
        """Run the filter and return the log density of each block of steps, for `pool_runs`."""
        return self._by_block(is_finite=self.run(theta, rng) > -math.inf)

    def _by_block(self, *, is_finite: bool) -> np.ndarray:
        bounds = self.series.bounds
        starts = np.concatenate([np.arange(*ends, _POOLED_STEPS) for ends in pairwise(bounds)])
        return (
            np.add.reduceat(self.log_densities, starts)
            if is_finite
            else np.full(len(starts), -math.inf)
        )

    def run_with_drawn_states(self, theta: Parameters, rng: np.random.Generator) -> np.ndarray:
        """Run as `run_by_block` does, replacing each particle's Gaussian by a draw at each step.

        State-driven switching is then exact, and Student-t noise is approximated one step at a
        time.
        """
        self.load(theta)
        n, kept = self.limits.room, self.work.merger.merged
        for t in range(self.n_steps):
            if self.run_span(t, t + 1) < 0:
                return self._by_block(is_finite=False)
            weights, modes, means, covariances = self.final_branches()
            chosen = np.searchsorted(
                cumulative(weights), (np.arange(n) + rng.random()) / n, "right"
            )
            noise = rng.standard_normal((n, means.shape[1]))
            kept.means[:n] = means[chosen] + np.matvec(square_root(covariances[chosen]), noise)
            kept.weights[:n], kept.modes[:n], kept.covariances[:n] = 1 / n, modes[chosen], 0.0
            self.work.counts[0] = n
        return self._by_block(is_finite=True)

    def run_with_error(self, theta: Parameters, rng: np.random.Generator) -> tuple[float, float]:
        """Return the merging filter's log-likelihood and an estimate of its error.

        The error is the distance to a much coarser filter. If it is large under the usual limits,
        both filters run again, the finer one with as many components as the buffers hold.
        """
        usual, most = self.limits, len(self.work.branches.laws)
        for limits in (usual, Limits(most, _FINE_TOLERANCE)):
            self.limits = limits
            fine = self.run_by_block(theta, rng)
            if not np.isfinite(fine).all():
                error = math.inf
                break
            room = max(limits.room // 4, usual.room // 2)
            self.limits = Limits(room, limits.tolerance * _COARSENING, early_steps=0)
            gaps = fine - self.run_by_block(theta, rng)
            # Gaps of both signs may cancel by chance, and those of one sign add up.
            if (error := max(abs(gaps.sum()), math.hypot(*gaps))) < _HARMLESS_ERROR:
                break
        self.limits = usual
        return float(fine.sum()), float(error)

    def final_branches(self) -> tuple[np.ndarray, ...]:
        """Return the branches' weights, modes, means and covariances after the last step."""
        return tuple(field[: self.work.counts[1]] for field in self.work.branches.components)


def pool_runs(runs: Sequence[np.ndarray]) -> tuple[float, float]:
    """Return the log-likelihood pooled from several runs, and its jackknife standard error.

    Densities are averaged over the runs for each block of steps, so a run that loses track in one
    block does no harm. Averaging whole runs would fail on a long series, where every run loses
    track somewhere.
    """
    if np.isneginf(runs).any():
        return -math.inf, math.inf
    n_runs = len(runs)
    left_out = [np.logaddexp.reduce(np.delete(runs, run, axis=0)) for run in range(n_runs)]
    variance = (n_runs - 1) * np.var(left_out, axis=0).sum()
    return float((np.logaddexp.reduce(runs) - math.log(n_runs)).sum()), math.sqrt(variance)
