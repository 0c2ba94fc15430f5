"""A start for models whose outputs all but measure the state.

If all modes read the state alike and with little noise, a factor analysis of the outputs gives the
state. The modes are then those of a switching autoregression of the factors. That model has no
latent state, so its search takes a small part of the time.
"""

from dataclasses import dataclass, replace

import numpy as np

from jmls.estimation.likelihood import tuning
from jmls.estimation.likelihood.factor_analysis import factor_analysis
from jmls.estimation.problem.problem import Problem, read_problem
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array

_LEAST_COMPLETE_SHARE = 0.8  # of the rows, which must have all outputs
_RIDGE = 1e-6  # for a mode with hardly any rows


@dataclass(frozen=True, eq=False)
class MeasuredState:
    """The factors of a problem's outputs. The state is the latest `n_lags` rows of them.

    Attributes
    ----------
    factors : (T, d) array
        NaN in a row that lacks an output.
    loadings : (ny, d + n_inputs) array
        The scaled outputs' coefficients on the factors and on the inputs.
    noise : (ny,) array
        The variance that those leave of each output.
    error : (d, d) array
        The covariance that this noise gives the factors.
    """

    problem: Problem
    factors: Array
    loadings: Array
    noise: Array
    error: Array

    @classmethod
    def of(cls, problem: Problem) -> "MeasuredState | None":
        """Return the factors, or None if they cannot stand for the state in this problem."""
        series, is_complete = problem.series, problem.series.is_seen.all(axis=1)
        n_factors = _number_of_factors(problem)
        if not n_factors or is_complete.mean() < _LEAST_COMPLETE_SHARE:
            return None
        y, u = series.y[is_complete], series.u[is_complete] * problem.direct_inputs
        on_inputs = np.linalg.lstsq(u, y)[0]
        y = y - u @ on_inputs
        loadings, noise = factor_analysis(y.T @ y / len(y), n_factors, problem.floor)
        error = np.linalg.pinv(loadings.T / noise @ loadings, hermitian=True).astype(float)
        factors = np.full((len(series.y), n_factors), np.nan)
        factors[is_complete] = y / noise @ loadings @ error
        found = cls(problem, factors, np.hstack([loadings, on_inputs.T]), noise, error)
        return found if found._share_of_noise() < tuning.MEASURED_STATE_NOISE else None

    @property
    def n_lags(self) -> int:
        return self.problem.n_states // self.factors.shape[1]

    def autoregression(self) -> Problem:
        """Return the problem of fitting a switching autoregression to the factors."""
        asked = self.problem.specification
        specification = replace(
            asked,
            n_states=0,
            lags=self.n_lags,
            fixed={name: asked.fixed[name] for name in asked.fixed.keys() & {"Pi", "p1"}},
            shared=("R",) if "Q" in asked.shared else (),
            noise="gaussian",
            noise_covariance="full",
        )
        data = replace(self.problem.data, y=self.factors, output_names=None)
        return read_problem(specification, data)

    def start(self, masses: Array, Pi: Array) -> Parameters:
        """Return θ for the state, given each mode's probability in each row, (T, K)."""
        problem, (regressors, is_usable) = self.problem, self._regressors()
        (K, nz), d = (problem.n_modes, problem.n_states), self.factors.shape[1]
        AB = np.tile(np.eye(nz, regressors.shape[1], -d), (K, 1, 1))
        Q = np.zeros((K, nz, nz))
        for mode in range(K):
            weights = masses[is_usable, mode].clip(0) + _RIDGE
            AB[mode, :d], Q[mode, :d, :d] = _regression(
                regressors[is_usable], self.factors[is_usable], weights
            )
        CD = np.insert(self.loadings, [d] * (nz - d), 0.0, axis=1)
        R = np.diag(self.noise)
        m1, P1 = np.zeros(nz), tuning.BROAD_VARIANCE * np.eye(nz)
        p1 = problem.constraints.first_law(Pi)
        return Parameters(AB, Q, np.tile(CD, (K, 1, 1)), np.tile(R, (K, 1, 1)), Pi, p1, m1, P1)

    def _regressors(self) -> tuple[Array, np.ndarray]:
        """Return each row's earlier state and input, and whether it has them and its factors."""
        past = [np.roll(self.factors, lag, axis=0) for lag in range(1, self.n_lags + 1)]
        regressors = np.hstack([*past, np.roll(self.problem.series.u, 1, axis=0)])
        is_known = ~np.isnan(np.hstack([regressors, self.factors])).any(axis=1)
        return regressors, is_known & (self.problem.rows.places >= self.n_lags)

    def _share_of_noise(self) -> float:
        """Return the factors' error over that of predicting them one step ahead by one mode."""
        regressors, is_usable = self._regressors()
        if is_usable.sum() < self.problem.n_modes * self.problem.fewest_steps:
            return np.inf
        weights = np.ones(is_usable.sum())
        _, surprise = _regression(regressors[is_usable], self.factors[is_usable], weights)
        return float(np.trace(self.error) / np.trace(surprise))


def _number_of_factors(problem: Problem) -> int:
    """Return how many states the outputs read, or 0 if factors cannot stand for this state.

    All modes must read them alike. Any further states must be fixed as the lags of those.
    """
    constraints, nz = problem.constraints, problem.n_states
    values, ny = constraints.values, constraints.values.CD.shape[1]
    if not nz or problem.n_modes == 1 or values.is_driven or constraints.heavy_tails:
        return 0
    if not (constraints.shared["CD"] | (values.CD == 0).all(axis=(0, 1))).all():
        return 0
    n_read = int((values.CD[..., :nz] != 0).any(axis=(0, 1)).sum())
    are_free = constraints.free("CD")[..., :n_read].all() and constraints.free("P1").all()
    are_free = are_free and constraints.free("AB")[:, :n_read, :nz].all()
    # With fewer outputs, a factor analysis cannot tell the noise from the factors.
    if not (n_read and are_free and nz % n_read == 0 and (ny - n_read) ** 2 >= ny + n_read):
        return 0
    are_lags = (values.AB[:, n_read:, :nz] == np.eye(nz - n_read, nz)).all()
    return n_read if are_lags else 0


def _regression(regressors: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
    """Return the coefficients of weighted least squares, and the residuals' covariance."""
    roots = np.sqrt(weights)[:, None]
    coefficients = np.linalg.lstsq(roots * regressors, roots * targets)[0].astype(float)
    residuals = roots * (targets - regressors @ coefficients)
    return coefficients.T, residuals.T @ residuals / weights.sum()
