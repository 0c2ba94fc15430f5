"""Fits of models that a function makes from named parameters."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from structures import (
    POSITIVE,
    PROBABILITY,
    ROOM,
    ROOM_BOUNDS,
    parameter_rows,
    room,
    room_record,
    room_structure,
)

import jmls
from jmls.estimation.structured import objective
from jmls.fitting.result import evaluated

pytestmark = pytest.mark.filterwarnings("error::jmls.FitWarning", "error::RuntimeWarning")
ONE_START = {"effort": 0.25}
RECORD = room_record()


@pytest.fixture(scope="module")
def fitted():
    return jmls.fit(RECORD.y, RECORD.u, structure=room_structure())


def noisy_ar(pole, process, noise):
    P1 = [[process / (1 - pole**2)]]
    return jmls.Model(A=[[[pole]]], C=[[[1]]], Q=[[[process]]], R=[[[noise]]], P1=P1)


def noisy_ar_structure(**bounds):
    bounds = {"process": POSITIVE, "noise": POSITIVE} | bounds
    return jmls.Structure(noisy_ar, {"pole": 0.3, "process": 3, "noise": 0.2}, bounds)


def test_one_mode_has_the_estimates_and_errors_of_statsmodels():
    y = noisy_ar(0.8, 1, 0.7).simulate(n_steps=1500).y[:, 0]
    y[100:130] = np.nan
    theirs = sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True)
    order = [theirs.param_names.index(n) for n in ("ar.L1", "sigma2", "var.measurement_error")]
    top = theirs.fit(disp=False, cov_type="approx", pgtol=1e-9, factr=10)
    result = jmls.fit(y, structure=noisy_ar_structure())
    rows = parameter_rows(result)
    assert_allclose(list(result.parameters.values()), top.params[order], rtol=2e-3)
    assert_allclose(rows.standard_error, top.bse[order], rtol=5e-3)
    assert result.log_likelihood == pytest.approx(top.llf, abs=1e-4)
    assert result.aic == pytest.approx(top.aic, abs=1e-3)
    robust = theirs.smooth(top.params, cov_type="robust_approx").bse[order]
    assert_allclose(parameter_rows(result, method="sandwich").standard_error, robust, rtol=0.1)


def test_the_room_is_found_from_starts_three_times_off(fitted):
    rows = parameter_rows(fitted, level=0.9999)
    assert list(rows.index) == list(fitted.parameters) == list(ROOM)
    assert ((rows.lower < list(ROOM.values())) & (rows.upper > list(ROOM.values()))).all()
    assert rows.standard_error["loss"] < 0.05 * ROOM["loss"]
    assert rows["mode"].isna().all()
    assert fitted.log_likelihood > jmls.log_likelihood(room(**ROOM), RECORD.y, RECORD.u)
    assert (fitted.converged, fitted.n_parameters) == (True, 7)
    assert fitted.bic == pytest.approx(7 * np.log(600) - 2 * fitted.log_likelihood)
    assert fitted.model == room(**fitted.parameters) == fitted.history.models[-1]


def test_the_summary_and_the_page_name_the_parameters_and_use_a_black_box(fitted, tmp_path):
    jmls.write_report(fitted, tmp_path / "page.html")
    for text in (str(fitted), (tmp_path / "page.html").read_text("utf-8")):
        assert all(name in text for name in ROOM)
    black_box = jmls.fit(RECORD.y, RECORD.u, n_modes=1, n_states=1, dt=600)
    assert evaluated(fitted).baseline.model == black_box.model


@pytest.mark.parametrize("method", ["information", "bootstrap"])
def test_drawn_models_keep_the_structure_and_have_the_parameters_spread(fitted, method):
    drawn = fitted.draw_models(40, method=method)
    gains = np.array([model.static_gains()[0, 0] for model in drawn])
    assert_allclose(gains[:, 0], 1)  # a room settles at the temperature outside
    error = parameter_rows(fitted).standard_error["loss"]
    assert np.std(1 / gains[:, 1]) == pytest.approx(error, rel=0.4)
    rows = parameter_rows(fitted, method=method, n_refits=40)
    assert rows.standard_error["loss"] == pytest.approx(error, rel=0.4)


def test_the_units_of_the_parameters_do_not_matter():
    units = np.array([1e-9, 1e12, 1e5])

    def in_units(pole, process, noise):
        return noisy_ar(*np.array([pole, process, noise]) / units)

    y, plain = noisy_ar(0.8, 1, 0.7).simulate(n_steps=400).y, noisy_ar_structure()
    start = dict(zip(plain.start, units * list(plain.start.values()), strict=True))
    own = parameter_rows(jmls.fit(y, structure=jmls.Structure(in_units, start, plain.bounds)))
    expected = parameter_rows(jmls.fit(y, structure=plain))
    for column in ("estimate", "standard_error", "lower", "upper"):
        assert_allclose(own[column] / units, expected[column], rtol=5e-3)


def test_further_starts_leave_a_local_optimum_and_follow_the_effort(monkeypatch):
    def offset(angle):
        return jmls.Model(R=[[[1]]], output_offset=[[np.cos(3 * angle) + angle]])

    y = 3.3 + np.random.default_rng(0).standard_normal(200)
    structure, starts = jmls.Structure(offset, {"angle": 0.5}), []
    begin = objective.SearchChain.begin
    monkeypatch.setattr(objective.SearchChain, "begin", lambda *a: starts.append(1) or begin(*a))
    with warnings.catch_warnings(action="ignore"):
        local = jmls.fit(y, structure=structure, **ONE_START)
        assert len(starts) == 1
        best = jmls.fit(y, structure=structure, effort=20)
    assert len(starts) > 80
    assert local.model.output_offset.item() < 1.5
    assert best.model.output_offset.item() == pytest.approx(y.mean(), abs=1e-3)


def test_a_parameter_at_its_bound_gets_the_limit_of_its_profile():
    y = np.random.default_rng(0).standard_normal(400)
    y += -0.05 - y.mean()

    def level(mean):
        return jmls.Model(R=[[[1]]], output_offset=[[mean]])

    structure = jmls.Structure(level, {"mean": 1}, {"mean": POSITIVE})
    with pytest.warns(jmls.FitWarning, match="mean is at its bound, 0"):
        result = jmls.fit(y, structure=structure)
    row = parameter_rows(result).loc["mean"]
    assert (row.estimate, row.lower, row.flag) == (0, 0, "at its bound")
    assert row.upper == pytest.approx(np.sqrt(0.05**2 + 1.96**2 / 400) - 0.05, rel=0.05)
    assert all(model.output_offset.item() >= 0 for model in result.draw_models(20))


def test_a_bound_on_which_there_is_no_model_is_flagged_too():
    # A moving average has less power at high frequencies than any noisy AR(1).
    y = np.convolve(np.random.default_rng(0).standard_normal(500), [1, 1, 0.5])
    with pytest.warns(jmls.FitWarning, match="noise is at its bound"):
        result = jmls.fit(y, structure=noisy_ar_structure())
    rows = parameter_rows(result)
    assert rows.flag.tolist() == ["", "", "at its bound"]
    assert 0 < result.parameters["noise"] < 0.01 * rows.upper["noise"] < 0.001


@pytest.mark.parametrize("bounds", [{}, {"gain": POSITIVE, "unused": POSITIVE}])
def test_what_the_data_cannot_determine_is_named_and_the_rest_keeps_its_errors(bounds):
    def scaled(pole, process, noise, gain, unused):
        return noisy_ar(pole, process, noise).replace(C=[[[gain]]])

    y, plain = noisy_ar(0.8, 1, 0.7).simulate(n_steps=600).y, noisy_ar_structure()
    start = plain.start | {"gain": 2, "unused": 5}
    with pytest.warns(jmls.FitWarning, match="cannot tell process, gain, unused apart"):
        result = jmls.fit(y, structure=jmls.Structure(scaled, start, plain.bounds | bounds))
    rows, expected = parameter_rows(result), jmls.fit(y, structure=plain).intervals()
    assert list(rows.index[rows.flag == "undetermined"]) == ["process", "gain", "unused"]
    assert rows.loc[["process", "gain", "unused"], ["lower", "upper"]].isna().all(axis=None)
    for query in ("entry == 'pole'", "entry == 'noise'", "quantity == 'process_noise'"):
        own = result.intervals().query(query).standard_error.item()
        assert own == pytest.approx(expected.query(query).standard_error.item(), rel=0.02)


def test_a_failure_at_the_start_names_the_values_and_one_elsewhere_rejects_the_step():
    def fragile(pole, process, noise):
        if pole > 0.85:
            raise ZeroDivisionError("no such plant")
        return noisy_ar(pole, process, noise) if noise > 0.01 else "nothing"

    y, start = noisy_ar(0.7, 1, 0.7).simulate(n_steps=600).y, noisy_ar_structure().start
    result = jmls.fit(y, structure=jmls.Structure(fragile, start))
    expected = jmls.fit(y, structure=noisy_ar_structure())
    assert result.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-3)
    for changed, message in (
        ({"pole": 0.9}, "fragile, at pole=0.9, process=3, noise=0.2, fails: ZeroDivisionError"),
        ({"process": -1}, "process=-1, noise=0.2, fails: Q"),
        ({"noise": 0}, "noise=0, must return a jmls.Model, not str"),
    ):
        with pytest.raises(jmls.InputError, match=message):
            jmls.fit(y, structure=jmls.Structure(fragile, start | changed))


@pytest.mark.filterwarnings("ignore::jmls.FitWarning")
def test_the_focus_on_simulation_lowers_the_free_runs_error():
    # The plant has a slow second state that the structure lacks.
    plant = jmls.Model(
        A=[np.diag([0.5, 0.97])], B=[[[1], [0.3]]], C=[[[1, 1]]], Q=[0.01 * np.eye(2)], R=[[[0.01]]]
    )
    u = np.random.default_rng(0).standard_normal(400).repeat(2)
    y = plant.simulate(u, seed=1).y

    def lag(pole, gain, process):
        return jmls.Model(A=[[[pole]]], B=[[[gain]]], C=[[[1]]], Q=[[[process]]], R=[[[0.01]]])

    structure = jmls.Structure(lag, {"pole": 0.5, "gain": 2, "process": 1}, {"process": POSITIVE})
    fits = [jmls.fit(y, u, structure=structure, focus=f) for f in ("prediction", "simulation")]
    by_likelihood, by_run = (jmls.compare(fit.model, y, u).rmse.item() for fit in fits)
    least = minimize(
        lambda x: jmls.compare(lag(*x, 0.1), y, u).rmse.item(),
        [0.9, 1],
        method="Nelder-Mead",
        tol=0.01,
    )
    assert by_run < 0.9 * by_likelihood
    assert by_run == pytest.approx(least.fun, rel=0.01)
    assert fits[1].log_likelihood < fits[0].log_likelihood
    assert fits[1].model == lag(**fits[1].parameters)
    assert set(parameter_rows(fits[1]).flag) == {"not a likelihood fit"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"init": room(**ROOM)}, "init does not go with a structure"),
        ({"fixed": {"D": 0}}, "fixed does not go"),
        ({"shared": "R"}, "shared does not go"),
        ({"switch_on": ["state"]}, "switch_on does not go"),
        ({"without": ["em"]}, "without does not go"),
        ({"dwell_time": 20}, "dwell_time does not go"),
        ({"shrinkage": 20}, "shrinkage does not go"),
        ({"noise_covariance": "diagonal"}, "diagonal R"),
        ({"noise": "student-t"}, "degrees_of_freedom, which may be a parameter"),
        ({"method": "rb-psaem"}, "not for a structure's parameters: use method 'auto'"),
        ({"n_modes": 3}, "n_modes is 3, but .* gives 2"),
        ({"dt": 60}, "dt is 60, but .* dt=600"),
        ({"u": RECORD.u[:, 0]}, r"gives 2 input\(s\), but u has 1"),
        ({"covariates": RECORD.u[:, 0]}, r"gives 0 covariate\(s\), but covariates has 1"),
        ({"structure": room}, "must be a jmls.Structure, not function"),
    ],
)
def test_what_a_structure_cannot_take_is_refused_with_the_reason(arguments, message):
    with pytest.raises(jmls.InputError, match=message):
        jmls.fit(**{"y": RECORD.y, "u": RECORD.u, "structure": room_structure()} | arguments)


def test_select_order_refuses_a_structure():
    with pytest.raises(jmls.InputError, match="compare their bic"):
        jmls.select_order(RECORD.y, RECORD.u, n_modes=[1, 2], structure=room_structure())


@pytest.mark.parametrize(
    ("start", "bounds", "message"),
    [
        ({}, None, "start must give"),
        ([1.0], None, "start must give"),
        ({"a": np.nan}, None, r"start\['a'\]"),
        ({"a": [1, 2]}, None, r"start\['a'\]"),
        ({"gain": 1}, {"gian": POSITIVE}, "Did you mean 'gain'"),
        ({"a": 1}, [POSITIVE], "bounds must map"),
        ({"a": 1}, {"a": 0}, "must be a pair"),
        ({"a": 1}, {"a": (1, 1)}, "give it a default"),
        ({"a": 2}, {"a": PROBABILITY}, "outside its bounds"),
    ],
)
def test_a_bad_start_or_bound_is_named(start, bounds, message):
    with pytest.raises(jmls.InputError, match=message):
        jmls.Structure(room, start, bounds)


def test_a_start_on_its_bound_leaves_it():
    structure = jmls.Structure(room, ROOM | {"draught": 0, "opens": 0}, ROOM_BOUNDS)
    found = jmls.fit(RECORD.y, RECORD.u, structure=structure, modes=RECORD.modes).parameters
    assert found["draught"] == pytest.approx(ROOM["draught"], rel=0.1)
