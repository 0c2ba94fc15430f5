"""The command as a whole: its start, and its manual."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot
from motor import MOTOR_FILE

import jmls
from jmls.cli import main

MANUAL = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")


def test_help_lists_the_commands_and_loads_no_heavy_library():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jmls", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    for name in ("fit", "apply", "forecast", "simulate", "reproduce"):
        assert f"\n  {name} " in shown.stdout
    loaded = set(re.findall(r"\| +(\w+)", shown.stderr))
    assert "click" in loaded
    assert not loaded & {"numpy", "numba", "pandas", "matplotlib", "snakemake"}


def test_the_manual_names_every_option():
    for subcommand in main.commands.values():
        for option in subcommand.params:
            flags = [flag for flag in option.opts + option.secondary_opts if flag[:2] == "--"]
            assert not flags or any(flag in MANUAL for flag in flags)


def test_the_manual_s_example_runs_as_it_stands(command):
    shutil.copytree(MOTOR_FILE.parent, "examples")
    for line in re.search(r"```sh\n(.*?)```", MANUAL, re.DOTALL)[1].splitlines():
        assert "Warning" not in command(line.removeprefix("jmls ")).stderr
    errors = jmls.h2_error(jmls.Model.load("demo/fit/model.json"), jmls.Model.load(MOTOR_FILE))
    assert (errors < 0.02).all()


def test_the_python_example_runs_as_it_stands(tmp_path, monkeypatch):
    shutil.copytree(MOTOR_FILE.parent, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path("examples/fit_motor.py")["result"]
    pyplot.close()
    assert result.converged
    assert (jmls.h2_error(result.model, jmls.Model.load(MOTOR_FILE)) < 0.03).all()


def test_a_bug_is_not_passed_off_as_the_users_mistake(command, monkeypatch):
    def broken(*arguments, **settings):
        raise ValueError("operands could not be broadcast together")

    monkeypatch.setattr("jmls.model.model.Model.simulate", broken)
    with pytest.raises(ValueError, match="broadcast"):
        command("simulate motor.json --steps 5 --out run.csv")
