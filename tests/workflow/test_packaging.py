"""The pins follow pyproject.toml, and the wheel carries the workflow."""

import re
import runpy
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from workflow.support import ROOT, jobs, reproduce

import jmls

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DIRECT = [Requirement(line) for line in PROJECT["dependencies"]]
LINES = (ROOT / "requirements.txt").read_text().splitlines()
PINS = dict(line.split("==") for line in LINES if not line.startswith("#"))


def test_every_requirement_is_pinned_within_its_range():
    extras = [
        Requirement(r) for name in ("dev", "slurm") for r in PROJECT["optional-dependencies"][name]
    ]
    for requirement in DIRECT + extras:
        assert PINS[canonicalize_name(requirement.name)] in requirement.specifier, requirement


def test_the_conda_environments_follow_pyproject(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / ".ci")
    for path, text in runpy.run_path(str(ROOT / ".ci/pin.py"))["conda_files"](
        PROJECT, PINS
    ).items():
        assert (ROOT / path).read_text() == text, "run `make pins`"


def test_the_contributors_page_lists_what_is_used_of_snakemake():
    files = [
        *ROOT.glob("src/**/*.py"),
        *ROOT.glob("workflow/**/*.smk"),
        ROOT / "workflow/Snakefile",
    ]
    code = "\n".join(path.read_text(encoding="utf-8") for path in files)
    imports = re.findall(r"from snakemake\S* import (.*)", code)
    used = {name for line in imports for name in line.split(", ")}
    used |= set(re.findall(r"(?<![\w./])(?:workflow|cli)\.(?!rst)([a-z_]+)", code))
    documented = {"min_version", "source_path", "LogHandlerBase", "LogEvent"}
    page = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
    assert {name for name in used - documented if not re.search(rf"[`.]{name}[`.]", page)} == set()


@pytest.mark.parametrize(
    ("minor", "message"),
    [(10, "Python 3.10 is too old"), (11, ""), (14, ""), (15, "Python 3.15 is too new")],
)
def test_make_refuses_a_python_that_the_pins_do_not_cover(minor, message, tmp_path):
    """The stand-in runs a script under another version number, and makes no environment."""
    python = tmp_path / "python"
    pretend = f"import runpy, sys; sys.version_info = (3, {minor}, 0); "
    pretend += "runpy.run_path(sys.argv[1], run_name='__main__')"
    python.write_text(f'#!/bin/sh\n[ "$1" = -m ] || exec "{sys.executable}" -c "{pretend}" "$1"\n')
    python.chmod(0o755)
    make = ["make", f"PYTHON={python}", f"BIN={tmp_path}/bin", f"{tmp_path}/bin/python"]
    made = subprocess.run(make, cwd=ROOT, capture_output=True, text=True)
    assert (made.returncode != 0) == bool(message)
    assert message in made.stderr
    assert ("make PYTHON=python3.14" in made.stderr) == bool(message)


def test_the_dependencies_are_what_the_code_imports():
    files = [*ROOT.glob("src/**/*.py"), *ROOT.glob("workflow/rules/*.smk")]
    code = "\n".join(path.read_text(encoding="utf-8") for path in files)
    modules = set(re.findall(r"^\s*(?:import|from(?= [\w.]+ import)) (\w+)", code, re.M))
    owners = packages_distributions()
    imported = {canonicalize_name(name) for module in modules for name in owners.get(module, [])}
    assert imported - {"jmls", "snakemake-executor-plugin-slurm"} == {
        requirement.name for requirement in DIRECT
    }


def test_the_wheel_plans_the_paper_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob(f"jmls-{jmls.__version__}-*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    output = reproduce(tmp_path, "--dry-run", library=tmp_path / "site")
    assert str(tmp_path / "site/jmls/_workflow") in output
    assert {"rb_psaem", "figure1", "report"} <= set(jobs(output))
    assert list(tmp_path.glob("site/jmls/_workflow/workflow/profiles/slurm/*.yaml"))
    assert (tmp_path / "site/jmls/reporting/templates/paper.html").exists()
