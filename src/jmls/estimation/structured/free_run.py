"""`focus="simulation"` for a structure: from the likelihood's maximum to a better free run.

The parameters that the mean of a run depends on are fitted by least squares. The others, which set
the noise, are then fitted by likelihood.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from jmls.estimation.em.outcome import Outcome
from jmls.estimation.free_run.normal_equations import MeanRun
from jmls.estimation.free_run.problem import FreeRunProblem
from jmls.estimation.search.chain import SearchChain
from jmls.estimation.structured.likelihood import NOISE, StructuredLikelihood, differences
from jmls.estimation.structured.objective import StructureObjective, without_stranded
from jmls.inference.steps.parameters import Parameters
from jmls.queries.comparison import FREE_RUN_PATHS, MOST_JUDGED_ROWS, rms_errors
from jmls.queries.prediction import predict_ahead
from jmls.support.checks import Array
from jmls.support.errors import InputError

_STEP = 1e-6  # of a coordinate, in its unit steps
# A unit step away from the likelihood's maximum must gain this share of the squared error. That
# holds the parameters that a mean over random modes cannot tell apart.
_PULL = 0.005
_ROUNDS = 2  # of least squares, between which the outputs' weights follow their errors
_MOST_RUNS, _NOISE_TOLERANCE = 60, 1e-3


class _MeanErrors:
    """The errors of the mean free run, after the warm-up of each sequence."""

    def __init__(self, likelihood: StructuredLikelihood, typical: Parameters) -> None:
        self.likelihood, problem = likelihood, likelihood.problem
        self.free_run = FreeRunProblem(problem)
        self.packing = packing = self.free_run.packing(typical)
        self.free_run.require_size(packing)
        first, stop = self.free_run.sequences.T
        spans = np.column_stack([first + max(problem.data.usual_warmup - 1, 1), stop])
        self.record = self.free_run.record.within(spans[spans[:, 0] < stop].tolist())
        if not len(self.record.spans):
            raise InputError('focus="simulation" needs measurements after the warm-up of a run')
        self._run = MeanRun(packing.start_indices, self.record.rows, packing.n_carried)

    def __call__(self, x: Array) -> Array | None:
        """Return the errors (rows, ny), or None if there is no such model or its run overflows."""
        if self.likelihood.value(x) == -np.inf or (theta := self.likelihood.last_theta) is None:
            return None
        flat = self.packing.flat(
            self.packing.vector(self.free_run.coefficients(theta, self.packing))
        )
        lattice, firsts = self.likelihood.filter.lattice, self.record.spans[:, 0]
        laws = lattice.weights[firsts - 1]
        states = np.vecmat(laws, lattice.means[firsts - 1])
        starts = np.hstack([states, self.record.pinned[firsts]])
        recursion = self.packing.recursion(flat)
        if self.packing.n_gates > 1:
            recursion = recursion._replace(first_law=laws.mean(axis=0))
        no_scatter = np.zeros((len(self.packing.sources),) * 2)
        if self._run.cost(recursion, no_scatter, starts) == np.inf:
            return None
        return self._run.trajectory.errors.copy()


class StructureFreeRunObjective(StructureObjective):
    """The search by likelihood, with a last stage that lowers the free run's error."""

    def finish(self, chains: Sequence[SearchChain]) -> Outcome:
        by_likelihood, scale, problem = super().finish(chains), self.scale, self.search.problem
        if not self.search.n_iterations:
            return by_likelihood
        assert by_likelihood.parameters is not None
        assert problem.init is not None
        likeliest = scale.coordinates(scale.ordered(by_likelihood.parameters))
        errors, anchor = _MeanErrors(self.likelihood, problem.init), likeliest
        if self.likelihood.value(released := without_stranded(scale, likeliest)) > -np.inf:
            anchor = np.where(np.isfinite(likeliest), likeliest, released)
        moves_mean = ~self.likelihood.moves_only(anchor, (*NOISE, "p1", "m1"))
        if not moves_mean.any():
            raise InputError(
                'no parameter of the structure affects the free run: use focus="prediction"'
            )
        found = [(likeliest, bool(by_likelihood.converged))]
        for start in (anchor, np.where(moves_mean, self.first, anchor)):
            if errors(start) is not None:
                x, converged = _least_squares(errors, start, anchor, moves_mean)
                n_steps = self.search.n_iterations
                noise = self.likelihood.maximise(x, n_steps, _NOISE_TOLERANCE, ~moves_mean)
                found.append((noise.x, converged and noise.converged))
        x, converged = min(found, key=lambda each: self._log_error(each[0]))
        return self.outcome([self.first, x], converged)

    def _log_error(self, x: Array) -> float:
        """Return the mean log RMS error of the free run that a user gets, with drawn paths."""
        problem, rng = self.search.problem, np.random.default_rng(0)
        model = problem.model_at(self.scale.parameters_at(x))
        data = problem.data.windows([(0, min(len(problem.data), MOST_JUDGED_ROWS))])
        warmups = np.full(len(data.bounds) - 1, data.usual_warmup)
        try:
            means, is_run = predict_ahead(model, data, warmups, None, FREE_RUN_PATHS, rng)
        except InputError:
            return np.inf
        means = np.where(np.isnan(means), np.inf, means)
        return float(np.nanmean(np.log(rms_errors(data.y[is_run], means[is_run]))))


def _least_squares(
    errors: _MeanErrors, start: Array, anchor: Array, is_free: np.ndarray
) -> tuple[Array, bool]:
    """Return the coordinates with the least errors, and whether that search converged.

    Each output weighs in by its own error, so the geometric mean of the errors is lowered.
    """
    x, units = start.copy(), errors.likelihood.scale.unit_steps(anchor)[is_free]

    def residuals(free: Array, weights: Array) -> Array | None:
        point = start.copy()
        point[is_free] = free
        if (found := errors(point)) is None:
            return None
        pulls = np.sqrt(_PULL * len(weights)) * (free - anchor[is_free]) / units
        return np.concatenate([(found * weights).ravel(), pulls])

    def or_infinite(free: Array, weights: Array) -> Array:
        found = residuals(free, weights)
        return np.full(errors.record.rows.y.size + len(free), np.inf) if found is None else found

    def jacobian(free: Array, weights: Array) -> Array:
        at_free, steps = or_infinite(free, weights), _STEP * units
        return differences(
            lambda moved: residuals(moved, weights), free, at_free, steps, is_central=False
        ).T

    for _ in range(_ROUNDS):
        present = errors(x)
        assert present is not None
        weights = 1 / np.maximum(np.linalg.norm(present, axis=0), 1e-150)
        solution = least_squares(
            or_infinite,
            x[is_free],
            jacobian,
            x_scale=units,
            ftol=1e-5,
            max_nfev=_MOST_RUNS,
            args=(weights,),
        )
        x[is_free] = solution.x
    return x, bool(solution.success)
