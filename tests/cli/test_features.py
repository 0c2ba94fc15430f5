"""Driven switching, priors and heavy tails in every command, and rows from standard input."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import jmls
from jmls.cli import main
from jmls.studies.pages.results import read_table

HEATED = jmls.Model(
    D=[[[0.0, 0.8, 1.0]], [[0.0, 0.3, -1.0]]],
    R=[[[0.01]], [[0.01]]],
    Pi=[[0.9, 0.1], [0.1, 0.9]],
    covariate_weights=[[[0], [3]], [[-3], [0]]],
    lags=1,
    delay=2,
    input_names=["valve"],
    output_names=["level"],
    covariate_names=["heat"],
)
FIT = "fit plant.csv --inputs valve --outputs level --modes 2 --lags 1 --delay 2 --out fit"


@pytest.fixture
def plant(command):
    HEATED.save("plant.json")
    command("simulate plant.json --steps 400 --out plant.csv")
    return read_table("plant.csv", ())  # to the bit, with any version of pandas


def test_a_driven_model_in_every_command(command, plant):
    shown = command(f"{FIT} --covariates heat --switch-on level").stdout
    assert "Free run of the same rows" in shown
    page = Path("fit/report.html").read_text(encoding="utf-8")
    for text in ("When each mode takes over", "Held-out free run", "The bands hold", "heat"):
        assert text in page
    model, data = jmls.Model.load("fit/model.json"), (plant.level, plant.valve)
    result = jmls.fit(*data, n_modes=2, lags=1, delay=2, covariates=plant.heat, switch_on="level")
    assert model == result.model
    assert_allclose(pd.read_csv("fit/intervals.csv").upper, result.intervals().upper)

    check = jmls.compare(model, *data, covariates=plant.heat, warmup=10, horizon=3)
    assert str(check) in command("compare fit/model.json plant.csv --warmup 10 --horizon 3").stdout
    command("forecast fit/model.json plant.csv --future plant.csv --steps 4 --out ahead.csv")
    future = {"future_u": plant.valve[:4], "future_covariates": plant.heat[:4]}
    ahead = jmls.forecast(model, *data, covariates=plant.heat, **future)
    assert_allclose(pd.read_csv("ahead.csv").level_upper, ahead.upper[:, 0])
    command("apply fit/model.json plant.csv --out modes.csv")
    assert_allclose(pd.read_csv("modes.csv").p_mode_0, result.mode_probabilities[:, 0])


def test_a_range_of_delays_is_searched(command, plant):
    command(FIT.replace("--delay 2", "--delay 1-3 --effort 0.1"))
    assert jmls.Model.load("fit/model.json").delay in (2, 3)  # the valve acts after 3 steps only
    assert sorted(pd.read_csv("fit/orders.csv").delay) == [1, 2, 3]


@pytest.mark.filterwarnings("ignore:mode . flickers")
def test_what_the_user_knows_reaches_the_fit(command, plant):
    known = {"dwell_time": 30, "noise": "student-t", "noise_covariance": "diagonal", "shrinkage": 5}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in known.items())
    command(f"{FIT} {flags} --holdout 0 --effort 0.25 --intervals sandwich")
    result = jmls.fit(plant.level, plant.valve, n_modes=2, lags=1, delay=2, effort=0.25, **known)
    assert jmls.Model.load("fit/model.json") == result.model
    expected = result.intervals(method="sandwich").standard_error
    assert_allclose(pd.read_csv("fit/intervals.csv").standard_error, expected)


def test_orders_ranked_by_the_free_run(command, plant):
    command(f"{FIT} --modes 1,2 --covariates heat --rank-by free-run --intervals none")
    orders = pd.read_csv("fit/orders.csv")
    assert orders.n_modes.tolist() == [2, 1]
    assert orders.free_run_rmse[0] < 0.95 * orders.free_run_rmse[1]
    assert_allclose(orders.one_mode_free_run_rmse, orders.free_run_rmse[1])
    assert not Path("fit/intervals.csv").exists()


def test_the_report_says_when_the_free_run_is_worse(tmp_path):
    # Late on, the plant stays in the mode that was rare, where the one-mode model is nearer.
    rng = np.random.default_rng(0)
    u, rare = rng.standard_normal(400), (np.arange(400) % 50 >= 45) | (np.arange(400) >= 300)
    u[:300] *= np.where(rare[:300], 4, 1)
    y = np.where(rare, 3, 1) * u + 0.05 * rng.standard_normal(400)
    jmls.write_report(jmls.fit(y, u, n_modes=2, n_states=0), tmp_path / "page.html")
    assert "it is worse than the one-mode model" in (tmp_path / "page.html").read_text("utf-8")


def test_rows_of_standard_input_get_the_answers_of_the_filter(plant):
    plant.loc[50, "level"], plant["run"] = np.nan, np.repeat(["a", "b"], 200)
    line = ["apply", "plant.json", "-", "--sequence", "run", "--time", "time"]
    outcome = CliRunner().invoke(main, line, plant.to_csv(index=False) + "9,0,oops,1,1,b\n")
    assert outcome.exit_code == 1
    assert "row 402" in outcome.stderr
    table, second = pd.read_csv(io.StringIO(outcome.stdout)), plant[200:]
    for rows, part in ((table[:200], plant[:200]), (table[200:], second)):
        exact = jmls.filter(HEATED, part.level, part.valve, covariates=part.heat)
        assert_allclose(rows.p_mode_1, exact.mode_probabilities[:, 1], atol=1e-9)
        assert_allclose(rows.level_predicted, exact.predictions[:, 0], atol=1e-9)
        assert_allclose(rows.log_density, exact.log_densities, atol=1e-9)
        assert rows.step.tolist() == list(range(200))


def test_a_row_is_answered_before_the_next_one_comes(plant):
    line = [sys.executable, "-m", "jmls", "apply", "plant.json", "-"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        print("valve,heat,level\n1,2,3", file=run.stdin, flush=True)
        assert run.stdout.readline().startswith("step,mode,p_mode_0")
        assert run.stdout.readline().startswith("0,")
    assert run.returncode == 0
