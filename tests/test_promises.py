"""What a release offered stays: its names and arguments, and the files that it wrote."""

import inspect
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import jmls
from jmls.cli import main

RELEASED = Path(__file__).parent / "released"
# Names may be added here, and none may ever go. Those before the bar can be passed by position.
ARGUMENTS = {
    "fit": "y u | n_modes n_states lags delay init method fixed shared offsets modes seed progress "
    "n_iterations n_particles n_trajectories unit_step_share step_decay ancestor_sampling "
    "all_paths effort n_jobs without covariates switch_on focus dwell_time noise "
    "noise_covariance shrinkage dt structure",
    "select_order": "y u | n_modes n_states lags delay holdout rank_by progress settings",
    "log_likelihood": "model y u | modes covariates n_particles seed",
    "filter": "model y u | modes covariates n_particles seed",
    "smooth": "model y u | method n_particles n_sweeps modes covariates seed",
    "most_probable_modes": "model y u | modes covariates",
    "forecast": "model y u | future_u n_steps level modes covariates future_covariates draws "
    "n_paths seed",
    "compare": "model y u | warmup horizon covariates n_paths seed",
    "h2_error": "estimate truth |",
    "load_study": "path |",
    "Structure": "function start bounds |",
    "Tracker": "model |",
    "Sampler": "y u | method n_particles n_trajectories ancestor_sampling all_paths modes "
    "covariates reference seed",
    "e_step": "model y u modes | covariates",
    "m_step": "statistics model | fixed shared offsets noise_covariance",
    "write_report": "result path | holdout",
    "Model": "| A B C D Q R Pi p1 m1 P1 state_offset output_offset state_weights input_weights "
    "output_weights covariate_weights driver_centres degrees_of_freedom lags delay dt input_names "
    "output_names covariate_names mode_names",
}
MEMBERS = {
    "Model": "simulate poles static_gains dwell_times replace permute to_control save load "
    "to_dict from_dict transition_matrix from_continuous",
    "FitResult": "mode_probabilities log_likelihood aic bic n_parameters n_observations converged "
    "y u summary plot intervals draw_models row_weights discounted_rows",
    "Tracker": "update save load to_dict from_dict model n_samples",
    "StoredStudy": "model truth data start history errors_of",
    "Sampler": "sweep",
    "Sweep": "draw_states",
    "Statistics": "transitions counts Phi Psi Sigma Omega Lambda Xi",
}
READING = "--decimal --empty-rows --sheet --encoding --missing --out --overwrite --seed --inputs"
FLAGS = {
    "fit": f"{READING} --outputs --modes --states --lags --time --sequence --known-modes --fixed "
    "--shared --offsets --no-offsets --holdout --holdout-sequence --effort --jobs --structure",
    "apply": f"{READING} --outputs --time --sequence",
    "forecast": f"{READING} --outputs --future --steps --level",
    "simulate": f"{READING} --steps",
    "compare": "--warmup --horizon --plot",
    "reproduce": "",
}


def test_the_public_names():
    classes = ["DivergenceError", "FitResult", "FitWarning", "InputError"]
    results = "Comparison Estimate Filtered Forecast History LogLikelihood OrderSelection Posterior"
    results += " Simulation Statistics StoredStudy Sweep"
    assert sorted(jmls.__all__) == sorted([*ARGUMENTS, *classes, *results.split()])
    assert all(hasattr(jmls, name) for name in jmls.__all__)
    for name, members in MEMBERS.items():
        assert set(members.split()) <= set(dir(getattr(jmls, name)))


@pytest.mark.parametrize("name", ARGUMENTS)
def test_the_arguments(name):
    positional, keywords = (part.split() for part in ARGUMENTS[name].split("|"))
    found = inspect.signature(getattr(jmls, name)).parameters
    assert [n for n, p in found.items() if p.kind is p.POSITIONAL_OR_KEYWORD] == positional
    assert set(keywords) <= set(found)


@pytest.mark.parametrize("name", FLAGS)
def test_the_flags(name):
    found = {flag for p in main.commands[name].params for flag in p.opts + p.secondary_opts}
    assert set(FLAGS[name].split()) <= found


@pytest.mark.parametrize("name", ["motor.json", "lags.json", "version-2.json", "named-modes.json"])
def test_a_stored_model_opens_whole_and_is_saved_as_it_was(name, tmp_path):
    model, stored = jmls.Model.load(RELEASED / name), json.loads((RELEASED / name).read_bytes())
    for key in stored.keys() - {"format", "format_version"}:
        assert np.asarray(getattr(model, key)).tolist() == stored[key], key
    model.save(tmp_path / name)
    assert json.loads((tmp_path / name).read_bytes()) == stored


@pytest.mark.parametrize(
    "change",
    [
        {"delay": 1},
        {"lags": 0},
        {"degrees_of_freedom": 5},
        {"input_names": None},
        {"output_weights": np.ones((2, 2, 1))},
        {"covariate_weights": np.zeros((2, 2, 1))},
    ],
)
def test_a_model_that_version_1_would_misread_is_saved_as_version_2(change):
    model = jmls.Model.load(RELEASED / "lags.json").replace(**change)
    content = json.loads(json.dumps(model.to_dict(), allow_nan=False))
    assert content["format_version"] == 2
    assert jmls.Model.from_dict(content) == model


def test_a_stored_lag_model_takes_its_plain_columns_and_its_full_regressors():
    model, table = (
        jmls.Model.load(RELEASED / "lags.json"),
        pd.read_csv(RELEASED / "lags-applied.csv"),
    )
    data = pd.read_csv(RELEASED / "lags-simulated.csv")
    assert (model.lags, model.n_inputs) == (2, 5)
    assert_allclose(
        jmls.filter(model, data.level, data.valve).predictions[2:, 0], table.level_predicted[2:]
    )

    full = {"valve": data.valve}
    full |= {f"{n}[t-{lag}]": data[n].shift(lag) for lag in (2, 1) for n in ("valve", "level")}
    y, u = data.level[2:], pd.DataFrame(full)[2:]
    assert jmls.log_likelihood(model, y, u) == pytest.approx(
        jmls.log_likelihood(model, data.level, data.valve)
    )
    assert_allclose(model.simulate(u).y, model.replace(lags=0).simulate(u).y)
    ahead = jmls.forecast(model, y[:-1], u[:-1], future_u=u[-1:])
    assert ahead.mean.item() == pytest.approx(table.level_predicted.iloc[-1])
    with warnings.catch_warnings(action="ignore", category=jmls.FitWarning):  # of so few rows
        assert jmls.fit(y, u, init=model, n_iterations=0).model.lags == 2


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("simulate lags.json --steps 12 --seed 3", "lags-simulated.csv"),
        ("apply lags.json lags-simulated.csv", "lags-applied.csv"),
    ],
)
def test_the_commands_write_what_they_wrote(line, name, tmp_path, monkeypatch):
    monkeypatch.chdir(RELEASED)
    assert CliRunner().invoke(main, [*line.split(), "--out", str(tmp_path / name)]).exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(name), rtol=1e-9)
