"""Smoothing under a wide first-state prior or across a long gap, against least squares."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import jmls
from jmls.inference.samplers import RaoBlackwellisedSampler
from jmls.queries.arguments import read_query

TURN = np.array([[0.6, -0.8], [0.8, 0.6]])


def trend(P1, noises=(1e-4,), turn=False):
    """A local linear trend whose slope has this noise in each mode, in a turned basis if asked."""
    K, T = len(noises), TURN if turn else np.eye(2)
    return jmls.Model(
        A=[T @ [[1, 1], [0, 1]] @ T.T] * K,
        C=[[[1, 0]] @ T.T] * K,
        Q=[T @ np.diag([1e-6, q]) @ T.T for q in noises],
        R=[[[1e-2]]] * K,
        Pi=0.6 * np.eye(K) + 0.4 / K,
        P1=T @ np.diag(P1) @ T.T,
    )


def by_least_squares(model, y, path):
    """log p(y, path) up to a constant, and each state's mean and covariance."""
    T, seen = len(y), np.flatnonzero(~np.isnan(y[:, 0]))
    picks = np.eye(2 * T).reshape(T, 2, -1)
    moves = np.concatenate([picks[:1], picks[1:] - model.A[0] @ picks[:-1]])
    whiteners = np.linalg.inv(np.linalg.cholesky([model.P1, *model.Q[path[1:]]]))
    rows = np.vstack([10 * model.C[0, 0] @ picks[seen], *(whiteners @ moves)])
    targets = np.r_[10 * y[seen, 0], np.zeros(2 * T)]
    root = np.linalg.inv(np.linalg.qr(rows, mode="r"))
    mean = np.linalg.lstsq(rows, targets)[0]
    log_joint = np.log(model.Pi[path[:-1], path[1:]]).sum() + np.linalg.slogdet(whiteners)[1].sum()
    log_joint += np.linalg.slogdet(root)[1] - 0.5 * ((rows @ mean - targets) ** 2).sum()
    root = root.reshape(T, 2, -1)
    return log_joint, mean.reshape(T, 2), root @ root.mT


def draw(model, T):
    return model.replace(P1=np.eye(2)).simulate(n_steps=T).y


METHODS = ["auto", "rb-cpf-as"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("P1", "turn", "gap"),
    [
        ((1e7, 1e7), False, slice(0)),
        ((1e9, 1e9), True, slice(0)),
        ((1, 1e7), False, slice(1, 4)),
        ((1e7, 1e7), True, slice(0, 5)),
    ],
)
def test_a_wide_prior(P1, turn, gap, method):
    model = trend(P1, turn=turn)
    y = draw(model, 60)
    y[gap] = np.nan
    _, means, covariances = by_least_squares(model, y, np.zeros(60, int))
    found = jmls.smooth(model, y, method=method)
    assert_allclose(found.state_means, means, atol=1e-4)
    assert_allclose(found.state_covariances, covariances, rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_long_gap(method):
    model = trend((1, 1), noises=(1.0,))
    y = draw(model, 420)
    y[10:410] = np.nan
    covariances = by_least_squares(model, y, np.zeros(420, int))[2]
    found = jmls.smooth(model, y, method=method).state_covariances
    assert_allclose(np.einsum("tii->ti", found), np.einsum("tii->ti", covariances), rtol=1e-3)


@pytest.mark.parametrize("settings", [{}, {"method": "rb-cpf-as", "n_sweeps": 5000}])
def test_a_wide_prior_with_switching(settings):
    model = trend((1e7, 1e7), noises=(1e-4, 1e-2))
    y = draw(model, 7)
    paths = np.array(list(itertools.product(range(2), repeat=7)))
    logs, means, covariances = map(
        np.array, zip(*(by_least_squares(model, y, p) for p in paths), strict=True)
    )
    weights = softmax(logs)
    gaps = means - np.tensordot(weights, means, 1)
    variances = np.tensordot(weights, np.einsum("ptii->pti", covariances) + gaps**2, 1)
    found = jmls.smooth(model, y, **settings).state_covariances
    assert_allclose(np.einsum("tii->ti", found), variances, rtol=0.06)


def test_the_e_step_under_a_wide_prior():
    model = trend((1e9, 1e9))
    y = draw(model, 30)
    _, means, covariances = by_least_squares(model, y, np.zeros(30, int))
    squares = covariances + means[:, :, None] * means[:, None]
    _, series, theta = read_query(model, y, None, None)
    sampler = RaoBlackwellisedSampler(series, 2, np.random.default_rng(0))
    sampler.sweep(theta)
    assert_allclose(sampler.sums.outputs[0, 0, 0, :2, :2], squares.sum(axis=0), atol=1e-3)
    assert_allclose(sampler.sums.dynamics[0, 0, :2, :2], squares[:-1].sum(axis=0), atol=1e-3)
    assert_allclose(sampler.sums.dynamics[0, 0, 2:, 2:], squares[1:].sum(axis=0), atol=1e-3)
