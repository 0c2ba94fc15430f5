"""Levenberg-Marquardt minimisation of the free run's penalised error."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.drawn_runs import drawn_moments
from jmls.estimation.free_run.mean_run import Recursion
from jmls.estimation.free_run.normal_equations import MeanRun, NormalEquations
from jmls.estimation.free_run.one_step import OneStepCost
from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.penalties import Penalties
from jmls.estimation.free_run.scales import Scales, SensitivityProbe
from jmls.estimation.free_run.warm_up import WarmUp
from jmls.estimation.free_run.windows import Record
from jmls.support.checks import Array

_WIDEST_ODDS = 500.0  # the widest range of log-odds, whose exponentials must fit in Pi


class _Point(NamedTuple):
    vector: Array
    starts: Array
    flat: Array
    cost: float


def step_cost(packing: Packing, n_rows: int) -> float:
    """Return the estimated seconds of one step on one core.

    The cost is a formula, since measured times would make results differ between runs.
    """
    n_live, n_all = len(packing.live), packing.n_gates * (packing.n_carried + 1)
    per_row = 400 + n_live * (15 + 0.25 * n_all**2 + 0.04 * n_live * packing.n_outputs)
    return 1e-9 * (1e6 + 0.5 * n_live**3 + n_rows * per_row)


def descend(candidate: Candidate, record: Record, n_iterations: int) -> Candidate:
    """Return the scored candidate after at most `n_iterations` steps.

    Its error is `inf` after an overflow.
    """
    descent = _Descent(candidate.packing, record)
    goal = candidate.n_iterations + n_iterations
    while True:
        try:
            candidate = descent.round(candidate, min(tuning.ROUND, goal - candidate.n_iterations))
        except np.linalg.LinAlgError:
            return replace(candidate, error=np.inf)
        if candidate.n_iterations >= goal or candidate.converged or candidate.error == np.inf:
            return candidate


class _Descent:
    """The buffers of one descent, and the penalties and damping of its current round."""

    def __init__(self, packing: Packing, record: Record) -> None:
        self.packing, self.record = packing, record
        self.mean_run = MeanRun(packing.indices, record.rows, packing.n_carried)
        self.probe = SensitivityProbe(packing, record.rows)
        self.one_step = OneStepCost(packing, record)
        self.warm_up = WarmUp(packing, record)
        self.n_free = self.warm_up.n_free

    def round(self, candidate: Candidate, n_steps: int) -> Candidate:
        """Measure the scales, and take steps under the penalties that they give."""
        packing, record = self.packing, self.record
        if self.n_free and not candidate.keeps_basis:
            candidate = candidate.whitened()
        model, starts = candidate.recursion, candidate.starts(record)
        if self.mean_run.cost(model, np.zeros((len(packing.sources),) * 2), starts) == np.inf:
            return replace(candidate, error=np.inf)
        scales = self.probe.measure(model, starts)
        self.penalties = Penalties(candidate, scales, len(record.index), self.n_free)
        self.one_step.weigh(scales, self.penalties.scatter_weight)
        self.shifts = self._start_shifts(model, starts, scales)
        first = point = self._point(candidate.vector, starts)
        if not np.isfinite(point.cost):
            return replace(candidate, error=np.inf)

        self.damping, done, is_stuck = candidate.damping, 0, False
        while done < n_steps and not is_stuck:
            normal, influence = self._equations(point)
            lower = self._step(point, normal)
            is_stuck = lower is None or point.cost - lower.cost < 1e-9 * point.cost
            point, done = lower or self._point(point.vector, point.starts), done + 1
        if done:
            candidate = self._assessed(candidate, normal.curvature, *influence, scales.persistence)
        # A gain below the noise level moves the estimate by less than a standard error.
        slight = max(tuning.TOLERANCE * point.cost, scales.noise_level / 2)
        is_flat = 2 * done >= tuning.ROUND and first.cost - point.cost < slight
        moved = replace(
            candidate,
            vector=point.vector,
            damping=min(self.damping, 1.0),
            n_iterations=candidate.n_iterations + done,
            converged=is_stuck or is_flat,
        )
        return self._scored(moved, point, scales)

    def _start_shifts(self, model: Recursion, starts: Array, scales: Scales) -> list[Array]:
        """Return the shifts of the windows' starts over which the cost is averaged.

        The average adds the excess error of a start that is learned from a warm-up.
        """
        excess, shifts = self.warm_up.excess(model, starts, scales)
        squares = self.record.n_values * scales.noise_level / scales.persistence
        least, most = np.multiply(tuning.START_EXCESS, squares)
        if not excess > least:
            return [0 * shifts]
        return [sign * np.sqrt(min(most / excess, 1)) * shifts for sign in (1, -1)]

    def _point(self, vector: Array, starts: Array) -> _Point:
        flat = self.packing.flat(vector)
        log_odds = vector[self.packing.log_odds]
        if len(log_odds) and np.ptp(log_odds) > _WIDEST_ODDS:
            return _Point(vector, starts, flat, np.inf)
        model = self.packing.recursion(flat)
        runs = [self.mean_run.cost(model, self.penalties.metric, starts + s) for s in self.shifts]
        run = sum(runs) / len(runs) + self.one_step.cost(model)
        return _Point(vector, starts, flat, run + self.penalties.cost(flat, starts))

    def _equations(self, point: _Point) -> tuple[NormalEquations, tuple[Array, Array]]:
        """Return the normal equations of the vector and free starts, and J, H for `_assessed`.

        With J = dφ/dvector and the errors' curvature H in φ, the curvature is
        J (H + one-step cost + prior + scatter) Jᵀ + basis_damping.
        """
        packing, penalties, n = self.packing, self.penalties, self.n_free
        model = packing.recursion(point.flat)
        runs = [
            self.mean_run.normal(model, penalties.metric, point.starts + s) for s in self.shifts
        ]
        free = NormalEquations._make(sum(parts) / len(runs) for parts in zip(*runs, strict=True))
        run = self.one_step.added_to(free, model)
        jacobian = packing.jacobian(point.vector)
        scatter = penalties.scatter_curvature(self.mean_run.trajectory)
        added = (penalties.prior + scatter)[packing.live_pairs]
        pull = (penalties.prior @ (point.flat - penalties.anchor))[packing.live]
        coupling = run.coupling[:, :n].reshape(-1, len(packing.live)) @ jacobian.T
        off = point.starts[:, :n] - penalties.start_centre
        normal = NormalEquations(
            jacobian @ (run.curvature + added) @ jacobian.T + penalties.basis_damping,
            jacobian @ (run.descent - pull),
            coupling.reshape(len(off), n, packing.size),
            run.start_curvature[:, :n, :n] + penalties.start_prior,
            run.start_descent[:, :n] - off @ penalties.start_prior,
        )
        return normal, (jacobian, free.curvature)

    def _step(self, point: _Point, normal: NormalEquations) -> _Point | None:
        """Return a point of lower cost, or None. Nielsen's rule sets the damping μ.

        With C = coupling and V = (start_curvature + μ start_unit)⁻¹, the starts drop out of

            (curvature + μ unit - sum_w Cᵀ V C) δ = descent - sum_w Cᵀ V start_descent

        and then move by V (start_descent - C δ).
        """
        unit, start_unit = self.penalties.unit, tuning.START_DAMPING * self.penalties.start_unit
        coupling = normal.coupling.reshape(-1, len(unit))
        for trial in range(tuning.DAMPING_TRIALS):
            inverse = np.linalg.inv(normal.start_curvature + self.damping * start_unit)
            follows = (inverse @ normal.coupling).reshape(coupling.shape)
            reduced = normal.curvature + self.damping * unit - coupling.T @ follows
            _, move, failed = dposv(
                reduced, normal.descent - normal.start_descent.ravel() @ follows
            )
            if not failed:
                shift = np.matvec(inverse, normal.start_descent - normal.coupling @ move)
                starts = point.starts.copy()
                starts[:, : self.n_free] += shift
                lower = self._point(point.vector + move, starts)
                if lower.cost < point.cost:
                    promised = move @ (normal.descent + self.damping * unit @ move)
                    promised += np.vdot(
                        shift, normal.start_descent + self.damping * shift @ start_unit
                    )
                    kept = (point.cost - lower.cost) / promised
                    self.damping = max(self.damping * max(0.2, 1 - (2 * kept - 1) ** 3), 1e-14)
                    return lower
            self.damping *= 3 * 2**trial
        return None

    def _assessed(
        self, candidate: Candidate, curvature: Array, J: Array, H: Array, persistence: float
    ) -> Candidate:
        """Return the candidate with its effective parameter count γ = tr(Jᵀ curvature⁻¹ J H).

        As in Akaike's criterion, its optimism is 2 γ over the number of independent errors.
        """
        ridge = np.diag(1e-11 * np.diag(curvature)) + 1e-12 * self.penalties.unit
        leverages = (np.linalg.solve(curvature + ridge, J) * (J @ H)).sum(0)
        optimism = 2 * max(leverages.sum(), 0) * persistence / self.record.n_values
        counts = self.penalties.effective_parameters(leverages)
        return replace(candidate, effective_parameters=counts, optimism=optimism)

    def _scored(self, candidate: Candidate, point: _Point, scales: Scales) -> Candidate:
        """Return the candidate scored on drawn paths, whose drift the mean run cannot show.

        The scatter's correction moves halfway, in its logarithm, to what these paths show.
        """
        packing, rows, run = self.packing, self.record.rows, self.mean_run.trajectory
        weight, model = self.penalties.scatter_weight, packing.recursion(point.flat)
        if len(self.shifts) > 1:
            self.mean_run.cost(model, self.penalties.metric, point.starts)
        carried = run.regressors[..., : packing.n_carried] * run.shares.sum(axis=2)[..., None]
        squares, correction = float(np.sum(run.errors**2)), candidate.scatter_correction
        if weight:
            n_paths = tuning.SCORING_PATHS
            mean, variances = drawn_moments(model, None, rows, point.starts, n_paths, 0)
            errors, variance = (rows.y - mean) * rows.weights, np.vdot(variances, rows.weights**2)
            squares = float(np.sum(errors**2) + (weight - 1 / n_paths) * variance)
            departure = np.sum((errors - run.errors) ** 2) + variance
            linearised = np.vdot(run.shares, run.scatter) / (weight * correction)
            ratio = np.nan_to_num(abs(departure / (abs(linearised) + 1e-300)), nan=np.inf)
            correction = float(np.clip(np.sqrt(correction * ratio), *tuning.SCATTER_CORRECTIONS))
        squares += self.one_step.cost(model) + self.warm_up.excess(model, point.starts, scales)[0]
        return replace(
            candidate,
            index=self.record.index,
            carried=carried.sum(axis=1),
            error=min(np.nan_to_num(squares, nan=np.inf), 1e100) / self.record.n_values,
            scatter_correction=correction,
        )
