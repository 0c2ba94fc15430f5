"""A study's folder in the hands of a co-author, and what a dry run says that it will cost."""

import re
import shutil

import pytest
from workflow.support import reproduce, stamps, study_from, write_config

import jmls
from jmls.studies.jobs.code_copy import restore_code
from jmls.studies.plan import demand

TABLE = "results/mine/fits.csv"
FILES = {
    "author/mine.py": "import helper, lab.tools\nopen('ran', 'w').close()\n"
    "def fit(y, u, start, seed, table):\n"
    "    gain = helper.GAIN * lab.tools.GAIN * float(open(table).read())\n"
    "    return start.replace(B=gain * start.B)\n",
    "author/helper.py": "GAIN = 2\n",
    "author/gain.txt": "5",
    "author/secret.py": "",
    "library/lab/__init__.py": "",
    "library/lab/tools.py": "GAIN = 3\n",
}


def test_a_co_author_loads_a_study_and_adds_a_seed_from_its_folder_alone(tmp_path, monkeypatch):
    author, other = tmp_path / "author", tmp_path / "other"
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    own = {"methods": ["own"], "own": {"function": "mine.py:fit", "table": "gain.txt"}}
    config = write_config(author, extends="quick", seeds=2, **own)
    reproduce(author, TABLE, *config, library=tmp_path / "library")
    assert not list(author.glob("results/**/secret.py"))
    monkeypatch.chdir(author)
    assert restore_code(author / "results/mine") == []  # a copy would hide the library

    shutil.copytree(author / "results/mine", other / "results/mine")
    monkeypatch.chdir(other)
    shutil.rmtree(author)
    shutil.rmtree(tmp_path / "library")
    assert jmls.load_study("results/mine").history("own", 1).models[0].n_modes == 2
    assert not (other / "ran").exists()
    before = stamps(other, "results/mine/fits/*/*/*.npz")
    more = "--configfile", "results/mine/config.yaml", "--config", "studies={mine: {seeds: 3}}"
    assert "Restored from the study's copy" in reproduce(other, TABLE, *more)
    assert before.items() < stamps(other, "results/mine/fits/*/*/*.npz").items()
    study = jmls.load_study("results/mine")
    for seed in (0, 2):
        assert pytest.approx(30 * study.start(seed).B) == study.model("own", seed).B

    (other / "lab/tools.py").write_text("GAIN = 4\n")
    said = reproduce(other, TABLE, *more, "--dry-run")
    assert re.search(
        r"Study mine: 3 fits to do, about [\d.]+ CPU hours and [\d.]+ MB of disk", said
    )
    assert "is a guess" not in said


def test_only_a_large_study_is_gathered_on_the_cluster():
    vary = {"n_steps": list(range(100, 120))}
    assert not demand.is_large(study_from(seeds=100, vary=vary))
    assert demand.is_large(study_from(seeds=10_000, vary=vary))
