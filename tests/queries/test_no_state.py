"""The pass of a model with no state, against a plain forward-backward pass in logs."""

import numpy as np
import pytest
from exact import random_data, random_model
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from jmls.inference.filters.hmm import HiddenMarkovSmoother
from jmls.queries.arguments import read_query


def forward_backward(model, y, u):
    """The log-likelihood, and the probabilities of modes and of pairs of modes."""
    logs, means = np.zeros((len(y), model.n_modes)), np.einsum("kij,tj->tki", model.D, u)
    for t, k in np.ndindex(logs.shape):
        if (seen := ~np.isnan(y[t])).any():
            R = model.R[k][np.ix_(seen, seen)]
            logs[t, k] = multivariate_normal(means[t, k, seen], R).logpdf(y[t, seen])
    with np.errstate(divide="ignore"):
        log_Pi, alpha, beta = np.log(model.Pi), logs + np.log(model.p1), np.zeros_like(logs)
    for t in range(1, len(y)):
        alpha[t] = logs[t] + logsumexp(alpha[t - 1, :, None] + log_Pi, axis=0)
        beta[-1 - t] = logsumexp(log_Pi + logs[-t] + beta[-t], axis=1)
    total = logsumexp(alpha[-1])
    pairs = np.exp(alpha[:-1, :, None] + log_Pi + (logs + beta)[1:, None] - total)
    return total, np.exp(alpha + beta - total), pairs


@pytest.mark.parametrize("only_forward", [False, True])
def test_the_e_step(only_forward):
    model = random_model(1, K=3, nz=0, ny=2, nu=2)
    y, u = random_data(model, 150, missing=0.15)
    if only_forward:  # data that contradict the chain, so that probabilities underflow
        Pi = [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]]
        model = model.replace(Pi=Pi, p1=[1, 0, 0], R=0.005 * model.R)
    query = read_query(model, y, u, None)
    chain, (total, modes, pairs) = HiddenMarkovSmoother(query.series), forward_backward(model, y, u)
    assert chain.log_likelihood(query.theta) == pytest.approx(total, rel=1e-12)
    sums = chain.differentiate()
    assert_allclose(chain.mode_masses, modes, atol=1e-8)
    assert_allclose(sums.switches[0], np.vstack([pairs.sum(axis=0), modes[0]]), atol=1e-7)
    for pattern in range(len(query.series.observed)):
        rows = query.series.pattern == pattern
        columns = np.hstack([u, np.nan_to_num(y)])[rows]
        gram = np.einsum("tk,ti,tj->kij", modes[rows], columns, columns)
        assert_allclose(sums.outputs[0, pattern], gram, atol=1e-6)
        assert_allclose(sums.counts[0, pattern], modes[rows].sum(axis=0), atol=1e-7)
