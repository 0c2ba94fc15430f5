"""A study whose systems, inputs and starts are the user's, and stock methods under new names."""

import json

import numpy as np
import pandas as pd
import pytest
from motor import run
from workflow.support import SCHEMA, SHIPPED, run_in_process, study_from

import jmls
from jmls.studies.jobs.arguments import fit_seed
from jmls.studies.plan import recipes
from jmls.studies.plan.config import resolve
from jmls.studies.plan.schema import ConfigError

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
OWN = """
import numpy as np
import jmls

def draw(gap, seed, persistence=0.9):
    Pi = [[persistence, 1 - persistence], [0.1, 0.9]]
    ones = np.ones((2, 1, 1))
    A = [[[0.8]], [[0.8 - gap]]]
    return jmls.Model(A=A, B=(1 + seed) * ones, C=ones, Q=ones, R=ones, Pi=Pi)

def unnamed(s):
    return draw(0.5, s)

def prbs(seed, n_steps, n_inputs, hold):
    return np.random.choice([-1, 1], (n_steps, n_inputs)).repeat(hold, axis=0)[:n_steps]

def far(seed, truth, y, u, reach):
    first, y[:] = y[0, 0], 0
    return (truth or draw(0.5, 0)).replace(B=[[[reach]], [[first]]])

def keep(y, u, start, seed):
    return start

def first_inputs(model, truth, y, u):
    assert set(u[:, 0]) == {-1, 1}
    return u[:30, 0] @ 2.0 ** np.arange(30)

def transposed(seed, n_steps, n_inputs):
    return np.ones((n_inputs, n_steps))

def gaps(seed, n_steps, n_inputs):
    return np.full(n_steps, np.nan)

def unseeded(seed, n_steps, n_inputs):
    return np.random.default_rng().normal(size=n_steps)

def nothing(**_):
    pass

def one_mode(seed, truth, y, u):
    return jmls.Model(A=[[[0.5]]], B=[[[1]]], C=[[[1]]], Q=[[[1]]], R=[[[1]]])
"""
DESIGN = {
    "system": {"function": "mine.py:draw", "gap": 0.1},
    "input": {"function": "mine.py:prbs", "hold": 5},
    "start": {"function": "mine.py:far", "reach": 2},
}
SMALL = {"seeds": 2, "n_steps": 60, "methods": ["em"], "n_iterations": 3}


@pytest.fixture(autouse=True)
def own_file(folder):
    (folder / "mine.py").write_text(OWN)


def test_each_part_takes_its_settings_and_all_methods_share_it(folder):
    methods = {"methods": ["em", "keep"], "keep": {"function": "mine.py:keep"}}
    grid = {"vary": {"gap": [0.5, 0.1], "reach": [3]}, "cases": {"a": {}, "b": {"hold": 2}}}
    study = study_from(**SMALL | methods, **DESIGN, **grid, metrics=["mine.py:first_inputs"])
    assert study_from(**study.settings).arms == study.arms
    stored = run_in_process(study, folder)
    for case, hold in (("a", 5), ("b", 2)):
        cell = {"case": case, "gap": 0.5}
        truth, start, data = (get(1, **cell) for get in (stored.truth, stored.start, stored.data))
        np.testing.assert_allclose([truth.A.ravel(), truth.B.ravel()], [[0.8, 0.3], [2, 2]])
        changes = np.flatnonzero(np.diff(data.u[:, 0])) + 1
        assert np.gcd.reduce(changes) == hold
        assert (
            start == truth.replace(B=[[[3]], [[data.y[0, 0]]]]) == stored.model("keep", 1, **cell)
        )
    held_out = stored.fits.query("case == 'b' and seed == 1")["first_inputs"]
    assert held_out.nunique() == 1
    assert held_out.iloc[0] != data.u[:30, 0] @ 2.0 ** np.arange(30)
    assert set(stored.paired.query("differs_in == 'gap'")["baseline"]) == {"0.1"}

    history = stored.history("em", 1, **cell)
    arguments = {"method": "em", "n_iterations": 3, "fixed": {"D": 0}, "seed": fit_seed(1)}
    expected = jmls.fit(data.y, data.u, init=start, **arguments).history
    assert (history.models, len(history)) == (expected.models, len(expected))
    np.testing.assert_array_equal(history.iterations, expected.iterations)
    np.testing.assert_allclose(history.log_likelihoods, expected.log_likelihoods)


def test_an_heir_changes_a_functions_setting_which_may_be_one_that_the_function_replaces():
    system = DESIGN["system"] | {"persistence": 0.7}
    studies = {
        "first": {"system": system},
        "plain": {"extends": "first", "gap": 0.2, "persistence": 0.6},
        "nested": {"extends": "first", "system": {"gap": 0.3}, "vary": {"persistence": [0.5]}},
    }
    config = resolve(SHIPPED, {"studies": studies}, SCHEMA)
    found = [config.study(name).arms[0].scenario["system"] for name in studies]
    assert [(own["gap"], own["persistence"]) for own in found] == [
        (0.1, 0.7),
        (0.2, 0.6),
        (0.3, 0.5),
    ]


def test_a_function_without_settings_has_one_arm_in_either_form():
    forms = "mine.py:unnamed", {"function": "mine.py:unnamed"}
    assert len({study_from(system=form).arms[0].key for form in forms}) == 1


def test_measured_data_take_a_start_and_give_theirs_back(folder):
    data = run(n_steps=200)
    pd.DataFrame({"u": data.u[:, 0], "y": data.y[:, 0]}).to_csv("log.csv", index=False)
    entry = {"data": {"file": "log.csv", "inputs": "u", "outputs": "y"}, "seeds": 2}
    entry |= {"methods": ["keep", "em"], "keep": {"function": "mine.py:keep"}, "n_iterations": 1}
    stored = run_in_process(
        study_from(**entry, cases={"a": {}, "b": {"start": DESIGN["start"]}}), folder
    )
    np.testing.assert_allclose(stored.start(1, case="b").B.ravel(), [2, data.y[0, 0]])
    for case in "ab":
        assert stored.start(1, case=case) == stored.model("keep", 1, case=case)
        np.testing.assert_allclose(
            stored.history("em", 1, case=case).models[0].R, stored.start(1, case=case).R
        )


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (
            {"input": "mine.py:transposed"},
            r"input: mine.py:transposed must .*\(60, 1\), not \(1, 60\)",
        ),
        ({"input": "mine.py:nothing"}, "input: mine.py:nothing must .* not a NoneType"),
        ({"input": "mine.py:gaps"}, "input: mine.py:gaps returned a missing or infinite value"),
        ({"input": "mine.py:unseeded"}, "input: mine.py:unseeded gave two different results"),
        ({"input": "mine.py:prbs"}, "(?s)input: mine.py:prbs failed on seed 0.*'hold'"),
        ({"input": DESIGN["input"], "n_inputs": 0}, "the system has no input"),
        ({"input": "prbs"}, "input has 'prbs', but must be null, a function"),
        ({"input": {"hold": 5}}, "input.function is missing"),
        ({"input": DESIGN["input"] | {"n_steps": 5}}, "input.n_steps: a function's setting needs"),
        ({"input": DESIGN["input"], "vary": {"input_pole": [0.1]}}, "input_pole has no effect"),
        ({"start": "mine.py:nothing"}, "start: mine.py:nothing must return a Model"),
        (
            {"start": "mine.py:one_mode"},
            "start: mine.py:one_mode returned a start with n_modes = 1",
        ),
        ({"start": DESIGN["start"], "start_spread": 2}, "start_spread has no effect"),
        ({**DESIGN, "vary": {"gab": [1]}}, r"Did you mean gap\?"),
        (
            {**DESIGN, "cases": {"a": {"input": None, "hold": 1}}},
            "a function that the study does not",
        ),
        ({"many": {"method": "rbpsaem"}}, r"many.method.*Did you mean rb-psaem\?"),
        ({"many": {"method": "em", "n_particles": 5}}, "many.n_particles.*Allowed: .*n_iterations"),
        ({"many": {"method": "psem", "n_particles": 1}}, "many.n_particles has 1"),
        ({"methods": ["a"], "a": {"method": "psem"}, "switch_on": "state"}, "has a, which cannot"),
        ({"labels": {"n_steps": "Length"}}, "labels.n_steps: 'n_steps' is not known"),
        ({"labels": {"em": "A", "limit": "A"}}, "the label 'A' to two things"),
        ({"depends": ["absent"]}, "depends: there is no file or folder absent"),
        ({"depends": ["."]}, "holds the results"),
    ],
)
def test_what_cannot_work_is_refused_before_any_job_by_its_name(entry, message):
    with pytest.raises(ConfigError, match=message):
        study_from(**SMALL | entry)


def test_a_stock_method_under_a_new_name_is_that_method_with_other_settings(folder):
    entry = {"methods": ["rb-psaem", "many"], "many": {"method": "rb-psaem", "n_particles": 9}}
    entry |= {"seeds": 1, "n_steps": 60, "n_iterations": 4, "rb-psaem": {"step_decay": 0.9}}
    study = study_from(**entry, vary={"all_paths": [False]})
    assert study_from(**study.settings).arms == study.arms
    stored = run_in_process(study, folder)
    stock = study_from(**entry | {"methods": ["rb-psaem"]}, n_particles=9, all_paths=False)
    expected = run_in_process(stock, folder / "stock").model("rb-psaem", 0)
    assert stored.model("many", 0) == expected != stored.model("rb-psaem", 0)


def test_a_mapping_with_the_key_method_may_still_be_a_setting_of_ones_own():
    own = {"function": "mine.py:keep", "options": {"method": "BFGS"}}
    studies = {"first": {"methods": ["keep"], "keep": own}}
    studies["heir"] = {"extends": "first", "options": {"method": "CG"}}
    arm = resolve(SHIPPED, {"studies": studies}, SCHEMA).study("heir").arms[0]
    assert arm.settings["options"] == {"method": "CG"}


def test_what_depends_names_outdates_the_users_functions_alone(folder):
    (folder / "tables/deep").mkdir(parents=True)
    entry = {
        "methods": ["em", "keep"],
        "keep": {"function": "mine.py:keep"},
        "depends": ["tables/"],
    }
    arms = [*study_from(**entry).arms, study_from(**entry, input=DESIGN["input"]).arms[0]]
    before = [json.dumps(recipes.fit_recipe(arm)) for arm in arms]
    (folder / "tables/deep/gains.txt").write_text("1")
    recipes._hash_of_depends.cache_clear()
    after = [json.dumps(recipes.fit_recipe(arm)) for arm in arms]
    assert list(np.not_equal(before, after)) == [False, True, False, True]
