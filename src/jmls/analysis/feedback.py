"""The detection of inputs that respond to the outputs within a step, as a controller's do."""

import numpy as np

from jmls.data.sequences import Data
from jmls.support.checks import Array

_INPUT_LAGS, _OUTPUT_LAGS = (12, 48), 2
_MOST_ROWS = 20_000
_ROWS_PER_REGRESSOR = 8
# A chi-square exceeds Laurent and Massart's bound with probability at most exp(-_SURPRISE).
_SURPRISE = 8.0
_LEAST_SHARE = 0.005
_LEAST_CORRELATION = 0.2
_ALL_BUT_STATIC = 0.98


def inputs_under_feedback(data: Data) -> list[int]:
    """Return the indices of the inputs that seem to be under feedback from the outputs.

    Such an input meets two conditions. Earlier outputs help to predict it, which is Granger's test
    for feedback. And its innovations are correlated with the outputs' in the same step, so that a
    direct term and a controller without delay explain the data equally well. An input that nearly
    copies an output counts too: it is as ambiguous, but leaves Granger's test nothing to find.
    """
    # Outputs also reflect an input's distant past, so a finding is retested with more input lags.
    if not (suspects := _suspected(data, _INPUT_LAGS[0])):
        return []
    return [column for column in _suspected(data, _INPUT_LAGS[1]) if column in suspects]


def _suspected(data: Data, most_lags: int) -> list[int]:
    """Return the inputs that meet both conditions, using up to `most_lags` lags of the inputs."""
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
    """Return the residuals of a regression with a constant, for standardised `targets`."""
    targets, regressors = _standardised(targets), _standardised(regressors)
    return targets - regressors @ np.linalg.lstsq(regressors, targets, rcond=1e-9)[0]


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 0, spread, 1)
