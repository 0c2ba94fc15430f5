"""A study's metrics, its further arguments of `fit`, and its equal time."""

import numpy as np
import pytest
from workflow.support import run_in_process, study_from

import jmls
from jmls.studies.jobs.arguments import fit_seed
from jmls.studies.jobs.systems import Scenario, draw_problem
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.study_pages import write_main_result
from jmls.studies.plan.schema import ConfigError

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
OWN = """
import numpy as np
import jmls

def swapped(y, u, start, seed):
    return start.permute([1, 0])

def likelihood(model, truth, y, u):
    return jmls.log_likelihood(model, y, u)

def free_run(model, truth, y, u):
    return jmls.compare(model, y, u).rmse

def first_output(model, truth, y, u):
    first, y[:] = y[0, 0], 0
    return first

def first_pole(model, truth, y, u):
    return truth.A[0, 0, 0]

def picky(model, truth, y, u):
    return 1 / int(truth.A[0, 0, 0] > 0)

def vector(model, truth, y, u):
    return y

def undefined(model, truth, y, u):
    return np.nan

def right_modes(model, truth, y, u, modes):
    return np.mean(jmls.smooth(truth, y, u).mode_probabilities.argmax(axis=1) == modes)

def gain(model, truth, y, u):
    return 1 / int(model.dt != 2) * model.B[0, 0, 0]

def telling(y, u, start, seed):
    numbers = {}
    for k in (1, 2, 3):
        numbers |= {"acceptance": k / 10, "error": -k}
        yield start.replace(B=k * start.B, dt=k), numbers

def once(y, u, start, seed):
    return start, {"rounds": np.int64(7)}

def wordy(y, u, start, seed):
    yield start, {"state": "fine"}

def error(model, truth, y, u):
    return 0
"""
BUILT_IN = ["held_out_log_likelihood", "free_run_error", "mode_accuracy"]
SMALL = {"seeds": 3, "n_steps": 200, "methods": ["em"], "n_iterations": 2}


@pytest.fixture(autouse=True)
def own_file(folder):
    (folder / "mine.py").write_text(OWN)


def own(*names):
    return [f"mine.py:{name}" for name in names]


def test_all_methods_are_scored_on_one_unseen_record_of_the_same_system(folder):
    metrics = [*own("first_output", "likelihood", "free_run", "first_pole"), *BUILT_IN]
    stored = run_in_process(study_from(**SMALL, metrics=metrics), folder)
    fits = stored.fits
    assert fits.groupby("seed")["first_output"].nunique().tolist() == [1, 1, 1]
    for row in fits.itertuples():
        assert row.first_pole == pytest.approx(stored.truth(row.seed).A[0, 0, 0])
        assert not np.isclose(stored.data(row.seed).y, row.first_output).any()
    np.testing.assert_allclose(fits["held_out_log_likelihood"], fits["likelihood"])
    np.testing.assert_allclose(fits["free_run_error"], fits["free_run"])
    medians = fits.groupby("method")["free_run_error"].median()
    np.testing.assert_allclose(stored.summary["median_free_run_error"], medians)


def test_mode_accuracy_ignores_the_labels_and_pairs_go_by_seed(folder):
    methods = {"methods": ["em", "swapped"], "swapped": {"function": "mine.py:swapped"}}
    study = study_from(**SMALL | methods, start_spread=0, noise_scale=1e-6, metrics=BUILT_IN)
    stored = run_in_process(study, folder)
    scores = stored.fits.pivot(index="seed", columns="method")
    assert scores["mode_accuracy", "swapped"].min() > 0.98
    (pair,) = stored.paired.to_dict("records")
    differences = scores["free_run_error", "swapped"] - scores["free_run_error", "em"]
    assert pair["free_run_error_mean_difference"] == pytest.approx(differences.mean())
    assert pair["free_run_error_share_lower"] == pytest.approx((differences < 0).mean())
    assert pair["free_run_error_median_difference_low"] == pytest.approx(differences.min())


def test_a_failing_metric_is_reported_and_costs_no_other_value(folder):
    metrics = own("picky", "vector", "undefined", "absent", "first_pole")
    stored = run_in_process(study_from(**SMALL | {"seeds": 5}, metrics=metrics), folder)
    fits = stored.fits
    assert 0 < fits["picky"].isna().sum() < len(fits)
    assert (fits["picky"].isna() == (fits["first_pole"] < 0)).all()
    assert np.isfinite(fits["error"]).all()
    write_main_result(folder / "report.txt", StudyResults(folder.iterdir()))
    text = (folder / "report.txt").read_text()
    for words in ("ZeroDivisionError", "one real number", "returned NaN", "no function absent"):
        assert words in text


def test_a_metric_sees_the_true_modes_and_the_h2_error_may_stand_anywhere(folder):
    study = study_from(**SMALL, noise_scale=1e-6, metrics=[*own("right_modes"), "h2_error"])
    assert [metric.name for metric in study.metrics] == ["right_modes", "error"]
    assert run_in_process(study, folder).fits["right_modes"].min() > 0.98


def test_curves_score_each_iterate_beside_the_numbers_that_a_method_reports(folder):
    methods = {name: {"function": f"mine.py:{name}"} for name in ("telling", "once")}
    entry = SMALL | methods | {"methods": ["em", *methods], "metrics": own("gain")}
    stored = run_in_process(study_from(**entry, metric_curves=True), folder)
    rows = stored.metric_curves.query("seed == 1").set_index("method")
    gain, history = stored.start(1).B[0, 0, 0], stored.history("em", 1)
    np.testing.assert_allclose(rows.loc["em", "gain"], [m.B[0, 0, 0] for m in history.models])
    errors = [jmls.h2_error(model, stored.truth(1)).mean() for model in history.models]
    np.testing.assert_allclose(rows.loc["em", "error"], errors)
    np.testing.assert_allclose(
        rows.loc["telling", ["iteration", "gain", "acceptance", "reported_error"]].T,
        [
            [0, 1, 2, 3],
            [gain, gain, np.nan, 3 * gain],
            [np.nan, 0.1, 0.2, 0.3],
            [np.nan, -1, -2, -3],
        ],
    )
    np.testing.assert_equal(stored.history("once", 1).reported, {"rounds": [np.nan, 7]})
    assert stored.summary.set_index("method").loc["telling", "median_acceptance"] == 0.3
    assert stored.fits.query("method == 'once'")["rounds"].tolist() == [7] * 3
    ends = (
        stored.curves.query("curve_of == 'gain' and axis == 'iteration'").groupby("method").last()
    )
    medians = stored.summary.set_index("method")["median_gain"]
    np.testing.assert_allclose(ends["median"], medians[ends.index])
    write_main_result(folder / "report.txt", StudyResults(folder.iterdir()))
    assert "gain has no value for 3 earlier iterate(s)" in (folder / "report.txt").read_text()

    without = run_in_process(study_from(**entry), folder / "without")
    assert "gain" not in without.metric_curves
    assert without.fits["gain"].tolist() == stored.fits["gain"].tolist()


def test_a_reported_value_that_is_no_number_fails_the_fit(folder):
    entry = SMALL | {"methods": ["wordy", "em"], "wordy": {"function": "mine.py:wordy"}}
    message = run_in_process(study_from(**entry), folder).fits["message"][0]
    assert "reports as 'state' must be one real number" in message


def test_a_diverged_fit_has_the_worst_score(folder):
    study = study_from(
        **SMALL | {"methods": ["rb-psaem"]},
        start_spread=1e100,
        metrics=BUILT_IN + own("first_pole"),
    )
    stored = run_in_process(study, folder)
    row = stored.fits.iloc[0]
    np.testing.assert_equal(row[[*BUILT_IN, "first_pole"]].tolist(), [-np.inf, np.inf, 0, np.nan])
    with pytest.raises(jmls.DivergenceError, match="no model for seed 0"):
        stored.model("rb-psaem", 0)


def test_further_arguments_reach_fit_beside_what_the_method_is_told(folder):
    further = {"dwell_time": 50, "fixed": {"R": 0.5}}
    study = study_from(**SMALL, cases={"plain": {}, "prior": {"fit": further}})
    assert study.arms[0].key == study_from(**SMALL).arms[0].key
    stored = run_in_process(study, folder)
    problem = draw_problem(Scenario(n_steps=200), 1)
    arguments = {"method": "em", "n_iterations": 2, "seed": fit_seed(1), "dwell_time": 50}
    expected = jmls.fit(**problem.data, init=problem.start, fixed={"D": 0, "R": 0.5}, **arguments)
    assert (
        stored.model("em", 1, case="prior") == expected.model != stored.model("em", 1, case="plain")
    )
    assert stored.paired["baseline"].tolist() == ["plain"]


def test_each_iterating_method_runs_until_its_time_is_up(folder, monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr("jmls.estimation.em.step_sizes.clock", lambda: next(ticks))
    methods = ["rb-psaem", "psaem", "psem", "em", "refine"]
    study = study_from(seeds=1, n_steps=100, methods=methods, vary={"cpu_seconds": [4, 9]})
    stored = run_in_process(study, folder)
    iterations = stored.fits.pivot(index="method", columns="cpu_budget", values="iteration")
    assert iterations.loc[methods[:4]].to_numpy().tolist() == [[4, 9]] * 4
    assert stored.fits.query("method == 'refine'")["arm"].nunique() == 1
    counted = study_from(
        seeds=1, n_steps=100, methods=["psaem"], n_iterations=9, unit_step_share=0.8
    )
    timed = stored.model("psaem", 0, cpu_seconds=9)
    assert timed == run_in_process(counted, folder / "counted").model("psaem", 0)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"metrics": ["rmse"]}, "metrics.0. has 'rmse', but must be held_out_log_likelihood"),
        ({"metrics": ["absent.py:score"]}, "metrics: there is no file absent.py"),
        ({"metrics": own("error")}, "second column named error"),
        ({"metrics": ["mode_accuracy", *own("mode_accuracy")]}, "second column"),
        ({"metrics": BUILT_IN, "autoregressive": True, "n_states": 0}, "no run is free"),
        ({"fit": {"dwel_time": 5}}, r"fit.dwel_time.*Did you mean dwell_time\?"),
        ({"fit": {"seed": 5}}, "fit.seed: 'seed' is not known here"),
        ({"fit": {"dwell_time": 0.5}}, "for rb-psaem: dwell_time must"),
        ({"fit": {"focus": "simulation"}}, "for rb-psaem: focus='simulation' is a setting of auto"),
        ({"fit": 3}, "fit has 3, but must be a mapping"),
        ({"cpu_seconds": 0}, "cpu_seconds has 0"),
        ({"cpu_seconds": 1, "methods": ["auto"]}, "cpu_seconds is a budget for methods that run"),
        ({"cpu_seconds": 1, "n_iterations": 5}, "n_iterations has no effect"),
    ],
)
def test_what_cannot_work_is_refused_by_its_key(entry, message):
    with pytest.raises(ConfigError, match=message):
        study_from(**entry)
