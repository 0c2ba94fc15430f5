"""`jmls apply`, `jmls forecast` and `jmls simulate`."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from motor import MOTOR, run
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import jmls
from jmls.analysis.bode import output_spectra
from jmls.studies.pages.results import read_table

DATA = run()
# y[t] = 0.5 u[t] + 1.2 y[t-1] + 0.3 u[t-1] - 0.5 y[t-2] - 0.1 u[t-2] + noise of deviation 0.1
ARX = jmls.Model(
    D=[[[0.5, 1.2, 0.3, -0.5, -0.1]]],
    R=[[[0.01]]],
    input_names=["u", "y[t-1]", "u[t-1]", "y[t-2]", "u[t-2]"],
    output_names=["y"],
)
NUMERATOR, DENOMINATOR = [0.5, 0.3, -0.1], [1, -1.2, 0.5]
USES = ["apply motor.json log.csv", "forecast motor.json log.csv --future log.csv"]
USES += ["simulate motor.json log.csv"]


def test_apply_writes_what_the_library_computes(command):
    read_table("log.csv", ()).rename(columns={"y": "speed"}).to_csv("new.csv")
    outcome = command("apply motor.json new.csv --outputs speed --seed 2 --out modes.csv")
    table, filtered = read_table("modes.csv", ()), jmls.filter(MOTOR, DATA.y, DATA.u, seed=2)
    smoothed = jmls.smooth(MOTOR, DATA.y, DATA.u, seed=2).mode_probabilities
    assert_array_equal(table[["p_mode_0", "p_mode_1"]], smoothed)
    assert np.mean(table["mode"] == DATA.modes) > 0.9
    assert_array_equal(table[["speed_predicted"]], filtered.predictions)
    assert_allclose(table.speed_predicted_sd**2, filtered.prediction_covariances.ravel())
    assert f"{filtered.log_densities.sum():.2f}" in outcome.stdout
    settled_errors = (DATA.y - filtered.predictions)[1:]
    assert f"RMS error of speed: {np.sqrt(np.mean(settled_errors**2)):.4g}" in outcome.stdout


def test_apply_warns_of_another_sampling_interval(command):
    MOTOR.replace(dt=0.1).save("motor.json")
    read_table("log.csv", ()).to_csv("log.csv", index_label="t")
    warning = command("apply motor.json log.csv --time t --out modes.xlsx").stderr
    assert "1 in these data, but 0.1 in the model" in warning
    assert_array_equal(pd.read_excel("modes.xlsx").t, np.arange(300))


def test_simulate_from_a_table_or_from_noise(command):
    command("simulate motor.json log.csv --seed 4 --out driven.csv")
    expected, table = MOTOR.simulate(DATA.u, seed=4), read_table("driven.csv", ())
    assert_array_equal(table[["u", "y"]], np.c_[DATA.u, expected.y])
    assert_array_equal(table["mode"], expected.modes)
    command("simulate motor.json --steps 1000 --out noise.csv")
    table = read_table("noise.csv", ())
    assert table.u.std() == pytest.approx(1, abs=0.1)
    assert_array_equal(table[["y"]], MOTOR.simulate(table.u.to_numpy()).y)


def test_forecast_writes_what_the_library_computes(command):
    command("forecast motor.json log.csv --future log.csv --steps 5 --level 0.8 --out ahead.csv")
    ahead = jmls.forecast(MOTOR, DATA.y, DATA.u, future_u=DATA.u[:5], level=0.8)
    expected = np.c_[1:6, ahead.mean, ahead.lower, ahead.upper, ahead.mode_probabilities]
    assert_array_equal(read_table("ahead.csv", ()), expected)


def test_a_model_without_input_or_state(command):
    jmls.Model(R=[[[4.0]]], output_offset=[[10]]).save("level.json")
    command("simulate level.json --steps 50 --out drawn.tsv")
    command("apply level.json drawn.tsv --out modes.csv")
    assert_allclose(read_table("modes.csv", ())[["y_predicted", "y_predicted_sd"]], [[10, 2]] * 50)
    command("forecast level.json drawn.tsv --steps 2 --out ahead.csv")
    assert_allclose(
        read_table("ahead.csv", ())[["y_lower", "y_upper"]], [[6.08, 13.92]] * 2, atol=1e-3
    )


def test_a_model_with_lags_takes_the_plain_columns(command):
    ARX.save("arx.json")
    command("simulate arx.json log.csv --out drawn.csv")
    u, y = read_table("drawn.csv", ())[["u", "y"]].to_numpy().T
    noise = lfilter(DENOMINATOR, 1, y) - lfilter(NUMERATOR, 1, u)
    assert noise.std() == pytest.approx(0.1, rel=0.1)

    command("apply arx.json drawn.csv --out modes.csv")
    assert_allclose(read_table("modes.csv", ()).y_predicted, np.r_[np.nan, np.nan, (y - noise)[2:]])

    command("forecast arx.json drawn.csv --future log.csv --steps 6 --out ahead.csv")
    drive = lfilter(NUMERATOR, 1, np.r_[u, u[:6]]) + np.r_[noise, np.zeros(6)]
    mean = lfilter([1], DENOMINATOR, drive)[-6:]
    deviation = 0.1 * np.sqrt(np.cumsum(lfilter([1], DENOMINATOR, np.eye(6)[0]) ** 2))
    assert_allclose(read_table("ahead.csv", ()).y_mean, mean, atol=0.01)
    assert_allclose(read_table("ahead.csv", ()).y_upper, mean + 1.96 * deviation, atol=0.02)


def test_the_responses_of_a_model_with_lags_are_those_of_its_polynomials():
    point = np.exp(0.3j)
    expected = np.polyval(NUMERATOR, point) / np.polyval(DENOMINATOR, point)
    assert ARX.to_control()[0](point) == pytest.approx(expected)
    frequencies, power = output_spectra(ARX)
    response = 0.1 / np.polyval(DENOMINATOR, np.exp(1j * frequencies))
    assert_allclose(power[0, 0], 20 * np.log10(abs(response)))


def test_the_noise_spectrum_of_a_model_with_a_state():
    frequencies, power = output_spectra(MOTOR)
    expected = 0.001 / abs(np.exp(1j * frequencies) - MOTOR.A[:, 0]) ** 2 + 0.002
    assert_allclose(power[:, 0], 10 * np.log10(expected))


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:100], "damaged"),
        (lambda text: "u,y\n1,2\n", "not JSON"),
        (lambda text: "[]", "not a jmls model"),
        (lambda text: json.dumps(json.loads(text) | {"format_version": 99}), "newer"),
        (lambda text: json.dumps(json.loads(text) | {"A": [[0.5]]}), "A has shape"),
    ],
)
def test_a_damaged_or_newer_model_file(command, use, damage, message):
    Path("motor.json").write_text(damage(Path("motor.json").read_text()))
    assert re.search(f"motor.json.*{message}", command(use + " --out table.csv", 1).stderr)
    assert not Path("table.csv").exists()


@pytest.mark.parametrize("use", USES)
def test_nothing_is_overwritten_unasked(command, use):
    Path("table.csv").write_text("mine")
    assert "--overwrite" in command(use + " --out table.csv", 1).stderr
    assert Path("table.csv").read_text() == "mine"
    assert "files to read" in command(use + " --out log.csv --overwrite", 1).stderr
    command(use + " --out table.csv --overwrite")
    assert len(read_table("table.csv", ())) == 300


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate motor.json --steps 10000000000000", "GB of memory, but the limit here is"),
        ("simulate motor.json", "--steps"),
        ("simulate motor.json log.csv --steps 301", "only 300 rows"),
        ("simulate motor.json --steps 2000000 --out table.xlsx", "a sheet holds"),
        ("simulate motor.json --steps 5 --out table.json", "must end in .csv"),
        ("forecast motor.json log.csv --steps 5", "--future"),
        ("apply motor.json log.csv --outputs y,mode", "the model has 1 output"),
    ],
)
def test_refusals(command, line, message):
    name, rest = line.split(" ", 1)
    assert message in command(f"{name} --out table.csv {rest}", 1).stderr
    assert not list(Path().glob("*table*"))
