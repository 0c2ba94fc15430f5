"""The study methods `em` and `refine`, and the tables that set methods side by side."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from workflow.support import SCHEMA, SHIPPED, study_from

import jmls
from jmls.studies.findings.methods import method_curves, method_outcome, progress_of
from jmls.studies.findings.runs import gather
from jmls.studies.jobs.datasets import write_problems
from jmls.studies.jobs.fits import fit_seed, run_fit, write_fits
from jmls.studies.jobs.scoring import write_scores
from jmls.studies.jobs.systems import EXAMPLE1, draw_problem
from jmls.studies.pages.method_figure import recommendation
from jmls.studies.plan.config import resolve
from jmls.studies.plan.schema import ConfigError

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
SHORT = replace(EXAMPLE1, n_steps=300)
FUNCTION = "workflow/methods/viterbi_training.py:fit"


def fit_from_start(seed, **settings):
    problem = draw_problem(SHORT, seed)
    given = {"init": problem.start, "fixed": {"D": 0}, "seed": fit_seed(seed)}
    return problem, jmls.fit(problem.y, problem.u, **given, **settings)


@pytest.mark.parametrize(("method", "keywords"), [("refine", {}), ("em", {"method": "em"})])
def test_they_are_calls_of_fit_from_the_start(method, keywords):
    problem, result = fit_from_start(1, **keywords)
    settings = study_from(methods=[method]).arms[0].settings
    assert run_fit(problem, method, settings, 1).models[-1] == result.model


def test_the_tables_hold_the_librarys_errors_and_likelihoods(tmp_path):
    study = study_from(seeds=3, n_steps=300, methods=["refine"])
    blocks, scores = {}, []
    for arm in study.arms:
        for name, seeds in (("2", [2]), ("0-1", [0, 1])):
            data, fits, scored = (tmp_path / k / arm.key / f"{name}.npz" for k in "dfs")
            write_problems(data, arm.scenario, seeds)
            write_fits(fits, data, arm.method, arm.settings)
            write_scores(scored, fits, data)
            blocks.setdefault(arm.key, []).append((fits, data))
            scores.append(scored)
    (progress,) = progress_of(study, gather(study, scores), blocks)

    ratios, gains = [], []
    for problem, result in map(fit_from_start, range(3)):
        data, truth = (problem.y, problem.u), problem.truth
        limit = jmls.fit(*data, init=truth, modes=problem.modes, fixed={"D": 0}).model
        ratios.append(jmls.h2_error(result.model, truth).sum() / jmls.h2_error(limit, truth).sum())
        gains.append(result.log_likelihood - jmls.log_likelihood(truth, *data))
    last = progress.runs.last
    np.testing.assert_allclose(progress.ratio_to_limit[last], ratios, rtol=1e-6)
    np.testing.assert_allclose(progress.likelihood_gain[last], gains, atol=0.2)
    outcome, curves = method_outcome(progress, 1), method_curves(progress)
    assert outcome["ratio_to_limit"] == pytest.approx(np.median(ratios))
    assert curves["at"].iloc[-1] == pytest.approx(outcome["cpu_seconds"])
    assert curves["likelihood_gain"].iloc[0] < -20 < curves["likelihood_gain"].iloc[-1]


@pytest.mark.parametrize(("ratios", "best"), [([1, 3, 1.1, 1.2], "em"), ([1, 3, 1.1, 4], "PSEM")])
def test_the_recommendation_follows_the_worst_example(ratios, best):
    rows = {"method": ["psem"] * 2 + ["em"] * 2, "cell": ["a", "b"] * 2, "ratio_to_limit": ratios}
    advice = recommendation(pd.DataFrame(rows))
    assert advice["label"] == best
    assert [row["cell"] for row in advice["compared"]] == ["b", "b"]


@pytest.mark.parametrize("name", ["em", "refine"])
def test_a_users_method_of_the_same_name_outranks_ours_in_its_own_study(name):
    mine = {"methods": [name], name: {"function": FUNCTION, "max_rounds": 2}}
    studies = resolve(SHIPPED, {"studies": {"mine": mine}}, SCHEMA).studies
    assert studies["mine"].arms[0].settings == mine[name]
    assert studies["all-methods"] == resolve(SHIPPED, {}, SCHEMA).studies["all-methods"]
    other = {"methods": [name], name: {"max_rounds": 3}}
    with pytest.raises(ConfigError, match=f"other.{name}.function is missing"):
        resolve(SHIPPED, {"studies": {"mine": mine, "other": other}}, SCHEMA)


def test_a_users_setting_may_be_called_refine():
    own = {"function": FUNCTION, "refine": True}
    study = study_from(methods=["mine"], mine=own, refine=False, vary={"n_steps": [50]})
    assert study.arms[0].settings == own
    varied = study_from(methods=["mine"], mine=own, vary={"refine": [True, False]})
    assert [cell.arms["mine"].settings["refine"] for cell in varied.cells] == [True, False]
