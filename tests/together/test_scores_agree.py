"""Any mix of features gets one held-out score, whoever asks for it."""

import re
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from together.features import cases, draws
from workflow.support import run_in_process, study_from

import jmls
from jmls.cli import main
from jmls.studies.jobs.arguments import fit_seed

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning", "error::RuntimeWarning")
EFFORT, SEED = 0.1, fit_seed(0)


def on_the_command_line(columns, settings):
    line = ["fit", "log.csv", "--sequence", "run", "--out", "fit", "--jobs", "1"]
    for name, value in (columns | settings | {"effort": EFFORT, "seed": SEED}).items():
        line += [
            f"--{name.removeprefix('n_').replace('_', '-')}",
            ",".join(map(str, np.ravel(value))),
        ]
    outcome = CliRunner().invoke(main, line, catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    likelihood = re.search(r"modes?: +log-likelihood (\S+)", outcome.stdout)[1]
    errors = re.search(r"modes?: +RMS error (.*), fit", outcome.stdout)
    return float(likelihood.replace(",", "")), errors and list(map(float, errors[1].split(", ")))


def on_the_page(result):
    jmls.write_report(result, "page.html")
    section = Path("page.html").read_text("utf-8").partition("Held-out one-step prediction")[2]
    cell = re.findall(r"<td[^>]*>([^<]*)", section)[1]
    return float(cell.replace("−", "-").replace(",", ""))


def in_a_study(columns, settings, metrics):
    sizes = {name: settings[name] for name in ("n_modes", "n_states")}
    further = {name: value for name, value in settings.items() if name not in sizes}
    data = columns | {"file": "log.csv", "sequence": "run"}
    study = study_from(data=data, seeds=1, effort=EFFORT, fit=further, metrics=metrics, **sizes)
    return run_in_process(study, Path("study")).fits.iloc[0]


# The held-out quarter goes on from the fitted rows, or holds a sequence of its own too.
@draws(4)
@given(cases(([160], [100, 45, 25])), st.sampled_from(["prediction", "simulation"]))
def test_select_order_the_command_the_page_and_a_study_give_one_score(case, focus):
    tables = [case.table(each) for each in case.sequences]
    roles = {"y": "outputs", "u": "inputs", "covariates": "covariates"}
    data = {kind: [table[kind] for table in tables] for kind in roles if tables[0][kind].shape[1]}
    columns = {roles[kind]: list(parts[0]) for kind, parts in data.items()}
    has_input = len(data) > 1
    settings = {name: value for name, value in case.structure.items() if value is not None}
    if has_input and settings["noise"] == "gaussian":
        settings["focus"] = focus
    same = settings | {"effort": EFFORT, "seed": SEED, "n_jobs": 1}

    row = jmls.select_order(**data, **same, rank_by="held_out").table.iloc[0]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        case.write_log("log.csv")
        printed, errors = on_the_command_line(columns, settings)
        shown = on_the_page(jmls.fit(**data, **same))
        metrics = ["held_out_log_likelihood", "free_run_error"][: 1 + has_input]
        stored = in_a_study(columns, settings, metrics)
    expected = row["held_out_log_likelihood"]
    assert stored["held_out_log_likelihood"] == pytest.approx(expected, rel=1e-9)
    assert [printed, shown] == pytest.approx([expected] * 2, abs=0.051)
    if has_input:
        error = stored["free_run_error"]
        assert np.sqrt(np.nanmean(np.square(errors))) == pytest.approx(error, rel=1e-3)
        if settings.get("focus") != "simulation":  # whose table has the errors on its blocks
            assert row["free_run_rmse"] == pytest.approx(error, rel=1e-9)
