"""Standard errors and drawn models, against statsmodels and against closed forms."""

from statistics import NormalDist

import numpy as np
import pytest
import statsmodels.api as sm
from motor import MOTOR, TWO_SENSORS, run
from scipy import stats

import jmls
from jmls.estimation.uncertainty import limits
from jmls.estimation.uncertainty.coverage import coverage
from jmls.fitting.result import assessment_of

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")

Z = NormalDist().inv_cdf(0.975)
DATA = run(n_steps=600)
REGRESSION = jmls.Model(
    D=[[[1.0]], [[-0.5]]],
    output_offset=[[10.0], [11.0]],
    R=[[[0.5]], [[1.5]]],
    Pi=[[0.95, 0.05], [0.1, 0.9]],
)


@pytest.fixture(scope="module")
def motor():
    return jmls.fit(DATA.y, DATA.u, init=MOTOR, fixed={"C": 1, "D": 0}, shared=["R"])


def rows(table, quantity):
    return table[table.quantity == quantity]


def errors(table, *quantities):
    return np.concatenate([rows(table, quantity).standard_error for quantity in quantities])


def one_mode(y, u=None, **options):
    return jmls.fit(y, u, n_modes=1, effort=0.25, n_jobs=1, **options)


@pytest.mark.parametrize(
    ("method", "cov_type", "tolerance"),
    [("information", "approx", 0.005), ("sandwich", "robust", 0.06)],  # theirs has no lags
)
def test_errors_without_a_state_are_those_of_statsmodels(method, cov_type, tolerance):
    data = run(REGRESSION, 800)
    result = jmls.fit(data.y, data.u, init=REGRESSION)
    model, table = result.model, result.intervals(method=method)
    start = np.r_[model.Pi[:, 0], model.output_offset.ravel(), model.D.ravel(), model.R.ravel()]
    theirs = sm.tsa.MarkovRegression(data.y, 2, exog=data.u, switching_variance=True).fit(
        start, em_iter=0, cov_type=cov_type
    )
    ours = np.r_[errors(table, "Pi")[::2], errors(table, "output_offset", "D", "R")]
    assert ours == pytest.approx(theirs.bse, rel=tolerance)
    assert (table.flag == "").all()
    drawn = np.std([model.Pi[:, 0] for model in result.draw_models(300, method=method)], axis=0)
    assert drawn == pytest.approx(theirs.bse[:2], rel=0.2)


def test_errors_with_a_state_are_those_of_statsmodels_in_another_basis():
    truth = jmls.Model(A=[[[0.8]]], C=[[[3.0]]], Q=[[[0.2]]], R=[[[2.0]]])
    y = truth.simulate(n_steps=1500).y
    table = jmls.fit(y, init=truth).intervals()
    theirs = sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True).fit(
        disp=False, cov_type="approx"
    )
    expected = theirs.bse / np.r_[1, 2 * np.sqrt(theirs.params[1:])]
    ours = errors(table, "pole", "measurement_noise", "process_noise")
    assert ours == pytest.approx(expected, rel=0.02)
    assert not {"A", "C", "Q"} & set(table.quantity)


def test_the_sandwich_allows_for_noise_that_is_uneven_and_coloured():
    rng = np.random.default_rng(0)
    u, noise = (np.convolve(rng.standard_normal(1900), np.ones(5), "same") for _ in range(2))
    y = u + noise * u
    result = one_mode(y, u, n_states=0)
    theirs = sm.OLS(y, np.c_[u, np.ones(len(u))]).fit(cov_type="HAC", cov_kwds={"maxlags": 20})
    robust = errors(result.intervals(method="sandwich"), "D", "output_offset")
    assert robust == pytest.approx(theirs.bse, rel=0.1)
    assert robust[0] > 2 * errors(result.intervals(), "D")[0]


def test_the_limits_of_a_gain_are_where_a_test_of_it_begins_to_reject():
    y, u = DATA.y[:150, 0], DATA.u[:150, 0]
    result = one_mode(y, u, lags=1, offsets=False)
    (gain,) = rows(result.intervals(), "static_gain").itertuples()
    theirs = sm.OLS(y[1:], np.c_[u[1:], y[:-1], u[:-1]]).fit()
    scaled = Z * np.sqrt(theirs.df_resid / theirs.nobs)
    for limit, sign in ((gain.lower, 1), (gain.upper, -1)):
        statistic = theirs.t_test(([1, limit, 1], limit)).tvalue.item()
        assert statistic == pytest.approx(sign * scaled, rel=0.005)


def test_complex_poles_have_the_errors_of_their_polynomial():
    truth = jmls.Model(D=[[[1.2, -0.7]]], R=[[[1.0]]], lags=2)
    y = truth.simulate(n_steps=1000).y[:, 0]
    table = one_mode(y, lags=2, offsets=False).intervals()
    theirs = sm.OLS(y[2:], np.c_[y[1:-1], y[:-2]]).fit()
    a, b = np.random.default_rng(0).multivariate_normal(theirs.params, theirs.cov_params(), 9999).T
    expected = np.repeat([np.std(a / 2), np.std(np.sqrt(-b - a**2 / 4))], 2)
    assert errors(table, "pole", "pole_imaginary") == pytest.approx(expected, rel=0.03)


def test_a_double_pole_is_flagged_and_gets_the_limits_of_its_polynomial():
    truth = jmls.Model(D=[[[1.0, -0.25]]], R=[[[1.0]]], lags=2)
    y = truth.simulate(n_steps=1000).y[:, 0]
    poles = rows(one_mode(y, lags=2, offsets=False).intervals(), "pole")
    theirs = sm.OLS(y[2:], np.c_[y[1:-1], y[:-2]]).fit()
    a, b = np.random.default_rng(0).multivariate_normal(theirs.params, theirs.cov_params(), 9999).T
    half = np.sqrt(np.maximum(a**2 / 4 + b, 0))
    expected = np.quantile(np.r_[a / 2 - half, a / 2 + half], [0.02, 0.98])
    assert (poles.flag == "near another pole").all()
    assert [poles.lower.min(), poles.upper.max()] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("x", "expected"),
    [(-1.0, (0, 1.10)), (0.0, (0, 1.96)), (2.0, (0.35, 3.96)), (9, (7.04, 10.96))],
)
def test_limits_near_a_bound_are_those_of_feldman_and_cousins(x, expected):
    assert limits.bounded_mean_limits(x, Z) == pytest.approx(expected, abs=0.01)


def test_known_modes_give_wilsons_limits_even_for_a_switch_never_seen():
    modes = np.repeat([0, 1], 200)
    y = np.random.default_rng(0).standard_normal(400) + modes
    result = jmls.fit(y, n_modes=2, n_states=0, modes=modes, fixed={"p1": [0.5, 0.5]}, effort=0.25)
    once, never = rows(result.intervals(), "Pi").iloc[1:3].itertuples()
    for row, count, trials in ((once, 1, 200), (never, 0, 199)):
        expected = stats.binomtest(count, trials).proportion_ci(method="wilson")
        assert (row.lower, row.upper) == pytest.approx(expected, rel=0.02)
    assert (once.flag, never.flag) == ("", "near its bound")
    refitted = rows(result.intervals(method="bootstrap", n_refits=20), "Pi")
    assert refitted.upper.iloc[2] >= never.upper


def test_a_variance_on_its_bound_has_an_upper_limit_just_past_the_profile_likelihoods():
    truth = MOTOR.replace(R=1e-4 * MOTOR.R)
    data = run(truth, 600, seed=1)
    result = jmls.fit(data.y, data.u, init=truth, fixed={"D": 0}, shared=["R"])
    noise = rows(result.intervals(), "measurement_noise").iloc[0]
    assert (noise.flag, noise.lower) == ("near its bound", 0)
    assert np.isnan(noise.standard_error)
    held = jmls.fit(data.y, data.u, init=result.model, fixed={"D": 0, "R": noise.upper**2})
    assert 1 < 2 * (result.log_likelihood - held.log_likelihood) / stats.chi2(1).ppf(0.9) < 2.5
    assert "(0 to " in result.summary()
    drawn = np.sqrt([model.R[0].item() for model in result.draw_models(200)])
    assert noise.upper < np.quantile(drawn, 0.975) < 2 * noise.upper


@pytest.mark.parametrize("method", ["information", "sandwich", "bootstrap"])
def test_what_the_data_leave_open_has_no_numbers(method):
    twice = np.c_[DATA.u, 2 * DATA.u]
    result = one_mode(DATA.y, twice, lags=1)
    table = result.intervals(method=method, n_refits=20)
    gains = rows(table, "static_gain")
    assert (gains.flag == "undetermined").all()
    assert gains[["standard_error", "lower", "upper"]].isna().all(axis=None)
    once = one_mode(DATA.y, DATA.u, lags=1).intervals(method=method, n_refits=20)
    assert errors(table, "pole") == pytest.approx(errors(once, "pole"), rel=0.05)
    with pytest.warns(jmls.FitWarning, match="static_gain.* undetermined"):
        result.draw_models(2, method=method)


def test_an_empty_mode_has_no_numbers_and_leaves_the_others_theirs():
    y = np.random.default_rng(0).standard_normal(300)
    start = jmls.Model(output_offset=[[0.0], [1e3]], R=REGRESSION.R, Pi=REGRESSION.Pi)
    levels = rows(jmls.fit(y, init=start).intervals(), "output_offset")
    assert levels.flag.tolist() == ["", "empty mode"]
    assert levels.standard_error.tolist() == pytest.approx(
        [y.std() / 300**0.5, np.nan], rel=0.01, nan_ok=True
    )


def test_an_integrator_has_no_limits_on_its_gain():
    u, noise = np.random.default_rng(0).standard_normal((2, 400))
    table = one_mode(np.cumsum(u + 0.1 * noise), u, lags=1, offsets=False).intervals()
    (gain,) = rows(table, "static_gain").itertuples()
    assert (gain.flag, gain.lower, gain.upper) == ("pole near 1", -np.inf, np.inf)
    assert rows(table, "pole").flag.item() == "pole near 1"


def test_the_limits_of_an_unfinished_fit_reach_the_maximum(motor):
    start = MOTOR.replace(A=0.9 * MOTOR.A)
    early = jmls.fit(DATA.y, DATA.u, init=start, fixed={"C": 1, "D": 0}, n_iterations=0)
    poles = rows(early.intervals(), "pole")
    assert (poles.flag == "not at the top").all()
    assert (poles.upper > motor.model.poles().real.ravel()).all()


def test_the_table_lists_the_free_entries_where_the_basis_is_fixed(motor):
    table = motor.intervals()
    assert " ".join(table.columns) == "quantity mode entry estimate standard_error lower upper flag"
    assert " ".join(table.quantity.unique()) == (
        "pole static_gain measurement_noise process_noise dwell_time Pi A B Q R"
    )
    assert rows(table, "B").estimate.tolist() == motor.model.B.ravel().tolist()
    assert errors(table, "A") == pytest.approx(errors(table, "pole"))
    narrow = motor.intervals(0.5)
    assert ((table.lower < narrow.lower) & (narrow.lower < table.estimate)).all()
    assert f"{table.estimate[0]:.5g} ({table.standard_error[0]:.2g})" in str(motor)


@pytest.mark.parametrize(
    ("method", "n", "tolerance"),
    [("information", 400, 0.12), ("sandwich", 400, 0.25), ("bootstrap", 40, 0.4)],
)
def test_drawn_models_keep_the_constraints_and_spread_as_the_errors_say(
    motor, method, n, tolerance
):
    models = motor.draw_models(n, method=method)
    assert len(models) == n
    assert all((m.C == 1).all() and not m.D.any() and m.R[0] == m.R[1] for m in models)
    drawn = np.array([np.r_[m.A.ravel(), m.B.ravel(), m.R.ravel()] for m in models])
    table = motor.intervals()
    table = table.set_index("quantity").loc[["A", "B", "R"]]
    assert drawn.std(axis=0) == pytest.approx(table.standard_error.to_numpy(), rel=tolerance)
    assert (abs(drawn.mean(axis=0) - table.estimate) < 0.6 * table.standard_error).all()


def test_draws_follow_their_seed_and_keep_the_names():
    truth = TWO_SENSORS.replace(output_names=["a", "b"], dt=0.1)
    data = run(truth)
    data.y[::7, 0] = np.nan
    result = jmls.fit([data.y[:200], data.y[200:]], [data.u[:200], data.u[200:]], init=truth)
    assert result.draw_models(3, seed=1) == result.draw_models(3, seed=1) != result.draw_models(3)
    for method in ("information", "bootstrap"):
        (model,) = result.draw_models(1, method=method)
        assert (model.output_names, model.dt) == (("a", "b"), 0.1)
    assert rows(result.intervals(), "R").entry.tolist() == ["a, a", "a, b", "b, b"] * 2


def test_the_bootstrap_of_a_short_series_has_the_exact_limits_of_its_noise():
    y = np.random.default_rng(0).standard_normal(12)
    table = one_mode(y, n_states=0).intervals(0.8, "bootstrap", n_refits=200)
    (noise,) = rows(table, "measurement_noise").itertuples()
    exact = np.sqrt(12 * y.var() / stats.chi2(11).ppf([0.9, 0.1]))
    assert (noise.lower, noise.upper) == pytest.approx(exact, rel=0.12)


def test_the_bootstrap_starts_from_the_lags_of_the_data():
    result = one_mode(DATA.y[:200] + 1000, DATA.u[:200], lags=1, delay=1)
    refitted = errors(result.intervals(method="bootstrap", n_refits=40), "pole", "level")
    assert refitted == pytest.approx(errors(result.intervals(), "pole", "level"), rel=0.4)


def test_coverage_matches_the_modes_and_can_fail(motor):
    truth = motor.model.permute([1, 0])
    assert coverage(assessment_of(motor), truth).covered.all()
    scored = coverage(assessment_of(motor), truth.replace(R=4 * truth.R), levels=[0.95])
    assert set(scored.kind[~scored.covered]) == {"measurement noise"}


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda result: result.intervals(95), "level must be a number in"),
        (lambda result: result.intervals(method="sandwhich"), "Did you mean 'sandwich'"),
        (lambda result: result.intervals(method="bootstrap", n_refits=3), "n_refits must be"),
        (lambda result: result.draw_models(0), "n must be a whole number"),
        (lambda result: result.draw_models(5, seed=-1), "seed must be"),
    ],
)
def test_bad_arguments_are_named(motor, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(motor)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_errors_follow_the_units(unit):
    plain, scaled = (one_mode(size * DATA.y[:50], n_states=0).intervals() for size in (1, unit))
    names = "measurement_noise", "output_offset"
    assert errors(scaled, *names) / unit == pytest.approx(errors(plain, *names), rel=1e-3)


def test_outputs_that_repeat_each_other_still_have_a_summary():
    result = one_mode(np.c_[DATA.y, 2 * DATA.y][:100], n_states=0)
    assert "measurement noise" in result.summary()
    assert (result.intervals().flag != "").all()
