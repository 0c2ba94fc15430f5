"""A verdict or a warning says what the scores beside it show."""

import re

import numpy as np
import pytest
from plants import bumper
from scipy import signal

import jmls
from jmls.analysis.residuals import OneStep
from jmls.evaluation.scores import FreeRun, FreeRuns, HeldOut, Score
from jmls.evaluation.verdict import reason_for_one_mode, verdict_of

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
QUICK = {"focus": "simulation", "effort": 0.2, "n_jobs": 1}


def verdict_on(leads, error=1.0):
    """That on 100 held-out rows with these leads, and this one-step error over the baseline's."""
    zeros, settled = np.zeros((100, 1)), np.ones(100, bool)
    own, linear = (
        Score(OneStep(zeros, zeros + size, zeros + 1, densities, settled), None)
        for size, densities in ((error, leads), (1.0, np.zeros(100)))
    )
    return verdict_of(2, False, ["y"], HeldOut(own, linear, 2, "", True), None, None)


def test_a_lead_in_nine_parts_of_ten_decides_whatever_the_tenth_holds():
    leads = np.r_[np.ones(99), -5000]
    ahead, behind = verdict_on(leads), verdict_on(-leads)
    assert ahead.answer.startswith("This model is better")
    assert (
        "4,901.0 below that of a one-mode model in all, but above it in 9 of 10" in ahead.evidence
    )
    assert behind.answer.startswith("This model is worse")


def test_a_higher_likelihood_beside_a_larger_error_is_no_clear_gain():
    verdict = verdict_on(np.ones(100), error=1.32)
    assert verdict.answer.startswith("This model is not clearly better")
    assert "one-step RMS error is 1.32 times" in verdict.evidence
    assert verdict_on(np.ones(100), error=1.02).tone == "good"


def test_one_block_that_explodes_outweighs_three_that_gain():
    def runs(*errors):
        y, bounds = np.zeros((4, 1)), np.arange(5)
        return FreeRuns(FreeRun(y, np.array(errors)[:, None], bounds), FreeRun(y, y + 1, bounds))

    assert reason_for_one_mode(runs(0.7, 0.7, 0.7, 1.2), None, is_driven=True) is None
    assert "held-out blocks" in reason_for_one_mode(runs(0.7, 0.7, 0.7, 7), None, is_driven=True)


def text_of_page(result, folder, holdout):
    jmls.write_report(result, folder / "page.html", holdout=holdout)
    page = (folder / "page.html").read_text("utf-8")
    return " ".join(re.sub("<[^>]+>", " ", page).split())


@pytest.mark.parametrize("holdout", [0.25, 0])
def test_an_output_of_noise_is_named_and_does_not_hide_a_good_run(tmp_path, holdout):
    rng = np.random.default_rng(0)
    u = rng.normal(size=600)
    y = rng.normal(size=(600, 2)) * [0.02, 1]
    y[:, 0] += signal.lfilter([0, 1], [1, -0.8], u)
    text = text_of_page(jmls.fit(y, u, n_modes=1, n_states=1, **QUICK), tmp_path, holdout)
    assert "of no use" not in text
    assert "for y_2 that run is no better than a constant" in text


def test_a_page_with_no_held_out_rows_draws_the_fitted_free_run(tmp_path):
    y, u = bumper(400, 0)
    y[:40] = 0
    result = jmls.fit(y[:, 0], u, n_modes=2, n_states=2, switch_on=("state", "inputs"), **QUICK)
    text = text_of_page(result, tmp_path, holdout=0)
    assert "Free run on the fitted rows" in text
    assert "mean of a model's simulated paths" in text
    assert "is constant from step 0" in text
    assert "shared='R'" not in text


def valve(n_rows, bend):
    rng = np.random.default_rng(0)
    u = rng.uniform(0.1, 0.7, n_rows)
    flow = 12 * np.exp(-4 * u) if bend else -10 * u
    return signal.lfilter([0.15], [1, -0.85], flow) + rng.normal(0, 0.02, n_rows), u


@pytest.mark.parametrize("is_bent", [True, False])
def test_a_gate_that_lacks_the_input_is_pointed_out_if_the_input_matters(is_bent):
    y, u = valve(800, is_bent)
    options = {"n_modes": 3, "n_states": 1, "switch_on": ("state",), **QUICK}
    result = jmls.fit(y, u, **options)
    assert ("switch_on=('state', 'inputs')" in " ".join(result.warnings)) == is_bent
    assert jmls.select_order(y, u, holdout=0, **options).best.warnings == result.warnings
    if is_bent:
        advised = jmls.fit(y, u, **options | {"switch_on": ("state", "inputs")})
        errors = [jmls.compare(each.model, y, u).rmse.item() for each in (advised, result)]
        assert errors[0] < 0.7 * errors[1]


def test_a_fit_for_the_free_run_names_a_glitch():
    y, u = bumper(500, 0)
    options = {"n_modes": 2, "n_states": 2, "switch_on": ("state", "inputs"), **QUICK}
    assert "lie far" not in str(jmls.fit(y[:, 0], u, **options).warnings)
    y[300, 0] += 2.5 * np.sign(-y[300, 0])
    (note,) = [note for note in jmls.fit(y[:, 0], u, **options).warnings if "300" in note]
    assert "student-t" not in note


@pytest.mark.parametrize("is_cycle", [True, False])
def test_brief_modes_flicker_only_if_their_visits_are_unlike_a_chains(is_cycle):
    model = jmls.Model(R=[[[1]]] * 2, output_offset=[[0], [9]], Pi=[[0.6, 0.4], [0.5, 0.5]])
    y = model.simulate(n_steps=1000).y[:, 0]
    if is_cycle:
        y = np.tile([0, 0, 0, 9, 9], 200) + np.random.default_rng(0).normal(size=1000)
    assert ("dwell_time" in str(jmls.fit(y, init=model).warnings)) == is_cycle
