"""The model, its simulation and its file."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from exact import given_path, random_model
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jmls
from jmls.fitting.fit import read_arguments

# As version 1 of the format is written. Every later release must open it.
VERSION_1 = """{
 "format": "jmls-model", "format_version": 1,
 "n_modes": 2, "n_states": 1, "n_inputs": 1, "n_outputs": 1,
 "A": [[[0.9]], [[0.5]]], "B": [[[1.0]], [[2.0]]], "C": [[[3.0]], [[4.0]]],
 "D": [[[0.0]], [[0.1]]], "Q": [[[0.2]], [[0.0]]], "R": [[[0.3]], [[0.4]]],
 "Pi": [[0.75, 0.25], [0.5, 0.5]], "p1": [1.0, 0.0], "m1": [7.0], "P1": [[8.0]],
 "state_offset": [[0.0], [0.5]], "output_offset": [[-1.0], [0.0]],
 "dt": 0.01, "input_names": ["volts"], "output_names": ["speed"]
}"""


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "model.json").write_text(VERSION_1)
    return path


def test_format_version_1_opens_whole(file):
    model = jmls.Model.load(file)
    stored = json.loads(VERSION_1)
    for name in [*"ABCDQR", "Pi", "p1", "m1", "P1", "state_offset", "output_offset"]:
        assert getattr(model, name).tolist() == stored[name]
    assert (model.dt, model.input_names, model.output_names) == (0.01, ("volts",), ("speed",))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3', "newer"),
        ('"jmls-model"', '"other"', "not a jmls model"),
        ('"m1": [7.0],', "", "lacks m1"),
        ("[[[0.9]], [[0.5]]]", "[[[0.9]]]", "A has shape"),
        ("[[[0.9]], [[0.5]]]", "[[[NaN]], [[0.5]]]", "A must be finite"),
        ("[0.75, 0.25]", "[0.75, 0.5]", "sum to 1"),
        ('["speed"]\n}', '["spe', "damaged"),
    ],
)
def test_a_damaged_or_newer_file_is_refused_with_the_cause(file, old, new, message):
    file.write_text(VERSION_1.replace(old, new))
    with pytest.raises(ValueError, match=f"model.json.*{message}"):
        jmls.Model.load(file)


@pytest.mark.parametrize("huge", [10**400, -(10**400), 1e308, 10**19], ids=range(4))
def test_a_huge_number_anywhere_in_a_file_is_refused_or_read_exactly(huge):
    content = jmls.Model(R=[[[1]]], D=[[[1]]], delay=1).to_dict()
    n_refused = 0
    for key, value in content.items():
        changed = np.full(np.shape(value), huge, object).tolist()
        try:
            assert jmls.Model.from_dict(content | {key: changed}).to_dict()[key] == changed
        except jmls.InputError:
            n_refused += 1
    assert 0 < n_refused < len(content)


@pytest.mark.parametrize(
    ("duration", "seconds"),
    [
        (np.timedelta64(10**9, "ns"), 1),
        (np.timedelta64(20, "ms"), 0.02),
        (np.timedelta64(1, "D"), 86400),
        (timedelta(minutes=5), 300),
        (pd.Timedelta(1500, "ns"), 1.5e-6),
    ],
)
def test_a_duration_as_dt_counts_in_seconds(duration, seconds):
    assert jmls.Model(R=[[[1]]], dt=duration).dt == seconds
    assert read_arguments(np.arange(9), n_modes=1, n_states=0, dt=duration)[0].dt == seconds


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("dt", np.timedelta64(1, "M")),
        ("dt", np.timedelta64("NaT", "s")),
        ("dt", timedelta(0)),
        ("delay", np.timedelta64(3, "ns")),
        ("dwell_time", np.timedelta64(30, "ns")),
        ("dwell_time", np.timedelta64(30, "s")),
    ],
)
def test_a_duration_without_a_length_or_in_place_of_steps_is_refused(name, value):
    with pytest.raises(jmls.InputError, match=f"{name} must be"):
        read_arguments(np.arange(9), n_modes=1, n_states=0, **{name: value})


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), *(st.integers(least, 3) for least in (1, 0, 1, 0)))
def test_any_model_survives_json_bit_for_bit(seed, K, nz, ny, nu):
    model = random_model(seed, K, nz, ny, nu, offsets=True)
    assert jmls.Model.from_dict(json.loads(json.dumps(model.to_dict()))) == model


def test_a_model_cannot_be_changed_or_reached_through_its_arguments():
    R = np.ones((1, 1, 1))
    model = jmls.Model(R=R)
    R[:] = 5
    assert model.R[0, 0, 0] == 1
    with pytest.raises(AttributeError, match="immutable"):
        model.R = R
    with pytest.raises(ValueError, match="read-only"):
        model.R[0] = 2


def test_the_first_mode_defaults_to_the_stationary_law():
    model = jmls.Model(R=np.ones((2, 1, 1)), Pi=[[0.9, 0.1], [0.3, 0.7]])
    assert_allclose(model.p1, [0.75, 0.25])


def test_simulation_has_the_moments_of_the_dense_gaussian():
    model = random_model(1, ny=2, offsets=True, singular=True)
    model = model.replace(Pi=[[0, 1], [1, 0]], p1=[1, 0])
    u, rng = np.array([[1.0], [-2.0], [0.5]]), np.random.default_rng(0)
    runs = [model.simulate(u, seed=rng) for _ in range(4000)]
    draws = np.array([np.r_[run.states.ravel(), run.y.ravel()] for run in runs])
    _, mean, covariance = given_path(model, np.full((3, 2), np.nan), u, [0, 1, 0])
    spread = np.sqrt(np.diag(covariance))
    assert abs((draws.mean(axis=0) - mean) / spread).max() < 0.06
    assert abs((np.cov(draws.T) - covariance) / np.outer(spread, spread)).max() < 0.08


def test_simulated_modes_follow_pi():
    model = random_model(2, K=3, nz=0, nu=0)
    modes = model.simulate(n_steps=30_000).modes
    counts = np.bincount(3 * modes[:-1] + modes[1:]).reshape(3, 3)
    assert_allclose(counts / counts.sum(axis=1, keepdims=True), model.Pi, atol=0.02)
