"""A study on a table file."""

import numpy as np
import pandas as pd
import pytest
from motor import run
from workflow.support import SCHEMA, SHIPPED, run_in_process, study_from

import jmls
from jmls.studies.jobs.arguments import fit_seed
from jmls.studies.jobs.preflight import check_inputs
from jmls.studies.plan.config import resolve
from jmls.studies.plan.schema import ConfigError

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
DATA = {"file": "log.csv", "inputs": ["volts"], "outputs": ["speed"]}
OWN = """
def keep(y, u, start, seed, **others):
    assert len(y) == len(u) == len(others["modes"]) == len(others["covariates"]) == 2
    return start

def rows(model, truth, y, u, covariates):
    assert truth is None
    return len(y)
"""


@pytest.fixture(autouse=True)
def table(folder):
    data = run(n_steps=300)
    table = pd.DataFrame({"volts": data.u[:, 0], "speed": data.y[:, 0], "gear": data.modes})
    table = table.assign(run=np.repeat([1, 2, 3], 100), t=np.arange(300) / 10)
    table.assign(load=np.sin(table["t"])).to_csv("log.csv", index=False)
    return table


def test_it_fits_the_first_rows_and_scores_the_rest(folder, table):
    study = study_from(
        data=DATA | {"holdout": 0.4, "time": "t"},
        seeds=2,
        effort=0.1,
        metrics=["free_run_error"],
        cases={"linear": {"n_modes": 1}, "lags": {"fit": {"lags": 1, "switch_on": ["volts"]}}},
    )
    assert study_from(**study.settings).arms == study.arms
    stored = run_in_process(study, folder)
    train = table[:180]
    np.testing.assert_array_equal(stored.data(1).y[:, 0], train["speed"])
    settings = {"n_modes": 2, "lags": 1, "switch_on": ["volts"], "effort": 0.1, "dt": 0.1}
    expected = jmls.fit(train["speed"], train["volts"], **settings, seed=fit_seed(1)).model
    model = stored.model("auto", 1, case="lags")
    np.testing.assert_allclose(model.D, expected.D)
    assert (model.dt, model.output_names) == (pytest.approx(0.1), ("speed",))
    score = jmls.compare(expected, table["speed"], table["volts"], warmup=180).rmse.item()
    assert stored.fits["free_run_error"].iloc[-1] == pytest.approx(score)
    assert stored.paired[["case", "baseline"]].to_numpy().tolist() == [["lags", "linear"]]
    assert stored.truth(0) is None
    assert set(stored.fits["method"]) == {"auto"}
    assert stored.errors.empty
    assert not any("error" in name for name in stored.summary if "free_run" not in name)


def test_methods_share_a_start_and_get_all_that_the_file_has(folder, table):
    (folder / "mine.py").write_text(OWN)
    roles = {"sequence": "run", "holdout_sequence": 2, "known_modes": "gear", "covariates": "load"}
    study = study_from(
        data=DATA | roles,
        seeds=2,
        methods=["keep", "em"],
        keep={"function": "mine.py:keep"},
        n_iterations=30,
        metrics=["mode_accuracy", "mine.py:rows"],
    )
    stored = run_in_process(study, folder)
    assert not stored.fits["diverged"].any()
    assert set(stored.fits["rows"]) == {100}
    assert stored.model("keep", 0) != stored.model("keep", 1)
    test, model = table[100:200], stored.model("em", 0)
    found = jmls.smooth(
        model, test["speed"], test["volts"], covariates=np.sin(test["t"]).to_numpy()
    )
    accuracy = np.mean(found.mode_probabilities.argmax(axis=1) == test["gear"])
    assert stored.fits["mode_accuracy"].iloc[2] == pytest.approx(accuracy)
    assert accuracy > 0.9


def test_the_file_is_read_with_the_options_of_the_command_line(folder, table):
    table.loc[3, "speed"] = -999
    (folder / "sub").mkdir()
    table[::-1].to_csv("sub/old.csv", sep=";", decimal=",", encoding="cp1251", index=False)
    options = {"decimal": "comma", "encoding": "cp1251", "missing": [-999], "reverse": True}
    changes = {"studies": {"mine": {"data": DATA | options | {"file": "old.csv"}, "seeds": 1}}}
    changes["studies"]["mine"] |= {"n_modes": 1, "n_states": 0}
    stored = run_in_process(
        resolve(SHIPPED, changes, SCHEMA, [folder / "sub"]).study("mine"), folder
    )
    np.testing.assert_array_equal(
        stored.data(0).y[:, 0], table["speed"][:225].replace(-999, np.nan)
    )


def test_the_readers_warnings_are_passed_on(table):
    table.loc[[3, 50, 90], "speed"] = -9999
    table.to_csv("filled.csv", index=False)
    changes = {"studies": {"mine": {"data": DATA | {"file": "filled.csv"}}}}
    assert "-9999" in check_inputs(resolve(SHIPPED, changes, SCHEMA).study("mine"))[0]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"data": DATA | {"file": "absent.csv"}}, "mine.data: cannot read absent.csv"),
        ({"data": DATA | {"file": "."}}, "mine.data: .*(directory|folder)"),
        ({"data": DATA | {"outputs": ["sped"]}}, "mine.data: .*sped.*speed"),
        ({"data": DATA | {"output": ["speed"]}}, r"data.output.*Did you mean outputs\?"),
        ({"data": {"file": "log.csv"}}, "must be null or a mapping with file and outputs"),
        ({"data": DATA | {"holdout": 0}}, "data.holdout has 0"),
        ({"data": DATA | {"holdout": 1e-4}}, "held-out rows hold no measurement"),
        ({"data": DATA | {"holdout_sequence": 7}}, "data: holdout_sequence: "),
        ({"data": DATA | {"holdout_sequence": 7, "holdout": 0.5}}, "not both"),
        ({"fit": {"switch_on": ["amps"]}}, "for auto: .*amps"),
        ({"metrics": ["mode_accuracy"]}, "needs the true modes"),
        ({"methods": ["auto", "limit"]}, "has limit, which needs a true model"),
        ({"methods": ["from-truth"]}, "has from-truth, which needs a true model"),
        ({"coverage": True}, "has coverage, which needs a true model"),
        ({"n_steps": 100}, "n_steps is a setting of simulations"),
        ({"system": "motor.json"}, "system is a setting of simulations"),
        ({"cases": {"a": {}, "b": {"data": None}}}, "for all cells of the study, or for none"),
    ],
)
def test_a_bad_file_or_setting_is_refused_before_any_job(entry, message):
    with pytest.raises(ConfigError, match=message):
        study_from(**{"data": DATA} | entry)
