"""Ordinary inputs of the kinds that have broken other tools for these models."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from exact import enumerate_paths, random_data, random_model
from motor import MOTOR, TWO_SENSORS, run, share_recovered
from numpy.testing import assert_allclose, assert_array_equal

import jmls
from jmls.analysis.bode import bode_data
from jmls.reporting.fit_diagnostics import plot_bode

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::jmls.FitWarning")

DATA = run()
each_method = pytest.mark.parametrize("method", ["auto", "em", "rb-psaem", "psaem", "psem"])


def fit_from(init, y, u, method, **settings):
    return jmls.fit(y, u, init=init, method=method, n_iterations=15, **settings)


def assert_sound(result):
    """A `Model` checks its own numbers, so what is left is all that is computed from it."""
    assert np.isfinite([result.log_likelihood, result.aic, result.bic]).all()
    assert np.isfinite(result.history.log_likelihoods).all()
    assert (result.mode_probabilities >= 0).all()
    assert_allclose(result.mode_probabilities.sum(axis=1), 1)
    assert_allclose(result.model.Pi.sum(axis=1), 1)
    assert not re.search(r"\bnan\b", result.summary())


def test_one_channel_as_a_vector_or_as_a_column():
    column, vector = (DATA.y, DATA.u), (DATA.y[:, 0], DATA.u[:, 0])
    first, second = (jmls.fit(*data, n_modes=2, n_states=1) for data in (column, vector))
    assert first.model == second.model
    assert_array_equal(first.mode_probabilities, second.mode_probabilities)
    assert jmls.log_likelihood(MOTOR, *column) == jmls.log_likelihood(MOTOR, *vector)
    assert_array_equal(MOTOR.simulate(column[1]).y, MOTOR.simulate(vector[1]).y)


@pytest.mark.parametrize(("n_modes", "n_states", "has_input"), [(2, 3, True), (1, 6, False)])
def test_more_states_than_outputs_on_100_rows(n_modes, n_states, has_input):
    u = DATA.u[:100] if has_input else None
    result = jmls.fit(DATA.y[:100], u, n_modes=n_modes, n_states=n_states)
    assert_sound(result)
    assert result.log_likelihood > -50 * np.log(2 * np.pi * np.e * DATA.y[:100].var())  # as noise


@pytest.mark.parametrize("n_states", [0, 1])
def test_far_more_modes_than_the_data_hold(n_states):
    with pytest.warns(jmls.FitWarning, match=r"modes? \d.* (empty|too few)"):
        result = jmls.fit(DATA.y[:30], DATA.u[:30], n_modes=6, n_states=n_states, effort=0.25)
    assert_sound(result)


@each_method
def test_a_mode_that_empties_is_named(method):
    data = run(MOTOR.replace(Pi=np.eye(2), p1=[1, 0]), 150)
    far_off = MOTOR.replace(output_offset=[[0], [1000]])
    with pytest.warns(jmls.FitWarning, match="mode 1 is empty"):
        result = fit_from(far_off, data.y, data.u, method)
    assert_sound(result)


def saturated(y):
    return np.minimum(y, np.quantile(y, 0.7))


def stuck(y):
    return np.where(np.arange(len(y))[:, None] // 60 == 2, y[120], y)


@pytest.mark.parametrize("n_states", [0, 1])
@pytest.mark.parametrize("fault", [saturated, stuck])
def test_a_constant_stretch_warns_and_meets_a_floor_that_scales(fault, n_states):
    least = []
    for scale in (1, 2.0**-20):
        with pytest.warns(jmls.FitWarning, match="constant|floor"):
            result = jmls.fit(scale * fault(DATA.y), DATA.u, n_modes=2, n_states=n_states)
        assert_sound(result)
        least.append(result.model.R.min() / scale**2)
    assert least[0] > 1e-10 * DATA.y.var()
    assert least[1] == pytest.approx(least[0], rel=1e-3)


NEEDLESS_INPUTS = {
    "constant": np.full_like(DATA.u, 3.7),
    "zero": np.zeros_like(DATA.u),
    "repeated": DATA.u,
    "in other units": 1.8 * DATA.u + 32,
}


@pytest.mark.parametrize("extra", NEEDLESS_INPUTS.values(), ids=NEEDLESS_INPUTS)
def test_an_input_that_adds_nothing(extra):
    result = jmls.fit(DATA.y, np.hstack([DATA.u, extra]), n_modes=2, n_states=1)
    assert_sound(result)
    assert result.log_likelihood > jmls.log_likelihood(MOTOR, DATA.y, DATA.u)
    assert share_recovered(result.mode_probabilities, DATA.modes) > 0.9


@each_method
@pytest.mark.parametrize("value", [0.0, 2.0])
def test_the_only_input_is_constant(method, value):
    u = np.full(150, value)
    assert_sound(fit_from(MOTOR, MOTOR.simulate(u).y, u, method, offsets=True))


@pytest.mark.parametrize("value", [0.0, 0.1, 1e5])
def test_an_output_that_is_constant_throughout_is_named(value):
    table = pd.DataFrame({"pace": DATA.y[:, 0], "heart rate": value})
    table.loc[5, "heart rate"] = np.nan
    for y, name in ((table, "'heart rate'"), (table.to_numpy(), "(column|output) 1")):
        with pytest.raises(ValueError, match=f"{name}.* is constant"):
            jmls.fit(y, n_modes=2, n_states=1)


@each_method
def test_what_lies_under_a_mask_has_no_effect(method):
    data = run(TWO_SENSORS, 150)
    mask = np.zeros(data.y.shape, dtype=bool)
    mask[:20, 0] = mask[60:90, 1] = mask[85:95] = mask[-1] = True
    models = [
        fit_from(TWO_SENSORS, y, data.u, method).model
        for y in (
            np.where(mask, np.nan, data.y),
            np.ma.array(data.y, mask=mask),
            np.ma.array(np.where(mask, np.inf, data.y), mask=mask),
        )
    ]
    assert models[0] == models[1] == models[2]


def test_channels_that_are_never_seen_together_are_both_used():
    data = run(TWO_SENSORS)
    y = data.y.copy()
    y[np.arange(len(y)), np.arange(len(y)) // 25 % 2] = np.nan
    result = jmls.fit(y, data.u, n_modes=2, n_states=1)
    assert result.log_likelihood > jmls.log_likelihood(TWO_SENSORS, y, data.u)
    assert share_recovered(result.mode_probabilities, data.modes) > 0.85


def test_missing_channels_match_enumeration():
    model = random_model(1, ny=2, offsets=True)
    y, u = random_data(model, 5)
    y[0, 0] = y[2] = y[3, 1] = np.nan
    exact = enumerate_paths(model, y, u)
    assert jmls.log_likelihood(model, y, u) == pytest.approx(exact.log_likelihood)
    posterior = jmls.smooth(model, y, u, n_sweeps=4000)
    assert_allclose(posterior.mode_probabilities, exact.modes, atol=0.03)
    assert_allclose(posterior.state_means, exact.states, atol=0.08)


@pytest.mark.parametrize("n_states", [0, 1])
def test_small_values_with_very_unequal_variances(n_states):
    truth = jmls.Model(R=[[[1e-12]], [[1e-6]]], output_offset=[[1e-3]] * 2, Pi=MOTOR.Pi)
    data = truth.simulate(n_steps=300)
    result = jmls.fit(data.y, n_modes=2, n_states=n_states)
    assert_sound(result)
    assert result.log_likelihood > jmls.log_likelihood(truth, data.y)
    assert share_recovered(result.mode_probabilities, data.modes) > 0.98


@pytest.mark.parametrize(("scale", "shift"), [(1e-3, 0), (1, 1e5), (1e5, -3e5), (1e-30, 0)])
def test_a_change_of_units_changes_only_the_units_of_the_answer(scale, shift):
    y, u = scale * DATA.y + shift, DATA.u / scale - shift
    plain, moved = (jmls.fit(*data, n_modes=2, n_states=1) for data in ((DATA.y, DATA.u), (y, u)))
    likelihood = moved.log_likelihood + len(y) * np.log(scale)
    assert likelihood == pytest.approx(plain.log_likelihood, abs=0.1)
    assert_allclose(moved.model.poles(), plain.model.poles(), atol=2e-3)
    assert_allclose(moved.model.static_gains() / scale**2, plain.model.static_gains(), rtol=0.01)
    assert abs(moved.mode_probabilities - plain.mode_probabilities).mean() < 0.02
    before = jmls.filter(plain.model, DATA.y, DATA.u).predictions
    after = jmls.filter(moved.model, y, u).predictions
    assert_allclose((after - shift) / scale, before, atol=0.01)


@pytest.mark.parametrize("size", [1e3, 1e9])
def test_a_gross_outlier(size):
    y = DATA.y.copy()
    y[150] = size
    assert jmls.log_likelihood(MOTOR, y, DATA.u) < -(size**2)
    for query in (jmls.filter, jmls.smooth):
        assert_allclose(query(MOTOR, y, DATA.u).mode_probabilities.sum(axis=1), 1)
    assert_sound(jmls.fit(y, DATA.u, n_modes=2, n_states=1))
    for method in ("rb-psaem", "psaem", "psem"):
        assert_sound(fit_from(MOTOR, y, DATA.u, method))


INTEGRATOR = MOTOR.replace(A=[[[1.0]]] * 2, B=[[[0.2]], [[0.6]]])


def test_an_integrator():
    data = run(INTEGRATOR)
    result = jmls.fit(data.y, data.u, n_modes=2, n_states=1)
    assert result.log_likelihood > jmls.log_likelihood(INTEGRATOR, data.y, data.u)
    assert_allclose(result.model.poles(), 1, atol=0.02)


@pytest.mark.parametrize(
    "trend", [np.arange(200.0), 1.03 ** np.arange(200)], ids=["line", "growth"]
)
def test_a_trending_series(trend):
    y = trend + np.random.default_rng(0).standard_normal(200)
    result = jmls.fit(y, n_modes=2, n_states=1)
    assert_sound(result)
    errors = jmls.filter(result.model, y).predictions[:, 0] - y
    assert np.sqrt(np.mean(errors[5:] ** 2)) < 1.5


@pytest.mark.parametrize("pole", [1.0, -1.0])
def test_bode_plot_with_a_pole_on_the_unit_circle(pole):
    bode = bode_data(INTEGRATOR.replace(A=[[[pole]]] * 2))
    expected = 20 * np.log10(0.2 / abs(np.exp(1j * bode.frequencies) - pole))
    assert_allclose(bode.magnitude_db[0, 0, 0, :-1], expected[:-1])
    figure = plot_bode(bode, None, ["y"], ["u"], "step")
    figure.savefig(io.BytesIO())
    assert np.ptp(figure.axes[0].get_ylim()) < 150  # dB: the pole does not flatten the curves


@pytest.mark.parametrize("is_known", [True, False])
def test_a_first_state_far_from_zero(is_known):
    model = random_model(2).replace(m1=[1e4, -3e3])
    model = model.replace(A=[model.A[0]] * 2, C=[model.C[0]] * 2)  # so the modes stay in doubt
    y, u = random_data(model, 5)
    if not is_known:
        model = model.replace(m1=[0, 0], P1=1e8 * np.eye(2))
    exact, filtered = enumerate_paths(model, y, u), jmls.filter(model, y, u)
    posterior = jmls.smooth(model, y, u, n_sweeps=4000)
    for value in (jmls.log_likelihood(model, y, u), filtered.log_densities.sum()):
        assert value == pytest.approx(exact.log_likelihood, abs=1e-4)
    assert_allclose(filtered.state_means[-1], exact.states[-1], atol=1e-3)
    assert_allclose(posterior.state_means, exact.states, atol=0.15)
    assert_allclose(posterior.mode_probabilities, exact.modes, atol=0.03)


def test_a_fit_to_data_that_start_far_from_rest():
    truth = MOTOR.replace(m1=[200.0])
    data = run(truth)
    result = jmls.fit(data.y, data.u, n_modes=2, n_states=1)
    assert result.log_likelihood > jmls.log_likelihood(truth, data.y, data.u)


def test_one_observation_can_be_filtered_but_not_fitted():
    model = random_model(3)
    y, u = random_data(model, 1)
    exact, filtered = enumerate_paths(model, y, u), jmls.filter(model, y, u)
    assert_allclose(filtered.mode_probabilities, exact.modes)
    assert_allclose(filtered.state_means, exact.states)
    assert jmls.log_likelihood(model, y, u) == pytest.approx(exact.log_likelihood)
    assert_array_equal(jmls.most_probable_modes(model, y, u), exact.best_path)
    posterior = jmls.smooth(model, y, u, n_sweeps=2000)
    assert_allclose(posterior.mode_probabilities, exact.modes, atol=0.03)
    for settings in ({"init": model}, {"n_modes": 1, "n_states": 0}):
        with pytest.raises(ValueError, match=r"1 observation.*too few"):
            jmls.fit(y, u, **settings)


def test_covariances_stay_valid_over_thousands_of_iterations_with_eight_states():
    truth = random_model(4, nz=8, ny=2)
    y, u = random_data(truth, 60)
    result = jmls.fit(y, u, init=truth, method="rb-psaem", n_iterations=2000)
    assert result.history.iterations[-1] == 2000
    stacks = [matrices for model in result.history.models for matrices in (model.Q, model.R)]
    stacks += [query(result.model, y, u).state_covariances for query in (jmls.filter, jmls.smooth)]
    for covariances in stacks:
        assert_array_equal(covariances, covariances.mT)
        variances = np.linalg.eigvalsh(covariances)
        assert (variances[:, 0] >= -1e-9 * variances[:, -1]).all()


CYCLE = random_model(5, K=3, nz=1).replace(
    Pi=[[0.8, 0.2, 0], [0, 0.8, 0.2], [0.2, 0, 0.8]], p1=[1, 0, 0]
)


def test_a_transition_of_probability_zero_never_occurs():
    data = run(CYCLE)
    for modes in (data.modes, jmls.most_probable_modes(CYCLE, data.y, data.u)):
        assert (CYCLE.Pi[modes[:-1], modes[1:]] > 0).all()
    for method in ("auto", "rb-cpf-as", "cpf-as", "ffbsi"):
        posterior = jmls.smooth(CYCLE, data.y[:20], data.u[:20], method=method, n_sweeps=20)
        assert_allclose(posterior.mode_probabilities.sum(axis=1), 1)
        assert_array_equal(posterior.mode_probabilities[[0, 0, 1], [1, 2, 2]], 0)


@each_method
def test_zeros_in_the_transition_matrix_survive_a_fit(method):
    data = run(CYCLE, 150)
    result = fit_from(CYCLE, data.y, data.u, method)
    assert_sound(result)
    assert_array_equal(result.model.Pi == 0, CYCLE.Pi == 0)


def test_a_change_point_from_data_alone():
    y = np.random.default_rng(0).standard_normal(120) + 4 * (np.arange(120) >= 70)
    fixed = {"Pi": [[np.nan, np.nan], [0, 1]], "p1": [1, 0]}
    result = jmls.fit(y, n_modes=2, n_states=0, fixed=fixed)
    assert_array_equal(result.mode_probabilities.argmax(axis=1), np.arange(120) >= 70)
    assert result.model.Pi[0, 1] == pytest.approx(1 / 70, rel=0.1)


def test_h2_norm_with_direct_feedthrough():
    # (z² − 1.45z + 0.475) / (z² − z + 0.25) = 1 + (−0.45z + 0.225) / (z² − z + 0.25)
    model = jmls.Model(
        A=[[[1, -0.25], [1, 0]]],
        B=[[[1], [0]]],
        C=[[[-0.45, 0.225]]],
        D=[[[1]]],
        Q=[np.eye(2)],
        R=[[[1]]],
    )
    silent = model.replace(B=None, D=[[[0]]])
    assert jmls.h2_error(silent, model) == pytest.approx([1.12694], abs=1e-5)
