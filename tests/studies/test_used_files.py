"""A result is outdated by an edit to any file that its job loaded, however it was imported."""

import json
import os
import subprocess
import sys

import pytest
from workflow.support import run_in_process, study_from

from jmls.studies.pages.results import StudyResults
from jmls.studies.plan.own_source import used_source
from jmls.studies.plan.recipes import current_recipe, fit_recipe
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.yaml_text import require_as_typed

pytestmark = pytest.mark.filterwarnings("ignore::jmls.FitWarning")
JOB = """
from jmls.studies.jobs.datasets import write_problems
from jmls.studies.jobs.fits import write_fits
from jmls.studies.jobs.scoring import write_scores

write_problems("data.npz", {"n_steps": 20}, [0])
write_fits("fits.npz", "data.npz", "mine", {"function": "mine.py:fit"}, "fitted")
write_scores("scores.npz", "fits.npz", "data.npz", "scored", ["score.py:score"], {"n_steps": 20})
"""
FILES = {
    "mine.py": "import importlib, runpy, sys\nrunpy.run_path('by_path.py')\n"
    "sys.path.insert(0, 'deep')\nimport on_path, package.part\n"
    "def fit(y, u, start, seed):\n    importlib.import_module('la' + 'te')\n    return start\n",
    "score.py": "import of_metric\ndef score(model, truth, y, u):\n    return 1\n",
    **dict.fromkeys(
        ("deep/late.py", "elsewhere/on_path.py", "package/part.py", "by_path.py"), "A = 1\n"
    ),
    **dict.fromkeys(("of_metric.py", "unused.py"), "A = 1\n"),
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def test_each_loaded_module_outdates_what_was_made_with_it(folder):
    write(folder, FILES)
    paths = os.pathsep.join(["elsewhere", *sys.path])
    subprocess.run([sys.executable, "-c", JOB], check=True, env=os.environ | {"PYTHONPATH": paths})
    outdated = {}
    for name in list(FILES)[2:]:
        write(folder, {name: "A = 2\n"})
        outdated[name] = [not current_recipe(folder / f"{kind}.npz") for kind in ("fits", "scores")]
        write(folder, {name: "A = 1\r\n"})
    assert outdated == {
        **{name: [True, True] for name in list(FILES)[2:6]},
        "of_metric.py": [False, True],
        "unused.py": [False, False],
    }


@pytest.mark.parametrize(("helper", "is_outdated"), [("import mine", True), ("mine = 1", False)])
def test_a_helper_that_imports_the_functions_file_makes_all_of_it_count(
    folder, helper, is_outdated
):
    code = "def fit(y, u, start, seed):\n    import helper\n    return start\nGAIN = "
    write(folder, {"mine.py": code + "1", "helper.py": helper})
    subprocess.run([sys.executable, "-c", JOB.partition('write_scores("')[0]], check=True)
    write(folder, {"mine.py": code + "22"})
    assert (not current_recipe(folder / "fits.npz")) == is_outdated


def test_a_file_that_a_setting_names_is_part_of_the_recipe(folder):
    write(folder, {"mine.py": "def fit(): ...", "gains.txt": "1"})
    mine = {"function": "mine.py:fit", "tables": {"gains": ["gains.txt"]}}
    arm = study_from(methods=["mine"], mine=mine).arms[0]
    before = json.dumps(fit_recipe(arm))
    write(folder, {"gains.txt": "22"})
    assert json.dumps(fit_recipe(arm)) != before


@pytest.mark.parametrize("head", ["@register\ndef step():", "class Step(Registered):"])
def test_a_definition_that_may_register_itself_counts(folder, head):
    sources = []
    for gain in (1, 2):
        text = f"from registry import *\n{head}\n    gain = {gain}\ndef fit(): ...\n"
        write(folder, {"mine.py": text})
        sources.append(used_source("mine.py:fit"))
    assert sources[0] != sources[1]


def test_helpers_of_one_name_global_generators_and_masked_values(folder):
    files = {
        "mine.py": "import numpy as np\ndef fit(y, u, start, seed):\n"
        "    return start.replace(B=start.B * (1 + np.random.rand()))\n"
        "def masked(model, truth, y, u):\n    return np.ma.masked\n"
    }
    for name, scale in (("a", 1), ("b", 100)):
        files[f"{name}/twin.py"] = f"SCALE = {scale}\n"
        files[f"{name}/of_{name}.py"] = (
            f"def {name}(**_):\n    import twin\n    return twin.SCALE\n"
        )
    write(folder, files)
    own = {"methods": ["mine"], "mine": {"function": "mine.py:fit"}}
    metrics = ["a/of_a.py:a", "b/of_b.py:b", "mine.py:masked"]
    study = study_from(seeds=2, n_steps=50, metrics=metrics, **own)
    first, second = (run_in_process(study, folder / name).fits for name in ("one", "two"))
    assert (set(first["a"]), set(first["b"])) == ({1}, {100})
    assert first["masked"].isna().all()
    assert first["error"].tolist() == second["error"].tolist()
    assert "few seeds (2)" in StudyResults((folder / "one").iterdir()).seeds_warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "data: {holdout_sequence: 1.10}",
            "line 1: YAML reads 1.10 as 1.1. Put it in quotes",
        ),
        ("data:\n  inputs: [speed, on]", "line 2: YAML reads on as True"),
        ("cases: {no: {}}", "reads no as False"),
        ("seeds: 010", "reads 010 as 8"),
        ("cpu_seconds: 1:30", "reads 1:30 as 90"),
        ("vary: {a: [1]}\nvary: {b: [2]}", "line 2: the key vary stands in line 1 too"),
        ("data: {holdout_sequence: 3, holdout: 0.10, reverse: no}\nseeds: [01, 0]", None),
        ("a: &a {x: 1}\nb: {<<: *a, x: 2}\ndata: {inputs: ['on', '1.10']}", None),
    ],
)
def test_a_config_means_what_was_typed_or_is_refused(folder, text, message):
    write(folder, {"config.yaml": text})
    if message is None:
        assert require_as_typed(folder / "config.yaml") is None
    else:
        with pytest.raises(ConfigError, match=message):
            require_as_typed(folder / "config.yaml")
