"""The workflow from end to end, in folders outside the checkout."""

import os
import re
import shutil
import signal
import subprocess
import sys
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from workflow.support import (
    ROOT,
    SHIPPED,
    errors,
    jobs,
    reproduce,
    reproduce_on_a_terminal,
    stamps,
    start,
    wait_for,
    write_config,
)

import jmls
from jmls.studies.jobs.arguments import fit_seed
from jmls.studies.jobs.store import read_arrays, write_arrays
from jmls.studies.jobs.systems import Scenario, draw_problem, stream

COLUMNS = ["method", "seed", "iteration", "cpu_seconds", "mode", "h2_error", "relative_h2_error"]
SMALL = {"extends": "quick", "methods": ["rb-psaem"]}
TABLE = "results/mine/errors.csv"
OWN_METHOD = """
def fit(y, u, start, seed, penalty):
    if seed in FAILING:
        raise ZeroDivisionError
    return start.replace(B=start.B / (1 + penalty))
"""


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a folder")
    return folder, reproduce(folder, "quick")


def test_quick_runs_the_papers_rules_and_logs_each_job(quick):
    folder, _ = quick
    ran = jobs(min(folder.glob(".snakemake/log/*")).read_text())
    assert set(jobs(reproduce(folder, "--dry-run"))) - {"all"} <= set(ran)
    assert len(list(folder.glob("logs/**/*.log"))) == sum(ran.values()) - 1
    paper = folder / "results/quick/paper"
    for figure in ("figure1", "figure2a", "figure2b"):
        assert (paper / f"figures/{figure}.pdf").read_bytes().startswith(b"%PDF")
    page = (paper / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="([^#].{3})', page) == ["data"] * 7
    assert len(re.findall(r">(holds|does not hold|undecided[^<]*)</td>", page)) == 9
    assert re.search(r"\d of 8 claims hold", page)  # the ninth verdict is a finding of our own
    assert page.index("claims hold") < page.index("Figure 1.") < page.index("<table")
    first_screen = page[: page.index("<h2")]
    assert len(re.findall(r"(?:At|With up to) \S+ CPU s a run, it", first_screen)) == 3
    assert all(
        text in first_screen for text in ("our reading", "bootstrap proposals", "should you")
    )


def test_the_verdicts_on_n_rest_on_fits_with_both_counts(quick):
    paper = quick[0] / "results/quick/paper"
    pairs = pd.read_csv(paper / "particles.csv")
    problem = draw_problem(Scenario(n_steps=300), 1)
    given = {"init": problem.start, "fixed": {"D": 0}, "seed": fit_seed(1), "n_iterations": 30}
    for n_particles, column in ((3, "error"), (30, "error_with_many")):
        result = jmls.fit(problem.y, problem.u, method="rb-psaem", n_particles=n_particles, **given)
        assert pairs[column][1] == pytest.approx(jmls.h2_error(result.model, problem.truth).mean())
    values = pd.read_csv(paper / "claims.csv").query("kind == 'particles'")["value"]
    assert values.tolist() == pytest.approx([pairs["ratio"].median()] * 2)


def test_a_run_says_little_and_ends_with_the_verdicts_and_the_report(quick):
    folder, output = quick
    assert len(output.splitlines()) < 50
    assert output.endswith("Report: results/quick/paper/report.html\n")
    assert "Report: results/quick/report.html" in output
    for row in pd.read_csv(folder / "results/quick/paper/claims.csv").itertuples():
        assert re.search(f"{row.claim} +{row.verdict} ", output)


def test_robustness_gives_each_claim_under_each_condition(quick, tmp_path):
    shutil.copytree(quick[0] / "results", tmp_path / "results")
    conditions = {"longer": {"description": "Twice as long", "budget": 2}}
    config = {"paper": SHIPPED["quick_paper"], "robustness": conditions}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(config))
    output = reproduce(tmp_path, "robustness", "--configfile", "mine.yaml")
    assert output.endswith("Report: results/robustness/report.html\n")
    assert output.startswith("Running")
    folder = tmp_path / "results/robustness"
    claims = dict(iter(pd.read_csv(folder / "claims.csv").groupby("condition")))
    assert claims["As shipped"]["value"].tolist() == pytest.approx(
        pd.read_csv(tmp_path / "results/claims.csv")["value"].tolist(), nan_ok=True
    )
    assert set(claims["Twice as long"].query("kind == 'particles'")["budget"]) == {"60 iterations"}
    assert set(errors(tmp_path, "robustness/longer/quick")["iteration"]) >= {60}
    assert (folder / "figures/verdicts.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / "report.html").read_text("utf-8").count("<td>Twice as long</td>") == 9
    assert not jobs(reproduce(tmp_path, "--configfile", "mine.yaml", "--dry-run"))


def test_errors_are_those_of_the_library(quick):
    table = errors(quick[0], "quick")
    assert list(table.columns[:7]) == COLUMNS
    assert set(table["method"]) == {"rb-psaem", "psaem", "psem", "limit"}
    problem = draw_problem(Scenario(n_steps=300), 2)
    result = jmls.fit(
        problem.y,
        problem.u,
        init=problem.start,
        method="psaem",
        n_iterations=30,
        fixed={"D": 0},
        seed=int(stream(2, "fit").integers(2**32)),
    )
    rows = table.query("method == 'psaem' and seed == 2 and iteration == 30")
    truth = problem.truth
    norms = abs(truth.B * truth.C).ravel() / np.sqrt(1 - truth.A.ravel() ** 2)
    np.testing.assert_allclose(rows["h2_error"], jmls.h2_error(result.model, truth))
    np.testing.assert_allclose(rows["relative_h2_error"], rows["h2_error"] / norms)
    starts = table.query("iteration == 0 and method != 'limit'").groupby(["seed", "mode"])
    assert (starts["h2_error"].nunique() == 1).all()


def test_a_second_run_does_nothing(quick):
    output = reproduce(quick[0], "quick")
    assert output.startswith("Nothing to be done")
    assert quick[1].endswith(output.partition("\n")[2])


def test_an_edit_reruns_what_it_affects(quick, tmp_path):
    for name in ("src", "config", "workflow"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy2(ROOT / "Snakefile", tmp_path)
    for path in (path for path in tmp_path.rglob("*.*") if path.suffix in (".py", ".html", ".smk")):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))  # as a clone on Windows

    # Without `.snakemake/`, only what the results say of themselves can show an edit.
    shutil.copytree(quick[0] / "results", tmp_path / "results")

    def reruns_after_editing(name):
        path = tmp_path / "src/jmls" / name
        original = path.read_bytes()
        path.write_bytes(original + b"\n# An edit.\n")
        output = reproduce(tmp_path, "quick", "--dry-run", library=tmp_path / "src")
        path.write_bytes(original)  # which leaves it touched
        return set(jobs(output))

    rules = reruns_after_editing("studies/pages/paper_figures.py")
    assert rules == {"figure1", "figure2a", "figure2b", "report", "quick"}
    rules = reruns_after_editing("inference/steps/kalman.py")
    assert {"rb_psaem", "timing", "h2_errors", "figure1"} <= rules
    assert "simulate" not in rules
    rules = reruns_after_editing("inference/particle/ffbsi.py")
    assert rules & {"rb_psaem", "psaem", "psem", "limit", "timing"} == {"psem"}


def test_a_copy_reuses_current_fits_and_passes_off_no_others(quick, tmp_path):
    shutil.copytree(quick[0] / "results", tmp_path / "results")
    for data in tmp_path.glob("results/quick/data/*/*.npz"):
        data.touch()  # as a plain `cp` may
    (outdated,) = tmp_path.glob("results/quick/fits/psem/*/*.npz")
    shutil.copy2(ROOT / "tests/studies/format1/fits.npz", outdated)
    (scores,) = tmp_path.glob("results/quick/scores/psaem/*/*.npz")
    write_arrays(scores, read_arrays(scores) | {"fit.processor": ["Abacus"] * 3})
    before = stamps(tmp_path, "results/quick/fits/*/*/*.npz")

    page = "results/quick/report.html"
    output = reproduce(tmp_path, page, "--config", "studies={quick: {seeds: 2}}")
    assert set(errors(tmp_path, "quick")["seed"]) == {0, 1}
    after = stamps(tmp_path, "results/quick/fits/*/*/*.npz")
    assert dict(after.items() - before.items()).keys() == {outdated}
    for text in (output, (tmp_path / page).read_text("utf-8")):
        assert re.search("different processors.*Abacus", text)

    longer = "studies={quick: {seeds: 2, n_steps: 301}}"
    shutil.rmtree(tmp_path / ".snakemake")
    assert jobs(reproduce(tmp_path, page, "--dry-run", "--config", longer))["rb_psaem"] == 1


def test_a_function_of_ones_own_on_a_saved_model(tmp_path):
    shutil.copy(ROOT / "examples/motor.json", tmp_path)
    code = tmp_path / "my_methods.py"
    code.write_text(OWN_METHOD.replace("FAILING", str([fit_seed(1)])))
    shrink = {"function": "my_methods.py:fit", "penalty": 0}
    study = SMALL | {"methods": ["rb-psaem", "shrink"], "shrink": shrink, "system": "motor.json"}
    config = write_config(tmp_path, **study, vary={"penalty": [0, 1]})
    screen = reproduce_on_a_terminal(tmp_path, *config)
    assert re.search("Fitting.*4/4", screen)
    assert "2 fit(s) raised an exception" in screen
    assert "Paired differences" in (tmp_path / "results/mine/report.html").read_text("utf-8")
    table = errors(tmp_path).query("seed != 1").set_index(["method", "penalty", "iteration"])
    at = table["circle_error"].sort_index(kind="stable").loc
    np.testing.assert_allclose(at["shrink", 0, 1], at["rb-psaem", 0, 0])
    assert (at["shrink", 1, 1].to_numpy() != at["shrink", 0, 1].to_numpy()).all()
    summary = pd.read_csv(tmp_path / "results/mine/summary.csv")
    assert summary.groupby("method")["n_failed"].sum()[["rb-psaem", "shrink"]].tolist() == [0, 2]
    for log in tmp_path.glob("logs/mine/shrink/*/*.log"):
        assert re.search(r"(?s)seed 1: FAILED.*my_methods.py.*ZeroDivisionError", log.read_text())

    code.write_text(OWN_METHOD.replace("FAILING", "[seed]"))
    planned = jobs(reproduce(tmp_path, *config, "--dry-run"))
    assert (planned["own_method"], planned.keys() & {"simulate", "rb_psaem", "limit"}) == (2, set())
    output = reproduce(tmp_path, *config, "--cores", "1", succeeds=False)
    assert re.search(r"(?s)logs/mine/shrink/.*every seed.*my_methods.py.*ZeroDivisionError", output)
    assert "Report:" not in output


def test_any_config_keeps_the_slurm_profiles_job_seconds(tmp_path):
    arguments = (
        "comparison",
        "--dry-run",
        "--profile",
        "slurm",
        "--config",
        "studies={comparison: {seeds: 90}}",
    )
    planned = jobs(reproduce(tmp_path, *arguments))
    assert planned["rb_psaem"] == 1  # some 150 s of fits, and so 8 jobs of the usual 20 s


def test_growing_a_study_computes_only_what_is_new(tmp_path):
    config = write_config(tmp_path, **SMALL, seeds=2, vary={"n_particles": [2]})
    reproduce(tmp_path, TABLE, *config)
    old, old_files = errors(tmp_path), stamps(tmp_path, "results/**/*.npz")

    write_config(tmp_path, **SMALL, seeds=3, vary={"n_particles": [5, 2]})
    reproduce(tmp_path, TABLE, *config)
    new = errors(tmp_path)
    kept = new.query("seed < 2 and n_particles == 2").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, old, check_exact=True)
    assert old_files.items() <= stamps(tmp_path, "results/**/*.npz").items()
    logs = "".join(path.read_text() for path in tmp_path.glob("logs/mine/rb-psaem/*/*.log"))
    assert Counter(re.findall(r"seed (\d):", logs)) == {"0": 2, "1": 2, "2": 2}


def test_a_killed_run_resumes_to_the_numbers_of_a_run_on_other_cores(quick, tmp_path):
    config = write_config(tmp_path, job_seconds=1e-3, **SMALL, seeds=2)
    process = start(tmp_path, TABLE, "--cores", "1", *config)
    fits = "results/mine/fits/*/*/[0-9]*.npz"
    wait_for(lambda: len(stamps(tmp_path, fits)) >= 2, process)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    first = min(stamps(tmp_path, fits).items(), key=lambda item: item[1])

    reproduce(tmp_path, TABLE, *config)
    assert first in stamps(tmp_path, fits).items()
    expected = errors(quick[0], "quick").query("method == 'rb-psaem' and seed < 2")
    pd.testing.assert_frame_equal(
        errors(tmp_path).drop(columns="cpu_seconds"),
        expected.drop(columns="cpu_seconds"),
        check_exact=True,
    )


def test_a_study_reports_diverged_fits_beside_fits_from_data_alone(tmp_path):
    cases = {"near": {}, "NA": {"start_spread": 1e30}}  # pandas would read this name as missing
    study = SMALL | {"methods": ["rb-psaem", "auto"], "seeds": 2, "effort": 0.25, "cases": cases}
    output = reproduce(tmp_path, *write_config(tmp_path, **study, coverage=True))
    assert re.search(r"near +auto +static gain +95% ", output)
    summary = pd.read_csv(tmp_path / "results/mine/summary.csv", keep_default_na=False)
    summary = summary.set_index(["case", "method"])
    assert summary["n_diverged"][summary["n_diverged"] > 0].to_dict() == {("NA", "rb-psaem"): 2}
    fits = pd.read_csv(tmp_path / "results/mine/fits.csv").query("method == 'auto'")
    assert (fits.groupby("seed")["error"].nunique() == 1).all()  # auto never sees the start
    assert (abs(fits["log_likelihood"] - fits["true_log_likelihood"]) < 100).all()
    page = (tmp_path / "results/mine/report.html").read_text("utf-8")
    assert "2 fit(s) diverged" in page
    assert "<td>NA</td>" in page
    assert "Coverage of the intervals" in page


def test_a_bad_study_starts_no_job(tmp_path):
    config = write_config(tmp_path, vary={"n_particels": [2]})
    output = reproduce(tmp_path, *config, succeeds=False)
    assert "studies.mine.vary.n_particels" in output
    assert "Traceback" not in output
    assert not (tmp_path / "results").exists()


def test_another_snakefile_takes_the_workflow_as_a_module(tmp_path):
    manual = (ROOT / "docs/workflow.md").read_text(encoding="utf-8")
    importer = re.search(r"(?s)```snakemake\n(.*?)```", manual)[1]
    (tmp_path / "Snakefile").write_text(importer.replace("path/to/jmls", str(ROOT)))

    def snakemake(*arguments):
        command = [sys.executable, "-m", "snakemake", "--cores", "2", *arguments]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
        return run.stdout + run.stderr

    assert "jmls_rb_psaem" in jobs(snakemake())
    assert len(jmls.load_study(tmp_path / "identification/results/mine").fits) == 4
    assert "Nothing to be done" in snakemake("--dry-run")
    (scores,) = tmp_path.glob("identification/results/mine/scores/limit/*/*.npz")
    write_arrays(scores, read_arrays(scores) | {"recipe": "another"})
    assert jobs(snakemake("--dry-run")).keys() & {"jmls_h2_errors", "jmls_limit"} == {
        "jmls_h2_errors"
    }


def test_snakemakes_report_has_the_figures_and_nothing_outdated_is_passed_off(quick, tmp_path):
    shutil.copytree(quick[0] / "results", tmp_path / "results")
    reproduce(tmp_path, "quick", "--report", "report.zip")
    with zipfile.ZipFile(tmp_path / "report.zip") as report:
        names = {Path(name).name for name in report.namelist()}
        page = report.read("report/report.html").decode()
    assert names >= {"figure1.png", "figure2b.png", "methods.png", "convergence.png"}
    assert "Figure 2b. The Bode plot" in page

    table = tmp_path / "results/quick/errors.csv"
    os.utime(table, (1, 1))
    reproduce(tmp_path, str(table.relative_to(tmp_path)), "--touch")
    assert table.stat().st_mtime > 1
    for flag in ("--touch", "--report=report.html"):
        changed = "--config", "studies={quick: {seeds: 2}}"
        output = reproduce(tmp_path, "quick", flag, *changed, succeeds=False)
        assert "says that other settings or code made it" in output
        assert "Traceback" not in output


def test_an_outdated_result_from_the_future_is_computed_again_each_time_it_is_copied_in(
    quick, tmp_path
):
    shutil.copytree(quick[0] / "results", tmp_path / "results")
    target = "results/quick/figures/outcome.png"
    for _ in range(2):
        (tmp_path / "results/quick/recipes/outcome_figure.json").write_text("another")
        for path in tmp_path.glob("results/quick/*/outcome*"):
            os.utime(path, (2e9, 2e9))
        assert "Running 1 Snakemake job" in reproduce(tmp_path, target)


def test_a_job_that_runs_hides_no_outdated_result_behind_it(quick, tmp_path):
    shutil.copytree(quick[0] / "results", tmp_path / "results")
    (tmp_path / "results/quick/recipes/outcome_figure.json").write_text("another")
    for rule in ("compile", "simulate"):
        assert "outcome_figure" in jobs(reproduce(tmp_path, "quick", "-n", "--forcerun", rule))
