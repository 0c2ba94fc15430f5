"""Jobs that are forked from one server behave as those in a new interpreter do."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pandas as pd
import pytest
from snakemake.script import PythonScript
from workflow.support import reproduce, write_config

from jmls.studies.running import forked_jobs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="jobs are forked only on Linux")

REPORT = """
import atexit, json, os, sys
seen = [__name__, sys.path[0], os.environ["TMPDIR"], os.environ["LATE"], hasattr(sys, "mark")]
sys.mark = True
atexit.register(lambda: open(__file__ + ".json", "w").write(json.dumps(seen)))
"""
NEEDS_A_FILE = """
def fit(y, u, start, seed):
    open("licence").close()
    return start
"""


def job(**changes):
    plain = dict.fromkeys(["conda_env", "container_img", "env_modules", "bench_record"])
    return SimpleNamespace(**plain | {"threads": 1, "resources": {"tmpdir": "scratch"}} | changes)


def test_each_job_has_a_process_and_an_outcome_of_its_own(tmp_path, monkeypatch):
    not_forked = []
    monkeypatch.setattr(
        PythonScript, "execute_script", lambda script, *_: not_forked.append(script)
    )

    def run(name, text):
        (tmp_path / name).write_text(text)
        try:
            PythonScript.execute_script(job(), str(tmp_path / name))
        except subprocess.CalledProcessError as error:
            return error.returncode
        return 0

    others = [job(threads=2), job(conda_env="env"), job(container_img="image")]
    with forked_jobs.forked_jobs(), ThreadPoolExecutor(3) as threads:
        monkeypatch.setenv("LATE", "set after the server began")
        texts = [REPORT, "1 / 0", "exit(3)", "import os; os.kill(os.getpid(), 9)", REPORT]
        assert list(threads.map(run, "abcde", texts)) == [0, 1, 3, -9, 0]
        for other in others:
            PythonScript.execute_script(other, "unused")
    assert not_forked == others
    expected = ["__main__", str(tmp_path), "scratch", "set after the server began", False]
    assert [json.loads((tmp_path / f"{name}.json").read_text()) for name in "ae"] == [expected] * 2


@pytest.mark.parametrize("cause", ["switched off", "no server"])
def test_without_the_server_a_job_starts_as_usual(cause, monkeypatch):
    not_forked = []
    monkeypatch.setattr(PythonScript, "execute_script", lambda *given: not_forked.append(given[1]))
    if cause == "switched off":
        monkeypatch.setenv("JMLS_FORK_JOBS", "0")
    else:
        monkeypatch.setattr(forked_jobs, "_SERVE", "pass")
    with forked_jobs.forked_jobs():
        PythonScript.execute_script(job(), "script")
    assert not_forked == ["script"]


def test_a_method_that_failed_on_every_seed_is_tried_again(tmp_path):
    (tmp_path / "mine.py").write_text(NEEDS_A_FILE)
    entry = {"methods": ["own"], "own": {"function": "mine.py:fit"}, "seeds": 2, "n_steps": 100}
    arguments = [*write_config(tmp_path, job_seconds=1e-6, **entry), "results/mine/errors.csv"]
    assert "own failed on every seed" in reproduce(tmp_path, *arguments, succeeds=False)
    assert len(list(tmp_path.glob("results/mine/fits/own/*/*.npz"))) == 2
    (tmp_path / "licence").touch()
    reproduce(tmp_path, *arguments)
    assert not pd.read_csv(tmp_path / "results/mine/fits.csv")["diverged"].any()
    assert "Nothing to be done" in reproduce(tmp_path, *arguments)
