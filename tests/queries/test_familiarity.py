"""A fitted model knows its training data, and says when it is given others."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jmls
from jmls.cli import follow, main
from jmls.data.sequences import read_data
from jmls.model.model import training_of, with_training
from jmls.queries.familiarity import row_log_densities, summarise_training

pytestmark = pytest.mark.filterwarnings("error::jmls.FitWarning")
RELEASED = Path(__file__).parents[1] / "released"
PLANT = jmls.Model(
    **{"D": [[[1.0]], [[2.0]]], "R": [[[0.01]]] * 2, "Pi": [[0.95, 0.05], [0.05, 0.95]]},
    covariate_weights=[[[0], [0.3]]] * 2,
)


def record(seed, n_rows=600, plant=PLANT):
    rng = np.random.default_rng(seed)
    pump, load = rng.choice([2.0, 6, 10], n_rows).repeat(20)[:n_rows], rng.normal(size=n_rows)
    level = plant.simulate(pump, covariates=load, seed=rng).y[:, 0]
    return pd.DataFrame({"level": level, "pump": pump, "load": load})


def columns(table):
    return {"y": table.level, "u": table.pump, "covariates": table.load}


@pytest.fixture(scope="module")
def model():
    fitted = jmls.fit(**columns(record(0)), n_modes=2, n_states=0, n_jobs=1).model
    return jmls.Model.from_dict(json.loads(json.dumps(fitted.to_dict())))


def notes(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **keywords)
    return [str(each.message) for each in caught]


def test_it_keeps_the_ranges_and_the_mean_log_density(model):
    table, training = record(0), model.to_dict()["training"]
    ranges = [(each["lowest"], each["highest"]) for each in training["ranges"]]
    assert ranges == [(2, 10), (table.load.min(), table.load.max())]
    per_row = jmls.log_likelihood(model, **columns(table)) / len(table)
    assert training["log_density"]["mean"] == pytest.approx(per_row)


def test_records_like_the_training_data_seldom_draw_a_warning(model):
    records = [record(seed, n_rows) for n_rows in (60, 600, 3000) for seed in range(1, 35)]
    assert sum(bool(notes(jmls.compare, model, **columns(each))) for each in records) <= 2


@pytest.mark.parametrize(
    ("future", "words"),
    [
        ({"future_u": [1.0] * 9}, "input 'pump' goes to 1, outside the range from 2 to 10"),
        ({"future_covariates": [40.0] * 9}, "covariate 'load' goes to 40"),
    ],
)
def test_a_forecast_names_the_channel_that_leaves_its_range(model, future, words):
    usual = columns(record(1, 50)) | {"future_u": [10.5] * 9, "future_covariates": [0.0] * 9}
    assert not notes(jmls.forecast, model, **usual)
    (note,) = notes(jmls.forecast, model, **usual | future)
    assert words in note
    assert "in 9 row(s), first in row 50" in note


def noisier_from_row_400():
    table = record(2, 800)
    table.loc[400:, "level"] += np.random.default_rng(0).normal(0, 0.5, 400)
    return table


def test_a_noisier_stretch_is_named_but_one_spike_or_a_gap_is_not(model):
    (note,) = notes(jmls.compare, model, **columns(noisier_from_row_400()))
    assert "from row 400 to row 799" in note
    table = record(2)
    table.loc[100, "level"] += 3
    table.loc[200:400, "level"] = np.nan
    assert not notes(jmls.compare, model, **columns(table))


@pytest.mark.parametrize("source", ["new.csv", "-"])
def test_jmls_apply_warns_once_of_each_cause(model, folder, source):
    model.save("model.json")
    line = ["apply", "model.json", source, "--out", "modes.csv", "--overwrite"]
    unlike = pd.concat([noisier_from_row_400()] * 2, ignore_index=True)
    unlike.loc[::100, "pump"] = 14
    for table, count in ((record(3), 0), (unlike, 1)):
        table.to_csv("new.csv", index=False)
        outcome = CliRunner().invoke(main, line, input=table.to_csv(index=False))
        assert outcome.exit_code == 0, outcome.output
        assert outcome.stderr.count("unlike those") == count
        assert outcome.stderr.count("input 'pump' goes to 14") == count


def test_a_stream_leaves_out_the_same_rows_as_a_table(folder, monkeypatch):
    motor = jmls.Model.load(Path(__file__).parents[2] / "examples" / "motor.json")
    u = np.random.default_rng(0).normal(size=60)
    y = motor.simulate(u).y.copy()
    data = read_data(y, u)
    with_training(motor, summarise_training(motor, data, 0)).save("model.json")
    y[[20, 40, 41]], judged = np.nan, []
    monkeypatch.setattr(follow, "density_faults", lambda _, rows, __: judged.extend(rows) or [])
    text = pd.DataFrame({"speed": y[:, 0], "voltage": u}).to_csv(index=False)
    assert CliRunner().invoke(main, ["apply", "model.json", "-"], input=text).exit_code == 0
    assert np.flatnonzero(np.isnan(judged)).tolist() == [0, 20, 21, 40, 41, 42]
    np.testing.assert_allclose(judged, row_log_densities(motor, read_data(y, u)), atol=1e-3)


def test_the_memory_stays_with_the_same_model_and_leaves_a_changed_one(model):
    same = model.permute([1, 0]), model.replace(dt=2), pickle.loads(pickle.dumps(model))
    assert [training_of(each) for each in same] == [training_of(model)] * 3
    assert training_of(model.replace(R=2 * model.R)) is None
    assert training_of(jmls.m_step(jmls.e_step(model, **columns(record(0))), model)) is None
    assert model == model.replace(R=model.R)


def test_a_file_without_it_draws_no_warning_and_a_stored_one_does(model):
    content = model.to_dict()
    del content["training"]
    assert not notes(jmls.compare, jmls.Model.from_dict(content), **columns(noisier_from_row_400()))
    stored = jmls.Model.load(RELEASED / "with-training.json")
    assert not notes(jmls.compare, stored, **columns(record(1)))
    assert notes(jmls.compare, stored, **columns(noisier_from_row_400()))


@pytest.mark.parametrize(
    "damage",
    [3, {}, {"n_rows": 0}, {"ranges": []}, {"ranges": [{}, None]}, {"log_density": {"mean": "1"}}],
)
def test_a_damaged_memory_is_refused_by_name(model, damage):
    content = model.to_dict()
    content["training"] = content["training"] | damage if damage and damage != 3 else damage
    with pytest.raises(jmls.InputError, match=r"damaged.*training"):
        jmls.Model.from_dict(content)
