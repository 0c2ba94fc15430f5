"""The random systems follow section 5 of the paper and their settings."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from jmls.model.chain import stationary_law
from jmls.studies.jobs.random_models import regulator, transition_matrix
from jmls.studies.jobs.systems import (
    EXAMPLE1,
    EXAMPLE2,
    draw_problem,
    low_pass_noise,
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


@pytest.mark.parametrize(
    ("settings", "system", "data"),
    [
        ({"system_seed": 2}, 2, None),
        ({"system_seed": 2, "data_seed": 2}, 2, 2),
        ({"data_seed": 2}, 2, 2),
        ({"runs_per_system": 7}, 1, 1),
    ],
)
def test_seeds_share_a_system_or_data_and_differ_in_their_starts(settings, system, data):
    short = replace(EXAMPLE1, n_steps=30)
    first, second = (draw_problem(replace(short, **settings), seed) for seed in (7, 13))
    assert first.truth == second.truth == draw_problem(short, system).truth
    assert first.start != second.start
    assert np.array_equal(first.y, second.y) == (data is not None)
    assert data is None or np.array_equal(first.y, draw_problem(short, data).y)


def test_each_trial_starts_afresh():
    problem = draw_problem(replace(EXAMPLE1, n_steps=5002, trial_length=5, input_mean=50), 0)
    trials = problem.data["y"]
    assert [len(trial) for trial in trials] == [5] * 1000 + [2]
    truth, modes = problem.truth, problem.modes[::5]
    variances = truth.C[modes, 0, 0] ** 2 + truth.R[modes, 0, 0]
    assert np.mean(problem.y[::5, 0] ** 2 / variances) == pytest.approx(1, abs=0.15)


def test_a_closed_loop_obeys_both_the_plant_and_the_regulator():
    scenario = replace(EXAMPLE2, n_steps=200, noise_scale=1e-12, input_scale=0.3)
    problem, reference = (draw_problem(replace(scenario, feedback=f), 1) for f in (0.5, 0))
    truth, y, u, modes = problem.truth, problem.y, problem.u, problem.modes
    np.testing.assert_allclose(u, reference.u - y @ regulator(truth, 0.5).T)
    assert abs(u - reference.u).std() > 0.1 * u.std()
    state = np.zeros(2)
    for t in range(1, 200):  # the unknown first state dies away
        state = truth.A[modes[t]] @ state + truth.B[modes[t]] @ u[t - 1]
    np.testing.assert_allclose(y[-1], truth.C[modes[-1]] @ state, atol=1e-3)


def test_the_regulator_of_one_mode_stops_where_its_pole_leaves_the_circle():
    system = draw_problem(replace(EXAMPLE1, n_modes=1, n_steps=20), 0).truth
    pole = (system.A - system.B @ regulator(system, 1) @ system.C).item()
    assert -1 < pole < -0.8


def test_a_companion_form_and_its_start_have_the_pattern_that_the_methods_are_told():
    problem = draw_problem(replace(EXAMPLE2, n_states=3, companion=True, n_steps=20), 0)
    np.testing.assert_array_equal(problem.fixed["A"], [[np.nan] * 3, [1, 0, 0], [0, 1, 0]])
    assert np.isnan(problem.fixed["Q"]).sum() == 1
    for model in (problem.truth, problem.start):
        for name, pattern in problem.fixed.items():
            assert ((getattr(model, name) == pattern) | np.isnan(pattern)).all()


def test_a_covariate_moves_the_switches_as_its_weights_say():
    problem = draw_problem(replace(EXAMPLE1, switch_on="covariate"), 0)
    truth, modes, x = problem.truth, problem.modes, problem.data["covariates"][1:]
    odds = truth.Pi[modes[:-1]] * np.exp(truth.covariate_weights[modes[:-1], :, 0] * x)
    steps = np.arange(len(x))
    gain = np.log(odds[steps, modes[1:]] / odds.sum(axis=1) / truth.Pi[modes[:-1], modes[1:]])
    assert gain.sum() > 50
    driven = draw_problem(replace(EXAMPLE1, switch_on="state", n_steps=20), 0)
    assert driven.kind["switch_on"] == ("state",)
