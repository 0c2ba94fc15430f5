"""What a fit's page says first, and what it shows of each mode."""

import re

import control
import numpy as np
import pandas as pd
import pytest
from plants import bumper, heater, slow_input

import jmls
from jmls.estimation.uncertainty.assessment import Assessment
from jmls.reporting.mode_plots import step_responses

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
GATED = {"switch_on": ("state",), "focus": "simulation", "effort": 0.2, "n_jobs": 1}


def page_of(result, folder, **settings):
    jmls.write_report(result, folder / "report.html", **settings)
    return re.sub(r'src="[^"]*"', "", (folder / "report.html").read_text("utf-8"))


def verdict_of(page):
    return re.sub("<[^>]*>", "", re.search(r"(?s)</h1>\s*(.*?)</p>", page)[1])


def test_the_page_opens_with_two_sentences_on_a_plant_that_switches(tmp_path):
    y, u = bumper(500, 0)
    result = jmls.fit(y[:, 0], u, n_modes=2, n_states=2, **GATED)
    answer, evidence = verdict_of(page_of(result, tmp_path)).split(". ")
    assert answer.endswith(
        "better than a linear one for predicting one step ahead and for simulation"
    )
    assert float(re.search(r"free run has (\S+) times", evidence)[1]) < 0.3
    assert "simulation. On held-out blocks" in verdict_of(page_of(result, tmp_path, holdout=0))


def test_and_on_one_that_does_not(tmp_path):
    result = jmls.fit(*heater(400, 0, disturbance=0), n_modes=3, n_states=1, **GATED)
    assert verdict_of(page_of(result, tmp_path, holdout=0)).startswith("This model is no better")


def test_an_unstable_mode_is_marked_and_has_no_static_gain(tmp_path):
    model = jmls.Model(
        **{"A": [[[0.5]], [[1.1]]], "B": [[[0.777]]] * 2, "C": [[[1]]] * 2, "Q": [[[0.1]]] * 2},
        **{"R": [[[0.1]]] * 2, "Pi": [[0.9, 0.1], [0.3, 0.7]]},
        covariate_weights=[[[0], [1]], [[0], [0]]],
    )
    u, x = slow_input(300, 0), slow_input(300, 1)
    y = model.simulate(u, covariates=x).y
    fixed = {"A": model.A, "B": model.B, "C": model.C, "D": 0}
    page = page_of(jmls.fit(y, u, covariates=x, init=model, fixed=fixed), tmp_path, holdout=0)
    assert verdict_of(page).startswith("It is not known")
    assert "1.554" in page
    assert "7.77" not in page
    assert "1.1 (unstable)" in page
    assert re.search(r"(?s)The switching probabilities.*The bands hold 95%.*Poles and step", page)


def test_step_responses_are_those_of_python_control():
    rng = np.random.default_rng(0)
    model = jmls.Model(D=0.2 * rng.normal(size=(1, 2, 10)), R=[np.eye(2)], lags=2, delay=3)
    theirs = control.step_response(model.to_control()[0], np.arange(15)).outputs
    np.testing.assert_allclose(
        step_responses(model, 15)[:, 0], theirs.transpose(2, 0, 1), atol=1e-12
    )


def loaded_at_three_sites():
    """A fit whose covariates are a load, which drives the switches, and a full set of dummies."""
    truth = jmls.Model(
        R=[[[1]]] * 2,
        output_offset=[[0], [8]],
        Pi=[[0.85, 0.15], [0.15, 0.85]],
        covariate_weights=[[[0], [0.5]], [[0], [0.5]]],
    )
    covariates = pd.get_dummies(np.repeat(["north", "south", "west"], 200))
    covariates["load"] = np.random.default_rng(1).standard_normal(600)
    # The sites matter far more than the load, so theirs would be the odds to state.
    run = truth.simulate(covariates=covariates.load + 5 * covariates.south - 2)
    modes = np.array(["$low", "<high>"])[run.modes]
    return jmls.fit(run.y, covariates=covariates, modes=modes, n_modes=2, n_states=0, n_jobs=1)


@pytest.mark.parametrize("has_errors", [True, False])
def test_no_odds_are_stated_for_weights_that_cannot_be_told_apart(has_errors, monkeypatch):
    monkeypatch.setattr(Assessment, "is_quick", has_errors)
    summary = " ".join(loaded_at_three_sites().summary().split())
    assert re.findall(r"double each time (\w+)", summary) == ["load", "load"]


def test_no_odds_are_stated_for_a_weight_whose_interval_is_undetermined(monkeypatch):
    monkeypatch.setattr("jmls.fitting.result.redundant_drivers", lambda _: np.empty(0, int))
    summary = " ".join(loaded_at_three_sites().summary().split())
    assert re.findall(r"double each time (\w+)", summary) == ["load", "load"]


def test_the_page_and_the_plot_name_the_modes_and_state_the_same_odds(tmp_path):
    result = loaded_at_three_sites()
    page = page_of(result, tmp_path, holdout=0)
    assert set(re.findall(r"double each time (\w+)", page)) == {"load"}
    assert "<li>The odds of a switch from mode 0 ($low) to mode 1 (&lt;high&gt;)" in page
    legend = result.plot().subfigs[0].legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["mode 0 ($low)", "mode 1 (<high>)"]
