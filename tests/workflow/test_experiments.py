"""`make mixing` and `make gibbs`, at a toy size."""

import shutil

import pandas as pd
import yaml
from workflow.support import ROOT, jobs, reproduce

TOY = {"seeds": 2, "n_steps": 200, "cases": {"toy": {}}, "vary": {"renew_every": [5]}}
STUDIES = {
    "example1": {"seeds": 1, "n_steps": 200, "methods": ["rb-psaem"], "n_iterations": 30},
    "mixing-equal-iterations": TOY | {"informed": {"n_sweeps": 9}},
    "mixing-equal-time": {"cases": {"toy": {"cpu_seconds": 0.03}}},
}


def test_both_end_in_their_pages_and_an_edit_to_a_method_outdates_them(tmp_path):
    # A file in the working folder takes the place of the shipped one.
    methods = shutil.copytree(ROOT / "workflow/methods", tmp_path / "workflow/methods")
    shortened = {"mixing": ("= 0.25", "= 0.002"), "particle_gibbs": ("20_000", "300")}
    for name, change in shortened.items():
        (methods / f"{name}.py").write_text((methods / f"{name}.py").read_text().replace(*change))
    (tmp_path / "toy.yaml").write_text(yaml.safe_dump({"studies": STUDIES}))
    arguments = "mixing", "gibbs", "--configfile", "toy.yaml"
    output = reproduce(tmp_path, *arguments)
    for text in ("Plain conditional filter", "Informed is", "static gain", "gibbs/gibbs.html"):
        assert text in output
    assert "<img" in (tmp_path / "results/mixing/mixing.html").read_text("utf-8")
    assert len(pd.read_csv(tmp_path / "results/mixing/mixing.csv").dropna()) == 4 * 6
    table = pd.read_csv(tmp_path / "results/gibbs/gibbs.csv")
    assert (table["gibbs_lower"] < table["gibbs_upper"]).all()

    (methods / "mixing.py").write_text((methods / "mixing.py").read_text().replace("0.002", "1"))
    planned = jobs(reproduce(tmp_path, *arguments, "--dry-run"))
    assert planned.keys() - {"total", "mixing"} == {"mixing_chains", "mixing_report"}


def test_the_published_experiments_are_a_target_that_ends_in_their_page(tmp_path):
    planned = jobs(reproduce(tmp_path, "published", "--dry-run"))
    assert (planned["tables"], planned["published_report"]) == (4, 1)
    assert "limit" not in planned


def test_a_study_may_be_called_mixing(tmp_path):
    config = "--config", "studies={mixing: {extends: quick}}"
    planned = jobs(reproduce(tmp_path, "mixing", "--dry-run", *config))
    assert "study_report" in planned
    assert "mixing_chains" not in planned
