"""The tracker gives what `filter` gives, survives bad samples, and resumes from its file."""

import copy
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from exact import random_data, random_model, with_gate
from numpy.testing import assert_allclose, assert_array_equal

import jmls
from jmls.queries.tracking import Tracker

SAVED = Path(__file__).with_name("tracker-1.json")
FIELDS = {
    "mode_probabilities": "mode_probabilities",
    "state_mean": "state_means",
    "state_covariance": "state_covariances",
    "prediction": "predictions",
    "prediction_covariance": "prediction_covariances",
    "log_density": "log_densities",
}
ALL_DRIVERS = "state", "input", "output"
PLAIN = random_model(0, K=3, ny=2, offsets=True)
REGRESSION = random_model(1, nz=0, ny=2, nu=7, offsets=True)
LAGGED = REGRESSION.replace(D=0.5 * REGRESSION.D, lags=2)
EVERYTHING = with_gate(random_model(2, ny=2), 0, *ALL_DRIVERS, n_covariates=1).replace(
    delay=3, degrees_of_freedom=4.0
)
MODELS = {
    "plain": PLAIN,
    "many patterns of gaps": random_model(3, nz=1, ny=5, nu=0),
    "no state": REGRESSION,
    "lags and a delay": LAGGED.replace(delay=2),
    "driven lags": with_gate(LAGGED, 0, *ALL_DRIVERS, n_covariates=2, size=0.3),
    "driven, late and heavy-tailed": EVERYTHING,
}


def samples(model, T=60):
    """The arguments of `update`, with gaps and a few known modes."""
    rng = np.random.default_rng(0)
    u, x = (rng.standard_normal((T, n)) for n in (model.n_plain_inputs, model.n_covariates))
    run = model.simulate(u, covariates=x)
    y = run.y.copy()
    y[5:][rng.random(y[5:].shape) < 0.15] = np.nan
    y[30:33] = np.nan
    modes = np.where(rng.random(T) < 0.05, run.modes, -1)
    return [{"y": y[t], "u": u[t], "covariates": x[t], "mode": modes[t]} for t in range(T)]


def follow(tracker, rows):
    estimates = [tracker.update(**row) for row in rows]
    return {name: np.array([getattr(each, name) for each in estimates]) for name in FIELDS}


def filtered(model, rows):
    y, u, x, modes = (np.array([row[name] for row in rows]) for name in rows[0])
    return jmls.filter(model, y, u, covariates=x, modes=modes)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_it_agrees_with_filter_and_resumes_exactly(model, tmp_path):
    rows = samples(model)
    whole, expected = follow(Tracker(model), rows), filtered(model, rows)
    for name, plural in FIELDS.items():
        assert_allclose(whole[name], getattr(expected, plural), atol=1e-10, err_msg=name)
    assert np.isnan(whole["prediction"][: model.lags + model.delay]).all()
    for cut in (0, 2, 32):
        tracker = Tracker(model)
        follow(tracker, rows[:cut])
        tracker.save(tmp_path / "tracker.json")
        for resumed in (Tracker.load(tmp_path / "tracker.json"), copy.deepcopy(tracker)):
            assert resumed.n_samples == cut
            for name, values in follow(resumed, rows[cut:]).items():
                assert_array_equal(values, whole[name][cut:])


def test_a_file_of_version_1_goes_on():
    tracker = Tracker.load(SAVED)
    rows = samples(tracker.model)
    assert tracker.n_samples == 40
    expected = filtered(tracker.model, rows).state_means[40:]
    assert_allclose(follow(tracker, rows[40:])["state_mean"], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "jmls-model"}, "not a jmls tracker"),
        ({"format_version": 2}, "newer jmls"),
        ({"model": None}, "not a jmls model"),
        ({"n_components": 10**6}, "n_components is above"),
        ({"means": [0.0]}, "means must be a list"),
        ({"n_samples": [-1]}, "n_samples has the value -1"),
        ({"n_samples": [0]}, "does not agree"),
        ({"tolerance": [None]}, "tolerance has the value nan"),
    ],
)
def test_a_damaged_file_is_refused(change, cause, tmp_path):
    (tmp_path / "file").write_text(json.dumps(json.loads(SAVED.read_text()) | change))
    with pytest.raises(ValueError, match=f"cannot load the tracker file.*{cause}"):
        Tracker.load(tmp_path / "file")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y": [1.0, np.inf]}, "missing output with NaN"),
        ({"y": 1.0}, r"y has shape \(\), but one sample has 2"),
        ({"y": np.zeros((2, 2))}, "y has shape"),
        ({"y": ["a", "b"]}, "real numbers"),
        ({"y": [1e200, 0]}, "overflowed"),
        ({"u": np.nan}, "u is .* no gaps"),
        ({"u": None}, "u is not given"),
        ({"covariates": np.inf}, "covariates is"),
        ({"covariates": None}, "covariates is not given"),
        ({"mode": 2}, "mode must be from 0 to 1"),
        ({"mode": 0.5}, "mode must be"),
    ],
)
def test_a_bad_sample_leaves_it_as_it_was(change, cause):
    rows, tracker = samples(EVERYTHING), Tracker(EVERYTHING)
    follow(tracker, rows[:10])
    before = tracker.to_dict()
    with pytest.raises(ValueError, match=cause):
        tracker.update(**rows[10] | change)
    assert tracker.to_dict() == before


def test_a_mode_that_cannot_follow_is_refused():
    tracker = Tracker(random_model(0, nu=0).replace(Pi=[[0.5, 0.5], [0, 1]]))
    tracker.update(0.0, mode=1)
    with pytest.raises(ValueError, match="mode 0 cannot follow"):
        tracker.update(0.0, mode=0)
    assert_allclose(tracker.update(None).mode_probabilities, [0, 1])


def test_the_forms_of_a_sample():
    model = PLAIN.replace(output_names=["a", "b"], input_names=["c"])
    expected = Tracker(model).update(np.array([1.0, np.nan]), 2.0).state_mean
    row = {"c": 2, "b": None, "a": 1}
    for y, u in (([1, None], 2), (np.ma.masked_equal([1, 9], 9), [2]), (row, pd.Series(row))):
        assert_array_equal(Tracker(model).update(y, u).state_mean, expected)
    with pytest.warns(jmls.FitWarning, match="in order: 'd' for 'b'"):
        Tracker(model).update(pd.Series({"a": 1, "d": 1}), 2)
    with pytest.raises(ValueError, match="y has no column 'b'"):
        Tracker(model).update({"d": 1, "a": 1}, 2)


@pytest.mark.parametrize(
    "row_of",
    [
        lambda frame: frame.iloc[0],
        lambda frame: frame.iloc[:1],
        lambda frame: frame.to_dict("records")[0],
        lambda frame: next(frame.itertuples()),
        lambda frame: frame.to_records()[0],
        lambda frame: pl.DataFrame(frame.to_dict("list"))[0],
    ],
)
def test_a_row_is_matched_by_its_names_as_a_table_is(row_of):
    model = PLAIN.replace(output_names=["flow rate", "level"], input_names=["valve"])
    frame = pd.DataFrame({"LEVEL": [2.0], "note": ["ok"], "Valve": [0.5], "Flow_Rate": [-1.0]})
    found = Tracker(model).update(row_of(frame), row_of(frame)).state_mean
    assert_allclose(found, jmls.filter(model, [[-1.0, 2.0]], [0.5]).state_means[0])


def test_its_memory_does_not_grow():
    model = random_model(0, nz=1)
    tracker, rows = Tracker(model), list(zip(*random_data(model, 5000), strict=True))
    tracemalloc.start()
    for y, u in rows:
        tracker.update(y, u)
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert grown < 5000
