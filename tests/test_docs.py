"""The examples of the manual run as they stand, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from matplotlib import pyplot
from motor import MOTOR_FILE, run
from workflow.support import SCHEMA, SHIPPED

import jmls
from jmls.studies.plan.config import resolve

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "config/README.md"]


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(MOTOR_FILE.parent, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("error::jmls.FitWarning")
def test_the_first_examples_find_the_motor(clone):
    first, _, tracking = examples("docs/api.md")
    for code in (examples("README.md")[0], first + tracking):
        exec(code, names := {})
        assert (jmls.h2_error(names["result"].model, jmls.Model.load(MOTOR_FILE)) < 0.05).all()
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore::jmls.FitWarning")
@pytest.mark.parametrize("line", examples("docs/api.md")[1].splitlines())
def test_each_call_of_fit(line):
    data = run(n_steps=150)
    names = {"y": data.y, "u": data.u, "x": np.sin(np.arange(150) / 9)}
    result = eval(line, names | {"jmls": jmls, "model": jmls.Model.load(MOTOR_FILE)})
    assert np.isfinite(result.log_likelihood)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for target in re.findall(r"\]\((?!http)([^)]+)\)", text):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs, target


def test_the_study_and_the_commands_of_the_readme():
    readme, manual = ((ROOT / n).read_text("utf-8") for n in ("README.md", "docs/command-line.md"))
    changes = yaml.safe_load(re.search(r"```yaml\n(.*?)```", readme, re.DOTALL)[1])
    study = resolve(SHIPPED, changes, SCHEMA).studies["mine"]
    assert (len(study.seeds), len(study.cells)) == (100, 2)
    # The manual's own example is run as it stands.
    commands = re.findall(r"^jmls .*", readme, re.MULTILINE)
    assert [line in manual for line in commands if " demo/" in line] == [True, True]
