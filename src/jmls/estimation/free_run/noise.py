"""Estimates of the noise and the initial state, for a model whose coefficients are fitted."""

from dataclasses import replace

import numpy as np

from jmls.estimation.free_run import tuning
from jmls.estimation.free_run.candidate import Candidate
from jmls.estimation.free_run.packing import Packing
from jmls.estimation.free_run.problem import FreeRunProblem
from jmls.estimation.free_run.scales import SensitivityProbe
from jmls.estimation.free_run.windows import Record
from jmls.estimation.gradient.quasi_newton import QuasiNewton
from jmls.estimation.problem.problem import Problem
from jmls.inference.steps.parameters import Parameters
from jmls.model.equations import square_root
from jmls.support.checks import Array


def completed(candidate: Candidate, free_run: FreeRunProblem, record: Record) -> Parameters:
    """Return θ with the first step's law from the candidate's run, and a guess at the noise.

    As in a fit by likelihood, one more sequence is taken to start at a typical step.
    """
    problem, packing = free_run.problem, candidate.packing
    constraints, nz, K = problem.constraints, packing.n_states, packing.n_modes
    trajectory, states = candidate.trajectory(record), candidate.carried[:, :nz]
    is_first = np.isin(record.spans[:, 0], free_run.sequences[:, 0])
    firsts, typical = candidate.starts(record)[is_first, :nz], states.mean(axis=0)
    means = np.vstack([firsts, typical])
    spread, m1 = (states - typical).T @ (states - typical) / len(states), means.mean(axis=0)
    P1 = ((means - m1).T @ (means - m1) + spread) / len(means)
    shares = trajectory.shares.sum(axis=1)
    p1 = shares[record.rows.bounds[:-1][is_first]].sum(axis=0) + shares.mean(axis=0) + 0.01
    error = (
        np.sum(trajectory.errors**2, axis=0) / record.rows.weights.sum(axis=0) + 2 * problem.floor
    )
    Q = tuning.NOISE_GUESSES[0] * error.mean() * (spread + 1e-9 * np.eye(nz))
    theta = constraints.values._replace(
        Q=np.tile(Q, (K, 1, 1)),
        R=np.tile(np.diag(error), (K, 1, 1)),
        p1=p1 / p1.sum(),
        m1=m1,
        P1=P1 + 1e-9 * np.eye(nz),
    )
    return free_run.with_coefficients(theta, packing.coefficients(candidate.vector))


def likeliest_noise(
    problem: Problem, theta: Parameters, names: tuple[str, ...], *, is_common: bool
) -> Parameters:
    """Return θ with the named covariances at a maximum of the likelihood, and the rest unchanged.

    With `is_common`, the modes share each covariance. It then cannot collapse in a mode that
    saturates, or blow up in a rare one.
    """
    given, shared = problem.constraints.values, dict(problem.constraints.shared)
    values = theta._replace(**{name: getattr(given, name) for name in names})
    for name in names:
        part = np.nan_to_num(getattr(given, name), nan=np.inf)
        shared[name] = shared[name] | (is_common and bool((part == part[:1]).all()))
    constraints = replace(problem.constraints, values=values, shared=shared)
    optimiser = QuasiNewton(replace(problem, constraints=constraints))
    # These few passes would not repay compiling the filter for one shape.
    optimiser.filter.shape = optimiser.filter.shape._replace(specialised=False)
    starts = []
    for factor in np.divide(tuning.NOISE_GUESSES, tuning.NOISE_GUESSES[0]):
        for R in (theta.R, 0.03 * theta.R + np.diag(2 * problem.floor)):
            starts.append(constraints.impose(theta._replace(Q=factor * theta.Q, R=R)))
    start = max(starts, key=optimiser.objective)
    likeliest = optimiser.maximise(start, tuning.NOISE_BFGS_STEPS, tuning.NOISE_TOLERANCE).theta
    return theta._replace(Q=likeliest.Q.copy(), R=likeliest.R.copy())


def with_least_noise(candidate: Candidate, theta: Parameters, record: Record) -> Array:
    """Return Q with enough added that it accounts for a small share of the free run's error.

    The likeliest Q is often 0, and a filter would then never recover from the least mismatch.
    """
    packing, nz = candidate.packing, candidate.packing.n_states
    scales = SensitivityProbe(packing, record.rows).measure(
        candidate.recursion, candidate.starts(record)
    )
    spread = scales.covariance[:nz, :nz]
    effect = np.vdot(scales.noise_gain[:nz, :nz], spread)
    error = scales.noise_level / scales.persistence
    return theta.Q + spread * min(tuning.LEAST_NOISE_SHARE * error / (effect + 1e-300), 0.01)


def noise_roots(packing: Packing, theta: Parameters) -> Array:
    """Return the matrices (K, rows, nz + ny) that take unit noise to each row of the maps.

    For (z, y) it is the block matrix [[√Q, 0], [C √Q, √R]].
    """
    nz, states = packing.n_states, square_root(theta.Q)
    roots = np.zeros((packing.n_modes, *(nz + packing.n_outputs,) * 2))
    roots[:, :nz, :nz], roots[:, nz:, :nz] = states, theta.CD[..., :nz] @ states
    roots[:, nz:, nz:] = square_root(theta.R)
    roots = roots[:, packing.sources] * (packing.sources >= 0)[:, None]
    # The mean needs the measurement noise only where it is fed back.
    roots[:, -packing.n_outputs :, nz:] = 0.0
    return roots
