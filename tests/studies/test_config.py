"""How studies are resolved, and how bad ones are refused."""

import re
from dataclasses import asdict, replace

import pytest
from workflow.support import ROOT, SCHEMA, SHIPPED, study_from

from jmls.estimation import methods
from jmls.estimation.methods import INGREDIENTS
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2
from jmls.studies.plan.config import resolve
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.study import METHODS, StudyMethod

STUDY_KEYS = SCHEMA["properties"]["studies"]["additionalProperties"]["properties"]


def test_examples_have_the_papers_sizes():
    studies = resolve(SHIPPED, {}, SCHEMA).studies
    first, second = studies["example1"], studies["example2"]
    one_data_set = {"system_seed": 0, "data_seed": 0}
    assert first.arms[0].scenario == asdict(EXAMPLE1) | one_data_set
    assert second.arms[0].scenario == asdict(EXAMPLE2) | one_data_set
    assert (len(first.seeds), len(second.seeds)) == (7, 10)
    assert [arm.settings.get("n_particles") for arm in first.arms] == [3, 20, 100, None]
    assert first.settings["psem"]["n_iterations"] < study_from().settings["psem"]["n_iterations"]
    assert first.settings["psem"]["n_trajectories"] == 20
    assert second.settings["rb-psaem"]["n_iterations"] == 300


def test_heirs_of_the_examples_draw_a_system_for_each_seed_in_the_released_arms():
    keys = [arm.key for arm in study_from().arms], study_from(extends="example2").arms[0].key
    assert keys == (["344486d39c", "5f8d236d6c", "43f375414c", "a2da50e97c"], "34654850d7")
    studies = resolve(SHIPPED, {"studies": {"example1": {"system_seed": 4}}}, SCHEMA).studies
    sharing = {
        name for name, study in studies.items() if study.arms[0].scenario["system_seed"] is not None
    }
    assert sharing == {"example1", "example2"}


def test_a_users_own_shared_system_is_inherited_and_varied():
    first = {"system_seed": 3, "vary": {"data_seed": [0, 1, "null"]}}
    studies = resolve(SHIPPED, {"studies": {"a": first, "b": {"extends": "a"}}}, SCHEMA).studies
    scenarios = [cell.arms["limit"].scenario for cell in studies["b"].cells]
    assert [(s["system_seed"], s["data_seed"]) for s in scenarios] == [(3, 0), (3, 1), (3, None)]


def test_another_study_in_the_paper_gets_the_verdicts_of_its_own_systems():
    paper = resolve(SHIPPED, {"paper": {"comparison_study": "comparison"}}, SCHEMA).paper("paper")
    assert paper["comparison_repeats"] == "comparison"
    assert paper["dynamics_repeats"] == "example2-systems"


def test_cold_start_leaves_out_each_ingredient_on_both_examples():
    study = resolve(SHIPPED, {}, SCHEMA).studies["cold-start"]
    acting = set(INGREDIENTS) - {"measured-state"}  # that one needs several outputs
    assert sorted(study.varied["without"]) == sorted([[], *([name] for name in acting)])
    limits = [arm.scenario for arm in study.arms if arm.method == "limit"]
    assert limits == [asdict(EXAMPLE1), asdict(EXAMPLE2)]


def test_a_case_changes_its_settings_together():
    cases = {"usual": {}, "large": {"n_modes": 3, "n_steps": 70, "n_particles": 9}}
    grid = {"methods": ["psem"], "cases": cases, "vary": {"n_iterations": [1, 2]}}
    changes = {"studies": {"grid": grid, "heir": {"extends": "grid", "n_steps": 50}}}
    studies = resolve(SHIPPED, changes, SCHEMA).studies

    def sizes(name):
        arms = {cell.label: cell.arms["psem"] for cell in studies[name].cells}
        return {
            label: (arm.scenario["n_modes"], arm.scenario["n_steps"], arm.settings["n_particles"])
            for label, arm in arms.items()
        }

    assert list(sizes("grid").values()) == [(2, 3000, 100)] * 2 + [(3, 70, 9)] * 2
    assert sizes("heir")["large, n_iterations=2"] == (3, 50, 9)


def test_grid_shares_data_and_runs_a_method_once_where_it_ignores_a_setting():
    study = study_from(
        methods=["rb-psaem", "psem"], vary={"all_paths": [True, False], "n_steps": [50, 60, 70]}
    )
    assert len(study.cells) == 6
    assert [arm.method for arm in study.arms].count("rb-psaem") == 6
    assert [arm.method for arm in study.arms].count("psem") == 3
    assert len({arm.scenario_key for arm in study.arms}) == 3


def test_more_values_and_seeds_keep_the_old_arms():
    old = study_from(seeds=2, vary={"noise_scale": [1, 10]})
    new = study_from(seeds=9, vary={"noise_scale": ["1e-1", 10.0, 1.0], "n_steps": [3000]})
    assert {arm.key for arm in old.arms} < {arm.key for arm in new.arms}


def test_nearer_settings_win():
    study = study_from(n_particles=7, psem={"n_particles": 9})
    assert [arm.settings.get("n_particles") for arm in study.arms] == [7, 7, 9, None]
    config = resolve(SHIPPED, {"studies": {"example1": {"n_iterations": "5"}}}, SCHEMA)
    assert config.studies["example1"].settings["psem"]["n_iterations"] == 5
    assert config.studies["example2"].settings["rb-psaem"]["n_iterations"] == 300
    assert config.requested == ("example1",)


def test_setting_an_inherited_varied_key_ends_its_variation():
    grid = {"vary": {"n_steps": [50, 60], "n_modes": [2, 3]}}
    changes = {"studies": {"grid": grid, "heir": {"extends": "grid", "n_steps": 70}}}
    heir = resolve(SHIPPED, changes, SCHEMA).studies["heir"]
    assert heir.varied == {"n_modes": [2, 3]}
    assert {arm.scenario["n_steps"] for arm in heir.arms} == {70}


def test_extends_replaces_a_shipped_study_of_the_same_name():
    config = resolve(SHIPPED, {"studies": {"quick": {"extends": "example2"}}}, SCHEMA)
    assert config.studies["quick"].settings["n_steps"] == 8000


def test_seeds_are_a_count_or_a_list():
    assert study_from(seeds=3, first_seed=10).seeds == [10, 11, 12]
    assert study_from(seeds=[9, 2]).seeds == [2, 9]


def test_resolved_settings_give_the_same_study():
    for study in resolve(SHIPPED, {}, SCHEMA).studies.values():
        again = resolve(SHIPPED, {"studies": {"mine": study.settings}}, SCHEMA).studies["mine"]
        assert (again.arms, again.seeds) == (study.arms, study.seeds)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"seedz": 3}, r"studies.mine.seedz.*Did you mean seeds\?.*Allowed: .*vary"),
        ({"vary": {"n_particle": [2]}}, r"mine.vary.n_particle.*Did you mean n_particles\?"),
        ({"vary": {"T": [200]}}, r"Did you mean n_steps\?"),
        ({"vary": {"n_particles": [3, 1]}}, r"vary.n_particles\[1\] has 1.*at least 2"),
        ({"vary": {"n_particles": 3}}, "vary.n_particles has 3, but must be a list"),
        ({"vary": {"n_particles": []}}, "vary.n_particles.*one or more"),
        ({"vary": {"n_steps": [100, "1e2"]}}, "vary.n_steps.*repeats"),
        ({"methods": ["rbpsaem"]}, "methods.*'rbpsaem'.*one of rb-psaem, psaem, psem, limit"),
        ({"methods": ["psem"], "vary": {"all_paths": [False]}}, "vary.all_paths.*rb-psaem, psaem"),
        ({"methods": ["auto"], "vary": {"without": [["luck"]]}}, "without: 'luck'.*Allowed: "),
        ({"cases": {"a": {"T": 50}}}, r"mine.cases.a.T.*Did you mean n_steps\?"),
        ({"cases": {"a": {"n_steps": 5}}}, "mine.cases.a.n_steps has 5"),
        ({"cases": {"a": None}}, "mine.cases.a has None, but must be a mapping"),
        ({"cases": {"a": {"effort": 2}}}, "cases.a.effort is a setting of auto only"),
        ({"cases": {"a": {"n_steps": 50}}, "vary": {"n_steps": [60]}}, "a.n_steps is under vary"),
        ({"effort": 2}, "mine.effort is a setting of auto only"),
        ({"psem": {"all_paths": False}}, "mine.psem.all_paths.*Allowed: fit, n_iterations"),
        ({"extends": "example3"}, "mine.extends.*Allowed: .*example2"),
        ({"extends": "mine"}, "circle: mine -> mine"),
        ({"seeds": 0}, "mine.seeds has 0"),
        ({"max_gain": 1e100}, "mine.max_gain has 1e.100.*from 1e-6 to 1e6"),
        ({"vary": {"noise_scale": [1, 1e300]}}, r"vary.noise_scale\[1\].*from 1e-12 to 1e12"),
        ({"seeds": True}, "mine.seeds has True"),
        ({"seeds": [1, 1]}, "different seeds"),
        ({"n_steps": 100.5}, "mine.n_steps has 100.5, but must be a whole number"),
        ({"noise_scale": float("nan")}, "mine.noise_scale.*from 1e-12"),
        ({"persistence": 1.5}, r"mine.persistence.*\[0, 1\)"),
        ({"autoregressive": True}, "mine.n_states is 1, but must be 0"),
        ({"runs_per_system": 7, "seeds": 10}, "mine.seeds must hold all 7 runs"),
        ({"vary": {"runs_per_system": [1]}}, "vary.runs_per_system.* is not known here"),
        ({"companion": True, "n_outputs": 2}, "companion needs a state and one output"),
        ({"companion": True, "n_states": 2}, "psaem, psem, which .*: Q is singular"),
        ({"seeds": 10**9}, "seeds has 1000000000, but must be a count from 1 to 1,000,000"),
        ({"vary": {key: [*range(20, 200)] for key in ("n_steps", "n_particles")}}, "10,000 cells"),
        ({"feedback": 0.5, "n_inputs": 0}, "feedback needs a state, an input"),
        ({"switch_on": "state"}, "psem, which .* follows the state"),
    ],
)
def test_a_bad_study_is_refused_by_its_key(entry, message):
    with pytest.raises(ConfigError, match=message):
        study_from(**entry)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"studys": {}}, "studys.*Did you mean studies"),
        ({"studies": {"a/b": {}}}, "'a/b'.*letters"),
        ({"studies": {"mine": None}}, "studies.mine has None, but must be a mapping"),
        ({"paper": {"comparison_study": "example2"}}, "comparison_study.*psaem, psem"),
        ({"paper": {"bode_seed": 99}}, "bode_seed is 99"),
    ],
)
def test_a_bad_config_is_refused_by_its_key(changes, message):
    with pytest.raises(ConfigError, match=message):
        resolve(SHIPPED, changes, SCHEMA).paper("paper")


def test_readme_describes_every_setting():
    described = set(re.findall(r"`([\w-]+)`", (ROOT / "config/README.md").read_text()))
    keys = {*SCHEMA["properties"], *SCHEMA["properties"]["paper"]["properties"], *STUDY_KEYS}
    assert keys <= described


def test_a_new_entry_in_the_table_of_methods_is_a_method_of_studies(monkeypatch):
    brisk = replace(methods.METHODS["psem"], defaults={"n_iterations": 5, "haste": 2})
    monkeypatch.setitem(methods.METHODS, "brisk", brisk)
    monkeypatch.setitem(METHODS, "brisk", StudyMethod("brisk", "start", brisk.defaults))
    study = study_from(methods=["brisk"], vary={"haste": [1, 3]})
    assert [arm.settings["haste"] for arm in study.arms if arm.method == "brisk"] == [1, 3]
    with pytest.raises(ConfigError, match="has brisk, which cannot fit these systems"):
        study_from(methods=["brisk"], switch_on="state")
