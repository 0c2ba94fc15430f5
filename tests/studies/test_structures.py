"""Studies that fit a structure or have no H2 error, and the published experiments."""

from pathlib import Path

import pandas as pd
import pytest
from workflow.support import SCHEMA, SHIPPED, run_in_process, study_from

import jmls
from jmls.studies.findings.published import REPORTED, comparison_table
from jmls.studies.pages.published_page import write_published_page
from jmls.studies.pages.results import read_table
from jmls.studies.plan import recipes
from jmls.studies.plan.config import resolve
from jmls.studies.plan.schema import ConfigError

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
OWN = """
import jmls

def walk(step, noise=1.0):
    ones = [[[1]], [[1]]]
    Q, Pi = [[[0.01]], [[step**2]]], [[0.95, 0.05], [0.05, 0.95]]
    return jmls.Model(A=ones, C=ones, Q=Q, R=[[[noise**2]]] * 2, Pi=Pi)

def draw(seed):
    return walk(3)

def last_output(model, truth, y, u, fitted_record):
    assert len(fitted_record["modes"]) == len(y)
    return fitted_record["y"][-1, 0]

structure = jmls.Structure(walk, {"step": 1, "noise": 2}, {"step": (0, None), "noise": (0, None)})
"""
ENTRY = {"system": "mine.py:draw", "seeds": 2, "n_steps": 600, "methods": ["auto"]}


@pytest.fixture
def mine(folder):
    Path("mine.py").write_text(OWN)
    return folder


def test_a_structure_of_integrators_is_fitted_and_its_parameters_are_columns(mine):
    fit, metrics = {"structure": "mine.py:structure"}, ["mine.py:last_output"]
    study = study_from(**ENTRY, h2_error=False, fit=fit, metrics=metrics)
    run_in_process(study, mine)
    stored = jmls.load_study(mine)
    assert stored.fits["method"].tolist() == ["auto"] * 2
    assert stored.fits["step"].tolist() == pytest.approx([3, 3], rel=0.25)
    assert stored.fits["last_output"].tolist() == [stored.data(s).y[-1, 0] for s in (0, 1)]
    assert stored.model("auto", 1).R[0].item() == pytest.approx(stored.fits["noise"][1] ** 2)
    assert stored.errors.empty

    before = recipes.fit_recipe(study.arms[0])
    Path("mine.py").write_text(OWN.replace("0.01", "0.02"))
    recipes.code_of_function.cache_clear()
    assert recipes.fit_recipe(study.arms[0])["fitting code"] != before["fitting code"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"h2_error": True}, "pole on the unit circle.*h2_error: false"),
        ({"methods": ["auto", "limit"]}, "lists limit, but has h2_error: false"),
        ({"fit": {"structure": "mine.py:walk"}}, "must be a jmls.Structure"),
        ({"fit": {"structure": "mine"}}, "named by its file"),
        ({"fit": {"structure": "mine.py:structure"}, "methods": ["em"]}, "use method 'auto'"),
    ],
)
def test_what_cannot_work_is_refused_before_any_job(mine, entry, message):
    with pytest.raises(ConfigError, match=message):
        study_from(**ENTRY | {"h2_error": False} | entry)


def test_the_published_studies_give_a_row_beside_each_reported_figure(folder):
    names = {reported.study for reported in REPORTED}
    few = {name: {"seeds": 2} for name in names}
    few["published-oscillators"] |= {"n_steps": 20, "seeds": 1}
    studies, summaries = resolve(SHIPPED, {"studies": few}, SCHEMA).studies, {}
    for name in names:
        run_in_process(studies[name], folder / name)
        summaries[name] = read_table(folder / name / "summary.csv", ("method", "cell"))
    table = comparison_table(summaries)
    assert table["theirs"].tolist() == [reported.share_right for reported in REPORTED]
    assert (table["n_failed"] == 0).all()
    assert table.set_index("experiment")["jmls"].filter(regex="AR|Hinton").min() > 0.5
    assert set(table["verdict"]) == {"unknown (too few runs)"}
    largest = jmls.load_study(folder / "published-oscillators").truth(0, case="31 modes")
    assert (largest.n_modes, largest.n_states) == (31, 10)

    write_published_page("page.html", "page.txt", table)
    for page in ("page.html", "page.txt"):
        assert "our model is told more than theirs" in Path(page).read_text("utf-8")


@pytest.mark.parametrize(("mean", "verdict"), [(0.9, "ahead"), (0.85, "level"), (0.8, "behind")])
def test_a_published_verdict_follows_our_interval(mean, verdict):
    row = {"method": "their-structure", "cell": "", "n_runs": 200, "n_without_share_right": 0}
    ends = {"": mean, "_low": mean - 0.01, "_high": mean + 0.01}
    summary = pd.DataFrame([row | {f"mean_share_right{end}": ends[end] for end in ends}])
    table = comparison_table({reported.study: summary for reported in REPORTED})
    assert table[["theirs", "verdict"]].values.tolist() == [[0.849, verdict]]
