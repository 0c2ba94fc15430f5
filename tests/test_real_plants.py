"""The commands of docs/real-plants.md, on made-up tanks."""

import re
import runpy
import shlex
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import signal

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
    names = {}
    exec("\n".join(blocks("python")), names)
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


def test_the_benchmark_prints_a_row_for_each_plant(monkeypatch, capsys):
    options = f". --plants cascaded_tanks --seeds 1 --effort {EFFORT}"
    monkeypatch.setattr(sys, "argv", ["plants.py", *options.split()])
    runpy.run_path(str(ROOT / "benchmarks" / "plants.py"), run_name="__main__")
    names, _, cells = (
        line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()
    )
    row = dict(zip(names, cells, strict=True))
    assert float(row["Switching"]) < float(row["One mode"]) / 2
