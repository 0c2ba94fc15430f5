"""The studies of docs/studies.md, as they stand there."""

import re

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from matplotlib import pyplot
from workflow.support import (
    ROOT,
    SCHEMA,
    SHIPPED,
    jobs,
    reproduce,
    run_in_process,
    stamps,
    study_from,
)

import jmls
from jmls.cli import main
from jmls.studies.plan.config import resolve

MANUAL = (ROOT / "docs/studies.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r"(?s)```\w+\n# (\S+)\n(.*?)```", MANUAL))


@pytest.fixture(autouse=True)
def files(folder):
    for name, text in FILES.items():
        (folder / name).write_text(text)


def test_from_an_idea_to_a_figure_and_a_table(folder):
    config, results = ("--configfile", "idea.yaml"), folder / "results/idea"
    assert re.search(
        r"poles +Method +Median error +Relative +Gain error", reproduce(folder, *config)
    )
    for name in ("convergence", "outcome", "gain_error", "error-sweep-gap", "gain_error-sweep-gap"):
        assert (results / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert "Distance between the poles = 0.4" in (results / "summary.tex").read_text()
    exec(re.search(r"(?s)```python\n(import jmls\n.*?)```", MANUAL)[1], names := {})
    pyplot.close("all")
    study = names["study"]
    fits = study.fits.query("gap == 0.4").set_index(["method", "seed"])
    gains = (np.sort(m.static_gains().ravel()) for m in (names["model"], study.truth(3, gap=0.4)))
    assert fits.loc[("averaged", 3), "gain_error"] == pytest.approx(
        abs(np.divide(*gains) - 1).mean()
    )
    assert fits["gain_error"].groupby("method").median().max() < 0.2

    # The metric shares its file with the method and the systems.
    before = stamps(folder, "results/idea/[df]*/**/*.npz")
    (folder / "mine.py").write_text(FILES["mine.py"].replace("1).mean()", "1).maen()"))
    output = reproduce(folder, *config)
    assert re.search(r"(?s)gain_error failed on 60 of 60.*mine.py.*maen", output)
    assert stamps(folder, "results/idea/[df]*/**/*.npz") == before
    (folder / "mine.py").write_text(FILES["mine.py"].replace("// 2", "// 3"))
    planned = jobs(reproduce(folder, *config, "--dry-run"))
    assert planned.keys() & {"own_method", "simulate", "rb_psaem", "limit"} == {"own_method"}


def test_the_study_of_measured_data(folder):
    simulate = ["simulate", str(ROOT / "examples/motor.json"), "--steps", "400"]
    CliRunner().invoke(main, [*simulate, "--out", "demo/log.csv"])
    config = "--configfile", "measured.yaml", "--config", "studies={measured: {seeds: 2}}"
    assert re.search(r"case +Method +Held-out log-likelihood", reproduce(folder, *config))
    page = (folder / "results/measured/report.html").read_text("utf-8")
    assert re.findall("<h2>(.*)</h2>", page)[0] == "Held-out log-likelihood"
    assert "H2 error" not in page
    assert (folder / "results/measured/figures/free_run_error-convergence.pdf").exists()
    medians = jmls.load_study("results/measured").summary["median_held_out_log_likelihood"]
    assert medians[1] > medians[0] + 50

    log = folder / "demo/log.csv"
    log.write_text(log.read_text() + "\n")
    assert jobs(reproduce(folder, *config, "--dry-run"))["auto"] == 3
    log.write_text(log.read_text().replace("speed", "sped"))
    output = reproduce(folder, *config, succeeds=False)
    assert re.search("studies.measured.data: .*speed", output)
    assert "Traceback" not in output


def test_the_other_studies_resolve_and_the_method_runs(folder):
    studies = {}
    for name in ("mine", "own", "plant", "many"):
        studies[name] = resolve(SHIPPED, yaml.safe_load(FILES[f"{name}.yaml"]), SCHEMA).study(name)
    assert [len(study.cells) for study in studies.values()] == [2, 2, 3, 1]
    assert [arm.settings.get("n_particles") for arm in studies["many"].arms] == [3, 30, None]
    small = {"methods": ["shrunk"], "seeds": 1, "n_steps": 50, "start_spread": 0}
    stored = run_in_process(study_from(**studies["own"].settings | small), folder)
    np.testing.assert_allclose(stored.model("shrunk", 0, penalty=1).B, stored.truth(0).B / 2)
