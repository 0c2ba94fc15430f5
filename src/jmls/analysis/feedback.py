"""Whether an input seems to answer the outputs within the step, as a controller's does."""

import numpy as np

from jmls.data.sequences import Data
from jmls.support.checks import Array

_INPUT_LAGS, _OUTPUT_LAGS = (12, 48), 2
_MOST_ROWS = 20_000
_ROWS_PER_REGRESSOR = 8
# Chance exceeds Laurent and Massart's bound on a chi-square less often than exp(-this).
_SURPRISE = 8.0
_LEAST_SHARE = 0.005
_LEAST_CORRELATION = 0.2
_ALL_BUT_STATIC = 0.98


def inputs_under_feedback(data: Data) -> list[int]:
    """The inputs that earlier outputs help to predict, and whose news comes with the outputs'.

    The first is Granger's test for feedback. Given the second, a direct term and a controller
    that acts at once explain the data equally well. So they do if the input all but copies an
    output, which leaves that test nothing to find.
    """
    # The outputs recall an input's distant past, so a suspicion is tried again with more of it.
    return _suspected(data, _INPUT_LAGS[0]) and _suspected(data, _INPUT_LAGS[1])


def _suspected(data: Data, most_lags: int) -> list[int]:
    (n_steps, n_inputs), n_outputs = data.u.shape, data.y.shape[1]
    affordable = (n_steps // _ROWS_PER_REGRESSOR - _OUTPUT_LAGS * n_outputs) // n_inputs
    n_lags = min(most_lags, affordable, int(np.median(np.diff(data.bounds))) // 2)
    if n_lags < _OUTPUT_LAGS:
        return []
    rows = np.flatnonzero(data.places >= n_lags)[:_MOST_ROWS]
    past_y = np.hstack([data.y[rows - lag] for lag in range(1, _OUTPUT_LAGS + 1)])
    seen = ~np.isnan(np.hstack([past_y, data.y[rows]])).any(axis=1)
    rows, past_y = rows[seen], past_y[seen]
    past_u = np.hstack([data.u[rows - lag] for lag in range(1, n_lags + 1)])
    if len(rows) < 4 * (past_u.shape[1] + past_y.shape[1]):
        return []
    u, n_tested = data.u[rows], past_y.shape[1]
    alone = (_residuals(u, past_u) ** 2).sum(axis=0)
    news = _residuals(np.hstack([u, data.y[rows]]), np.hstack([past_u, past_y]))
    squares = (news**2).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = 1 - squares[:n_inputs] / alone
        correlations = news[:, :n_inputs].T @ news[:, n_inputs:]
        correlations /= np.sqrt(np.outer(squares[:n_inputs], squares[n_inputs:]))
    bound = n_tested + 2 * np.sqrt(n_tested * _SURPRISE) + 2 * _SURPRISE
    has_news = squares[:n_inputs] > 1e-10 * len(rows)
    is_fed_back = shares > max(bound / (len(rows) - past_u.shape[1]), _LEAST_SHARE)
    likeness = _standardised(u).T @ _standardised(data.y[rows]) / len(rows)
    is_fed_back |= (np.minimum(abs(likeness), abs(correlations)) > _ALL_BUT_STATIC).any(axis=1)
    is_prompt = (abs(correlations) > _LEAST_CORRELATION).any(axis=1)
    return np.flatnonzero(has_news & is_fed_back & is_prompt).tolist()


def _residuals(targets: Array, regressors: Array) -> Array:
    """Of a regression with a constant, in units of each target's own spread."""
    targets, regressors = _standardised(targets), _standardised(regressors)
    return targets - regressors @ np.linalg.lstsq(regressors, targets, rcond=1e-9)[0]


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 0, spread, 1)
