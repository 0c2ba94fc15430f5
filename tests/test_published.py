"""Log-likelihoods that others have published, on data that come with statsmodels."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import nile

import jmls

with warnings.catch_warnings(action="ignore", category=pytest.PytestUnknownMarkWarning):
    from statsmodels.tsa.regime_switching.tests.test_markov_regression import fedfunds

FLOW = nile.load().data["volume"]
LOCAL_LEVEL = {"A": [[[1.0]]], "C": [[[1.0]]], "m1": [0.0], "P1": [[1e7]]}
NILE_LIKELIHOOD = -641.5856

# Stata's estimates for the federal funds rate, as the tests of statsmodels quote them.
RATE = np.array(fedfunds)
STATA = {
    "constant": (
        jmls.Model(
            Pi=[[0.9820939, 1 - 0.9820939], [0.0503587, 1 - 0.0503587]],
            output_offset=[[3.70877], [9.556793]],
            R=np.full((2, 1, 1), 2.107562**2),
        ),
        (RATE,),
        -508.63592,
    ),
    "constant and lag": (
        jmls.Model(
            Pi=[[0.6378175, 1 - 0.6378175], [0.1306295, 1 - 0.1306295]],
            output_offset=[[0.724457], [-0.0988764]],
            D=[[[0.7631424]], [[1.061174]]],
            R=np.full((2, 1, 1), 0.6915759**2),
        ),
        (RATE[1:], RATE[:-1]),
        -264.71069,
    ),
}
each_rate_model = pytest.mark.parametrize(("model", "data", "published"), STATA.values(), ids=STATA)


def test_nile_at_the_published_parameters():
    value = jmls.log_likelihood(jmls.Model(Q=[[[1469.1]]], R=[[[15099]]], **LOCAL_LEVEL), FLOW)
    assert value.exact
    assert value == pytest.approx(NILE_LIKELIHOOD, abs=1e-4)


def test_nile_from_data_alone():
    result = jmls.fit(FLOW, n_modes=1, n_states=1, offsets=False, fixed=LOCAL_LEVEL)
    assert result.converged
    assert result.n_parameters == 2
    assert result.log_likelihood == pytest.approx(NILE_LIKELIHOOD, abs=0.01)
    assert_allclose([result.model.Q.item(), result.model.R.item()], [1469.1, 15099], rtol=0.1)


@pytest.mark.parametrize("offsets", [False, True])
@pytest.mark.parametrize("fixed", [{}, {"A": 1, "C": 1}], ids=["free", "random walk"])
def test_nile_with_more_freedom_does_no_worse(fixed, offsets):
    result = jmls.fit(FLOW, n_modes=1, n_states=1, offsets=offsets, fixed=fixed)
    assert result.log_likelihood > NILE_LIKELIHOOD - 0.1


@each_rate_model
def test_federal_funds_at_the_published_parameters(model, data, published):
    value = jmls.log_likelihood(model, *data)
    assert value.exact
    assert value == pytest.approx(published, abs=1e-4)


@each_rate_model
@pytest.mark.parametrize("seed", range(3))
def test_federal_funds_from_data_alone(model, data, published, seed):
    result = jmls.fit(*data, n_modes=2, n_states=0, shared=("R",), seed=seed)
    assert result.converged
    assert result.log_likelihood == pytest.approx(published, abs=0.01)
    assert result.n_parameters == 5 + 2 * model.n_inputs
    found = min(
        (result.model, result.model.permute([1, 0])),
        key=lambda labelled: abs(labelled.output_offset - model.output_offset).sum(),
    )
    for name in ("Pi", "output_offset", "D", "R"):
        assert_allclose(getattr(found, name), getattr(model, name), atol=0.03)
