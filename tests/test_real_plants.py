"""The commands of docs/real-plants.md, on made-up tanks."""

import re
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import signal
from workflow.support import run_in_process, study_from

import jmls
from jmls.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
ROOT = Path(__file__).parents[1]
EFFORT = 0.05


def blocks(language):
    page = (ROOT / "docs" / "real-plants.md").read_text(encoding="utf-8")
    return re.findall(f"```{language}\n(.*?)```", page, re.DOTALL)


@pytest.fixture(autouse=True)
def tanks(tmp_path, monkeypatch):
    rng, upper, lower, levels = np.random.default_rng(0), 5.0, 5.0, []
    pump = 3 + signal.lfilter([0.4], [1, -0.9], rng.standard_normal(800))
    for flow in pump:
        levels.append(lower + 0.02 * rng.standard_normal())
        upper, lower = 0.8 * upper + 0.35 * flow, min(0.8 * lower + 0.2 * upper, 5.5)
    table = pd.DataFrame({"split": np.repeat(["train", "test"], 400), "u": pump, "y": levels})
    table.to_csv(tmp_path / "cascaded_tanks.csv", index=False)
    monkeypatch.chdir(tmp_path)


def test_the_walk_from_the_file_to_a_checked_model(monkeypatch, capsys):
    monkeypatch.setattr(jmls, "fit", partial(jmls.fit, effort=EFFORT, n_jobs=1))
    few = {"n_modes": [1, 3], "n_states": [2], "effort": EFFORT, "n_jobs": 1}
    select = jmls.select_order
    monkeypatch.setattr(jmls, "select_order", lambda *data, **own: select(*data, **own | few))
    names = {}
    exec("\n".join(blocks("python")), names)
    assert names["orders"].best.model.n_modes == 3
    assert names["check"].fit_percent > 85
    assert "takes over when the last level is" in " ".join(capsys.readouterr().out.split())
    assert "takes over" in Path("tanks.html").read_text(encoding="utf-8")
    assert jmls.Model.load("tanks.json").is_state_driven


def test_the_command_line_does_the_same():
    (command,) = blocks("sh")
    arguments = [*shlex.split(command)[1:], "--effort", str(EFFORT), "--jobs", "1"]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    assert "free run" in result.output.lower()
    assert jmls.Model.load("tanks/model.json").is_state_driven


def test_the_study_of_a_plant(tmp_path):
    (tmp_path / "data").mkdir()
    Path("cascaded_tanks.csv").rename("data/cascaded_tanks.csv")
    study = study_from(extends="plants-tanks", seeds=1, effort=EFFORT)
    fits = run_in_process(study, tmp_path).fits.set_index("case")
    assert fits.loc["switching", "free_run_error"] < fits.loc["one mode", "free_run_error"] / 2
    assert fits["band_coverage"].between(0.8, 1).all()
