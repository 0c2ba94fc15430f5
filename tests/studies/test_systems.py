"""The random systems follow section 5 of the paper and their settings."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from jmls.model.chain import stationary_law
from jmls.studies.jobs.systems import (
    EXAMPLE1,
    EXAMPLE2,
    draw_problem,
    low_pass_noise,
    transition_matrix,
)


@pytest.mark.parametrize("example", [EXAMPLE1, EXAMPLE2])
def test_parameters_and_starts_fill_the_papers_ranges(example):
    problems = [draw_problem(replace(example, n_steps=20), seed) for seed in range(100)]

    def spans(values, low, high):
        slack = 0.05 * (high - low)
        return low <= np.min(values) < low + slack and high - slack < np.max(values) <= high

    truths = [problem.truth for problem in problems]
    assert spans([truth.poles().real for truth in truths], -1, 1)
    assert spans([truth.B for truth in truths], -5, 5)
    assert spans([truth.C for truth in truths], -5, 5)
    assert spans([truth.Q[:, 0, 0] for truth in truths], 0.01, 0.1)
    assert spans([truth.R for truth in truths], 0.01, 0.1)
    assert not any(problem.truth.D.any() or problem.start.D.any() for problem in problems)
    for name in "ABCR":
        factors = [getattr(p.start, name) / getattr(p.truth, name) for p in problems]
        assert spans(factors, 1 - example.start_spread, 1 + example.start_spread)


def test_input_is_a_first_order_filter_with_unit_variance():
    white = np.random.default_rng(0).standard_normal((20_000, 2))
    white[0] /= 0.6
    u = low_pass_noise(20_000, 2, 0.8, np.random.default_rng(0))
    np.testing.assert_allclose(u, lfilter([0.6], [1, -0.8], white, axis=0), atol=1e-12)
    assert u.var() == pytest.approx(1, abs=0.05)


def test_a_setting_changes_only_its_own_part():
    base = draw_problem(EXAMPLE1, 3)
    longer = draw_problem(replace(EXAMPLE1, n_steps=4000), 3)
    assert (longer.truth, longer.start) == (base.truth, base.start)
    nearer = draw_problem(replace(EXAMPLE1, start_spread=0.1), 3)
    np.testing.assert_array_equal(nearer.y, base.y)
    assert nearer.start != base.start
    noisier = draw_problem(replace(EXAMPLE1, noise_scale=10), 3)
    assert noisier.truth == base.truth.replace(Q=noisier.truth.Q, R=noisier.truth.R)
    np.testing.assert_allclose(noisier.truth.R, 10 * base.truth.R)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 6), st.floats(0.05, 0.995), st.floats(0.001, 0.5))
def test_rare_mode_holds_its_share(n_modes, persistence, share):
    Pi = transition_matrix(n_modes, persistence, share)
    assert stationary_law(Pi)[-1] == pytest.approx(share)
    assert Pi[-1, -1] == pytest.approx(persistence)


def test_complex_poles_keep_any_switching_stable():
    truth = draw_problem(replace(EXAMPLE2, n_states=4, poles="complex", n_steps=20), 0).truth
    assert (truth.poles().imag != 0).all()
    assert np.linalg.norm(truth.A, 2, axis=(1, 2)).max() < 1


def test_autoregression_leaves_residuals_of_its_noise():
    problem = draw_problem(replace(EXAMPLE1, autoregressive=True, n_outputs=3), 0)
    np.testing.assert_array_equal(problem.u[1:, :3], problem.y[:-1])
    residuals = problem.y - np.einsum("tij,tj->ti", problem.truth.D[problem.modes], problem.u)
    variances = problem.truth.R[problem.modes, :1, 0]
    assert (residuals**2 / variances).mean() == pytest.approx(1, abs=0.05)
