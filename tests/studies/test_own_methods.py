"""A user's function as a method: its config, its call, and what becomes of its models."""

import time
import warnings
from dataclasses import asdict

import numpy as np
import pytest
from workflow.support import SCHEMA, SHIPPED, run_in_process, study_from

import jmls
from jmls.fitting import fit as fitting
from jmls.inference.steps.engine import Engine, timed_passes
from jmls.queries.arguments import read_query
from jmls.studies.findings.runs import stored_runs
from jmls.studies.findings.tables import require_some_success
from jmls.studies.jobs.datasets import write_problems
from jmls.studies.jobs.fits import write_fits
from jmls.studies.jobs.logs import MethodError
from jmls.studies.jobs.own_methods import run_function
from jmls.studies.jobs.scoring import write_scores
from jmls.studies.jobs.store import read_arrays
from jmls.studies.jobs.systems import Scenario, draw_problem
from jmls.studies.plan.blocks import holds_only_failures
from jmls.studies.plan.config import resolve
from jmls.studies.plan.metrics import H2_ERROR
from jmls.studies.plan.own_code import load_function
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.study import FREE_KEYS

SMALL = Scenario(n_steps=50)
PROBLEM = draw_problem(SMALL, 0)
RIDGE = {"function": "mine.py:fit", "penalty": 0.1}


@pytest.fixture(autouse=True)
def own_file(folder):
    (folder / "mine.py").write_text("def fit(y, u, start, seed, penalty=0): raise KeyError(7)")


def run_on(problem, function, cpu_seconds=None, seed=0, **settings):
    arguments = problem.data | {"start": problem.start, "seed": seed} | settings
    return run_function(function, arguments, cpu_seconds)


def test_its_settings_are_set_and_varied_like_any_other():
    ridge = RIDGE | {"n_iterations": 5, "orders": [1, "2"]}
    study = study_from(
        methods=["psem", "ridge"], ridge=ridge, vary={"penalty": ["1e-3", "1"], "n_iterations": [7]}
    )
    settings = [arm.settings for arm in study.arms if arm.method == "ridge"]
    assert settings == [
        RIDGE | {"penalty": penalty, "n_iterations": 7, "orders": [1, 2]} for penalty in (1e-3, 1)
    ]
    assert [arm.method for arm in study.arms].count("psem") == 1
    assert study_from(**study.settings).arms == study.arms


def test_an_heir_changes_one_setting_and_a_namesake_keeps_its_own():
    studies = {
        "first": {"methods": ["ridge"], "ridge": RIDGE},
        "heir": {"extends": "first", "penalty": 3},
        "other": {"methods": ["ridge"], "ridge": {"function": "mine.py:fit", "rank": 2}},
    }
    resolved = resolve(SHIPPED, {"studies": studies}, SCHEMA).studies
    assert resolved["heir"].arms[0].settings == RIDGE | {"penalty": 3}
    assert resolved["other"].arms[0].settings == studies["other"]["ridge"]
    studies["other"]["penalty"] = 1
    with pytest.raises(ConfigError, match=r"other\.penalty is a setting of no method"):
        resolve(SHIPPED, {"studies": studies}, SCHEMA)


def test_its_file_may_lie_beside_the_config(folder):
    (folder / "sub").mkdir()
    (folder / "mine.py").rename(folder / "sub/mine.py")
    changes = {"studies": {"mine": {"methods": ["ridge"], "ridge": RIDGE}}}
    study = resolve(SHIPPED, changes, SCHEMA, [folder / "sub"]).studies["mine"]
    assert study.arms[0].settings["function"] == "sub/mine.py:fit"


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"ridge": {"function": "absent.py:fit"}}, "ridge.function: there is no file absent.py"),
        ({"ridge": {"function": "mine.py"}}, "must be a file and a function"),
        ({"ridge": RIDGE | {"seed": 1}}, "ridge.seed: a method's setting needs a name"),
        ({"ridge": RIDGE | {"n_steps": 1}}, "ridge.n_steps: a method's setting needs a name"),
        ({"ridge": RIDGE, "psem": RIDGE}, "psem: a method of your own needs a name"),
        ({"ridge": RIDGE, "vary": {"penalti": [1]}}, r"Did you mean penalty\?"),
        ({"ridge": RIDGE | {"mode": 1}, "vary": {"mode": [2]}}, "mode cannot be varied"),
        ({}, "'ridge', but must be one of .* or a name that the study defines"),
    ],
)
def test_a_bad_method_is_refused_by_its_key(entry, message):
    with pytest.raises(ConfigError, match=message):
        study_from(methods=["ridge"], **entry)


def test_it_gets_keywords_and_its_iterates_are_thinned_and_timed():
    calls = []

    def fit(*, y, u, start, seed, penalty):
        calls.append((y.copy(), u, start, seed, penalty))
        y[:] = 0
        for iteration in range(1, 104):
            began = time.process_time()
            while iteration == 50 and time.process_time() < began + 0.02:
                pass
            yield start.replace(dt=iteration)

    record = run_on(PROBLEM, fit, seed=5, penalty=2)
    ((y, u, *rest),) = calls
    np.testing.assert_array_equal([y, u], [PROBLEM.y, PROBLEM.u])
    assert rest == [PROBLEM.start, 5, 2]
    assert record.iterations[:3] + record.iterations[-3:] == [0, 1, 2, 83, 100, 103]
    assert [model.dt for model in record.models[1:]] == record.iterations[1:]
    seconds = dict(zip(record.iterations, record.cpu_seconds, strict=True))
    assert seconds[56] - seconds[46] >= 0.02


def test_without_an_input_it_gets_none():
    problem = draw_problem(Scenario(n_steps=50, n_inputs=0), 0)
    record = run_on(problem, lambda y, u, start, seed: start if u is None else None)
    assert (record.iterations, record.diverged) == ([0, 1], False)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "TypeError: .* not a NoneType"),
        (iter([]), "yielded nothing"),
        (jmls.Model(R=[[[1]]]), r"\(1, 1\), but has \(0, 1\)"),
    ],
)
def test_a_wrong_answer_is_a_failure(returned, message):
    record = run_on(PROBLEM, lambda **_: returned)
    assert record.diverged
    with pytest.raises(MethodError, match=message):
        raise MethodError("mine", record.traceback)


def test_its_models_may_be_of_another_kind_than_the_truth(folder):
    (folder / "mine.py").write_text(
        "import jmls\n"
        "def fit(y, u, start, seed):\n"
        "    A, B, C = start.A[:, 0], start.B[:, 0], start.C[:, 0]\n"
        "    D = [[[0, a[0], b[0] * c[0]]] for a, b, c in zip(A, B, C)]\n"
        "    return jmls.Model(D=D, R=start.R, Pi=start.Pi, lags=1)\n"
    )
    write_problems("data.npz", asdict(SMALL), [0])
    write_fits("fits.npz", "data.npz", "arx", {"function": "mine.py:fit"})
    write_scores("scores.npz", "fits.npz", "data.npz")
    expected = jmls.h2_error(PROBLEM.start, PROBLEM.truth)  # the same response, as an ARX model
    np.testing.assert_allclose(read_arrays("scores.npz")["iterate.h2_error"], [expected] * 2)


def test_failing_on_every_seed_is_seen_across_blocks(folder):
    study = study_from(methods=["ridge"], ridge=RIDGE, seeds=2)
    arm, paths = study.arms[0], []
    for seed in (0, 1):
        fits, scores = (
            folder / kind / "ridge" / arm.key / f"{seed}.npz" for kind in ("fits", "scores")
        )
        write_problems("data.npz", asdict(SMALL), [seed])
        write_fits(fits, "data.npz", "ridge", RIDGE, study_seeds=[0, 1])
        write_scores(scores, fits, "data.npz")
        paths.append(scores)
    vars(study)["arms"] = [arm]
    with pytest.raises(MethodError, match=r"(?s)mine\.py.*KeyError: 7"):
        require_some_success(study, stored_runs(study, paths))
    assert all(map(holds_only_failures, paths))


def test_the_shipped_example_improves_on_its_start():
    study = resolve(SHIPPED, {}, SCHEMA).studies["own-method"]
    settings = dict(study.settings["viterbi"])
    problem = draw_problem(Scenario(n_steps=500), 1)
    record = run_on(problem, load_function(settings.pop("function")), **settings)
    first, last = (jmls.h2_error(record.models[i], problem.truth).mean() for i in (0, -1))
    assert last < 0.2 * first


def test_a_model_with_other_modes_is_scored_by_the_nearest(folder):
    (folder / "mine.py").write_text(
        "import jmls\n"
        "def fit(y, u, start, seed):\n"
        "    return jmls.Model(**{name: getattr(start, name)[1:] for name in 'ABCQR'})\n"
    )
    study = study_from(
        methods=["ridge"], ridge={"function": "mine.py:fit"}, start_spread=0, seeds=1
    )
    stored = run_in_process(study, folder)
    truth, errors = stored.truth(0), stored.errors.query("iteration == 1")["h2_error"]
    gap = jmls.h2_error(truth.replace(**{n: getattr(truth, n)[[1, 1]] for n in "ABC"}), truth)
    np.testing.assert_allclose(errors, gap, atol=1e-9)


def test_a_budget_stops_its_iterates_and_what_it_prepares_is_off_the_clock(monkeypatch):
    now = [0]
    monkeypatch.setattr("jmls.studies.jobs.own_methods._clock", lambda: now[0])

    def fit(y, u, start, seed, cpu_seconds, step):
        assert cpu_seconds == 7
        while True:
            now[0] += step
            yield start

    def prepare(y, u, start, seed, cpu_seconds):
        now[0] += 100
        return {"step": 2}

    fit.prepare = prepare
    record = run_on(PROBLEM, fit, cpu_seconds=7)
    assert (record.cpu_seconds, record.diverged) == ([0, 2, 4, 6, 8], False)


@pytest.mark.parametrize("name", FREE_KEYS)
def test_it_may_have_the_name_of_a_newer_key(name):
    study = study_from(methods=["psem", name], vary={"penalty": [1, 2]}, **{name: RIDGE})
    assert [arm.settings["penalty"] for arm in study.arms if arm.is_own] == [1, 2]
    assert study.arms[0].key == study_from(methods=["psem"]).arms[0].key
    assert (study.metrics, study.labels, study.arms[1].cpu_seconds) == ([H2_ERROR], {}, None)
    assert study_from(**study.settings).arms == study.arms


@pytest.mark.parametrize("name", [key for key in FREE_KEYS if key not in ("cpu_seconds", "start")])
def test_so_may_its_settings(name):
    entry = {"methods": ["psem", "ridge"], "ridge": RIDGE | {name: "a"}}
    study = study_from(**entry, vary={name: ["b", "c"]})
    assert [arm.settings[name] for arm in study.arms if arm.is_own] == ["b", "c"]
    assert [arm.key for arm in study.arms if not arm.is_own] == [
        arm.key for arm in study_from(methods=["psem"]).arms
    ]
    studies = {"first": entry, "heir": {"extends": "first", name: 3}}
    assert resolve(SHIPPED, {"studies": studies}, SCHEMA).study("heir").arms[1].settings[name] == 3


def test_the_checks_around_a_fit_are_off_the_clock_and_its_iterations_are_on_it(monkeypatch):
    now = [0.0]

    def suited_to_inputs(seconds, function):
        def slow(*arguments, **keywords):
            now[0] += seconds
            return function(*arguments, **keywords)

        return slow

    monkeypatch.setattr("jmls.studies.jobs.own_methods.process_seconds", lambda: now[0])
    monkeypatch.setattr("jmls.studies.jobs.own_methods.compiling_seconds", lambda: 0.0)
    monkeypatch.setattr("jmls.estimation.check_clock.cpu_seconds", lambda: now[0])
    checks = ("read_arguments", "read_problem", "data_faults", "fit_faults", "free_run_faults")
    for name, seconds in (dict.fromkeys(checks, 1000) | {"fit_and_evaluate": 30}).items():
        monkeypatch.setattr(fitting, name, suited_to_inputs(seconds, getattr(fitting, name)))

    def twice(y, u, start, seed):
        for _ in range(2):
            now[0] += 7
            yield jmls.fit(y, u, init=start, method="rb-psaem", n_iterations=1).model

    with warnings.catch_warnings(action="ignore", category=jmls.FitWarning):
        assert run_on(PROBLEM, twice).cpu_seconds == pytest.approx([0, 37, 74], abs=0.5)


def test_a_timed_fit_gets_the_kernels_of_its_shape_however_few_its_rows():
    series = read_query(PROBLEM.start, PROBLEM.y, PROBLEM.u, None).series
    with timed_passes():
        assert Engine(series, 1).shape.specialised
    assert Engine(series, 1).shape.specialised is None
