"""`fit(focus="simulation")`."""

import numpy as np
import pytest
from plants import NOISE, bumper, slow_input
from scipy import optimize, signal

import jmls

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
QUICK = {"focus": "simulation", "effort": 0.1, "n_jobs": 1}
GATED = {"n_modes": 2, "switch_on": ("state",), **QUICK}


def error_on(model, y, u, **given):
    return jmls.compare(model, y, u, warmup=20, **given).rmse.max()


@pytest.fixture(scope="module")
def fitted():
    y, u = bumper(600, 0)
    return jmls.fit(y[:, 0], u, n_states=2, **GATED)


def test_a_gate_on_the_state_simulates_down_to_the_noise_also_for_larger_inputs(fitted):
    y, u = bumper(600, 1, swing=1.5)
    linear = jmls.fit(fitted.y, fitted.u, n_modes=1, n_states=2, **QUICK).model
    assert error_on(fitted.model, y[:, 0], u) < 2 * NOISE
    assert error_on(linear, y[:, 0], u) > 10 * NOISE


def test_the_noise_is_estimated_so_that_the_filter_means_something(fitted):
    y, u = bumper(600, 2)
    assert np.sqrt(fitted.model.R).ravel() == pytest.approx(NOISE, rel=0.2)
    of_the_noise = -0.5 * np.log(2 * np.pi * np.e * NOISE**2)
    assert jmls.log_likelihood(fitted.model, y[:, 0], u) / len(y) > of_the_noise - 0.3


def test_compare_gives_the_mean_of_simulated_paths(fitted):
    y, u = bumper(80, 3)
    paths = np.array([fitted.model.simulate(u, seed=seed).y for seed in range(40)])
    predictions = jmls.compare(fitted.model, y[:, 0], u, warmup=10).predictions
    np.testing.assert_allclose(paths.mean(axis=0)[60:], predictions[60:], atol=NOISE)


def test_the_number_of_threads_does_not_change_the_result(fitted):
    other = jmls.fit(fitted.y, fitted.u, n_states=2, **GATED | {"n_jobs": 2}).model
    for name in ("A", "Q", "state_weights"):
        np.testing.assert_array_equal(getattr(other, name), getattr(fitted.model, name))


def test_an_init_is_refined_in_its_own_basis(fitted):
    y, u = bumper(600, 4)
    start = fitted.model.replace(B=1.2 * fitted.model.B)
    model = jmls.fit(y[:, 0], u, init=start, **QUICK).model
    assert error_on(model, y[:, 0], u) < 1.3 * NOISE < error_on(start, y[:, 0], u) / 3
    assert abs(model.C - start.C).max() < 0.3 * abs(start.C).max()


def test_one_mode_is_the_output_error_model():
    u, rng = slow_input(500, 0)[:, 0], np.random.default_rng(1)
    u[:30] = 0  # so that the first state is known
    y = np.tanh(signal.lfilter([0, 0.3], [1, -0.8], u)) + 0.01 * rng.standard_normal(500)

    def errors(x):
        return (y - signal.lfilter([0, x[1]], [1, -x[0]], u))[1:]

    pole, gain = optimize.least_squares(errors, [0.5, 0.5]).x
    model = jmls.fit(y, u, n_modes=1, n_states=1, offsets=False, fixed={"D": 0}, **QUICK).model
    assert (model.A.item(), (model.C @ model.B).item()) == pytest.approx((pole, gain), rel=1e-3)


def test_outputs_sequences_gaps_fixed_and_shared_work_together():
    ys, us = map(list, zip(*(bumper(length, length) for length in (300, 200, 40, 1)), strict=True))
    ys[0][50:80], ys[1][::3, 1], ys[2][:5] = np.nan, np.nan, np.nan
    fixed = {"C": np.eye(2), "D": 0, "output_offset": 0}
    model = jmls.fit(ys, us, n_states=2, fixed=fixed, shared=("B",), **GATED).model
    np.testing.assert_array_equal(model.C, [np.eye(2)] * 2)
    np.testing.assert_array_equal(model.B[0], model.B[1])
    assert model.A[:, 1, 0] == pytest.approx([-0.1, -0.5], abs=0.05)
    assert error_on(model, *bumper(500, 5)) < 2 * NOISE


def test_lags_find_the_direction_of_friction():
    def drive(seed):
        u, speeds = slow_input(800, seed), [0.0]
        for force in u[:-1, 0]:
            speeds.append(0.9 * speeds[-1] + 0.1 * force - 0.03 * np.tanh(50 * speeds[-1]))
        return 100 + np.cumsum(speeds), u

    settings = {"lags": 2, **GATED}
    linear = jmls.fit(*drive(0), **settings | {"n_modes": 1, "switch_on": None}).model
    result = jmls.fit(*drive(0), **settings)
    assert error_on(result.model, *drive(1)) < error_on(linear, *drive(1)) / 4


def test_a_lag_model_does_not_depend_on_the_row_that_it_starts_from(monkeypatch):
    monkeypatch.setattr("jmls.evaluation.evaluated_fit.reason_for_one_mode", lambda *_, **__: None)
    # Coefficients that cancel on the smooth part could turn the first rows into a free offset.
    u = np.sin(np.arange(1000) / 20) + np.sin(np.arange(1000) / 33)
    u[1] += 0.5
    y = np.cumsum(signal.lfilter([0, 0.05], [1, -0.95], u + 0.5 * np.sin(np.arange(1000) / 150)))
    model = jmls.fit(y, u, lags=2, **GATED | {"effort": 0.03}).model
    errors = [jmls.compare(model, y, u, warmup=n, n_paths=64).rmse.item() for n in (2, 3, 4)]
    assert max(errors) < 6 * errors[0]


@pytest.mark.parametrize("driver", ["input", "output", "covariate", None])
def test_other_drivers_and_none_simulate_about_as_well_as_the_truth(driver):
    weights = np.array([[[0.0], [5.0]]] * 2)[..., [0, 0] if driver == "input" else [0]]
    truth = jmls.Model(
        A=[[[0.8]], [[0.3]]],
        B=[[[0.3, 0.1]], [[1.0, -0.5]]],
        C=[[[1.0]]] * 2,
        Q=[[[1e-4]]] * 2,
        R=[[[1e-3]]] * 2,
        Pi=[[0.9, 0.1], [0.2, 0.8]],
        **({f"{driver}_weights": weights} if driver else {}),
    )

    def record(seed):
        u = slow_input(600, seed, n_inputs=2)
        given = {"covariates": slow_input(600, seed + 10)} if driver == "covariate" else {}
        return (truth.simulate(u, seed=seed, **given).y, u), given

    (train, given), (test, test_given) = record(0), record(1)
    switch_on = driver and (f"{driver}s",)
    model = jmls.fit(*train, n_modes=2, n_states=1, switch_on=switch_on, **given, **QUICK).model
    assert error_on(model, *test, **test_given) < 1.2 * error_on(truth, *test, **test_given)
    assert np.sort(model.A.ravel()) == pytest.approx([0.3, 0.8], abs=0.15)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"u": None}, "no inputs or covariates"),
        ({"modes": np.arange(100) % 2}, "cannot use known modes"),
        ({"noise": "student-t"}, "minimises the squared error"),
        ({"dwell_time": 10, "switch_on": None}, "priors for the likelihood"),
        ({"without": ("em",)}, "parts of the search by likelihood"),
        ({"n_states": 30}, "at most 1,200 free coefficients"),
        ({"n_states": 1, "fixed": {"A": 5.0}}, "overflows from every start"),
    ],
)
def test_what_has_no_free_run_to_fit_is_refused_with_the_reason(arguments, reason):
    y, u = bumper(100, 0)
    with pytest.raises(ValueError, match=reason):
        jmls.fit(y, **{"u": u, "n_states": 2, **GATED} | arguments)


def test_a_descent_that_is_cut_short_warns_and_its_remedy_works(fitted):
    rough = fitted.model.replace(A=0.8 * fitted.model.A)
    cut = jmls.fit(fitted.y, fitted.u, init=rough, n_iterations=2, **QUICK)
    again = jmls.fit(fitted.y, fitted.u, init=cut.model, **QUICK)
    assert [each.converged for each in (cut, again)] == [False, True]
    assert ["had not converged" in str(each.warnings) for each in (cut, again)] == [True, False]
