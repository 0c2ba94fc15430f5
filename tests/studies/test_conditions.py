"""The conditions of `make robustness`."""

import pytest
from workflow.support import SCHEMA, SHIPPED

from jmls.studies.jobs.systems import Scenario
from jmls.studies.plan.config import PARTICLE_ROLES, resolve
from jmls.studies.plan.many_particles import SUFFIX
from jmls.studies.plan.schema import ConfigError

CONFIG = resolve(SHIPPED, {}, SCHEMA)
ROLES = ("comparison_repeats", "comparison_long_runs", "dynamics_repeats")


def described(key, role):
    """All that decides a study's fits."""
    study = CONFIG.study(CONFIG.paper(key)[role])
    arms = {(a.method, k): v for a in study.arms for k, v in (a.settings | a.scenario).items()}
    scenario = Scenario(**study.arms[0].scenario)
    return arms | {("", "systems"): [scenario.seed_of_system(seed) for seed in study.seeds]}


@pytest.mark.parametrize("role", ROLES)
def test_each_shipped_condition_changes_one_thing_in_each_study(role):
    shipped, changed = described("paper", role), set()
    for key in CONFIG.conditions:
        own = described(key, role)
        assert own.keys() == shipped.keys()
        (name,) = {place[1] for place in own if own[place] != shipped[place]}
        changed.add(name)
    choices = {"persistence", "input_pole", "unit_step_share", "step_decay"}
    assert changed == {"n_iterations", "systems", *choices}


@pytest.mark.parametrize("role", ROLES)
def test_the_budget_is_tenfold_for_every_method_and_no_fresh_system_was_seen(role):
    shipped, longer = described("paper", role), described("robustness/longer", role)
    assert {longer[place] / shipped[place] for place in shipped if place[1] == "n_iterations"} == {
        10
    }
    fresh = described("robustness/fresh-systems", role)["", "systems"]
    assert fresh == [1000 + system for system in shipped["", "systems"]]


@pytest.mark.parametrize("key", CONFIG.papers)
def test_the_verdicts_on_n_change_only_n_and_treat_both_examples_alike(key):
    settings = []
    for name in (CONFIG.paper(key)[role] for role in PARTICLE_ROLES):
        few, many = CONFIG.study(name), CONFIG.study(name + SUFFIX)
        assert (many.seeds, many.arms[0].scenario) == (few.seeds, few.arms[0].scenario)
        assert many.arms[0].settings == few.arms[0].settings | {"n_particles": 30}
        settings.append(few.arms[0].settings)
    assert settings[0] == settings[1]


def test_a_study_with_30_particles_is_not_judged_against_itself():
    config = resolve(SHIPPED, {"studies": {"example2": {"n_particles": 30}}}, SCHEMA)
    assert config.study("example2-systems" + SUFFIX).arms[0].settings["n_particles"] == 90


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"a": {"persistance": 0.5}}, r"robustness.a.persistance.*Did you mean persistence\?"),
        ({"a": {"persistence": 2}}, "robustness.a.persistence has 2"),
        ({"a": {"budget": 0}}, "robustness.a.budget has 0"),
        ({"a": {"description": "b"}, "b": {}}, "two conditions with the description 'b'"),
        ({"a": {"switch_on": "state"}}, "robustness.a.methods has rb-psaem.*follows the state"),
    ],
)
def test_a_bad_condition_is_refused_by_its_key(conditions, message):
    with pytest.raises(ConfigError, match=message):
        resolve(SHIPPED, {"robustness": conditions}, SCHEMA).paper("robustness/a")


def test_a_users_study_called_robustness_keeps_the_name():
    config = resolve(SHIPPED, {"studies": {"robustness": {"seeds": 2}}}, SCHEMA)
    assert (config.study("robustness").seeds, config.conditions) == ([0, 1], {})
