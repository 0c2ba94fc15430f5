"""A study on a real Slurm. Opt in with JMLS_TEST_SLURM=1 on any machine with `sbatch`.

Give pytest a `--basetemp` that the compute nodes share. JMLS_TEST_SLURM_ARGUMENTS may hold more
arguments for Snakemake, such as "--default-resources slurm_partition=short".
"""

import getpass
import os
import shlex
import shutil
import subprocess
import time

import pandas as pd
import pytest
from workflow.support import ROOT, errors, reproduce, stamps, start, wait_for, write_config

pytestmark = pytest.mark.skipif(
    os.environ.get("JMLS_TEST_SLURM") != "1", reason="set JMLS_TEST_SLURM=1 to submit Slurm jobs"
)
STUDY = {
    "extends": "quick",
    "seeds": 12,
    "system": "motor.json",
    "methods": ["rb-psaem", "viterbi"],
    "viterbi": {"function": "viterbi_training.py:fit", "max_rounds": 3},
}
SCORES = "results/mine/scores/*/*/[0-9]*.npz"


def queued_from(folder):
    """The ids of the jobs that were submitted from `folder`, and of no others."""
    command = ["squeue", "--noheader", "--user", getpass.getuser(), "--format", "%i %Z"]
    rows = (line.split(" ", 1) for line in subprocess.check_output(command, text=True).splitlines())
    return [job for job, origin in rows if origin == str(folder)]


def test_a_cancelled_study_resumes_to_the_numbers_of_a_local_run(tmp_path):
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    for folder in (local, cluster):
        folder.mkdir()
        for file in ("examples/motor.json", "workflow/methods/viterbi_training.py"):
            shutil.copy(ROOT / file, folder)
        config = write_config(folder, **STUDY)
    reproduce(local, *config)
    extra = shlex.split(os.environ.get("JMLS_TEST_SLURM_ARGUMENTS", ""))
    on_slurm = [*config, "--profile", "slurm", *extra]

    # One job at a time and no retries, so that the cancellation ends the run midway.
    process = start(cluster, *on_slurm, "--retries", "0", "--jobs", "1")
    wait_for(lambda: stamps(cluster, SCORES) and not queued_from(cluster), process)
    while process.poll() is None:
        if submitted := queued_from(cluster):
            subprocess.run(["scancel", *submitted], check=False)
        time.sleep(0.5)
    assert process.returncode != 0
    finished = stamps(cluster, SCORES)
    assert not (cluster / "results/mine/errors.csv").exists()

    output = reproduce(cluster, *on_slurm, "--full-log")
    # One job fits and scores each block that is left, and nothing else is submitted.
    n_left = len(stamps(cluster, SCORES)) - len(finished)
    assert output.count("has been submitted with SLURM jobid") == n_left
    assert finished.items() < stamps(cluster, SCORES).items()
    tables = (errors(folder).drop(columns="cpu_seconds") for folder in (local, cluster))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert "Nothing to be done" in reproduce(cluster, *on_slurm)


def test_a_function_that_always_fails_stops_the_run_with_its_traceback(tmp_path):
    (tmp_path / "mine.py").write_text("def fit(y, u, start, seed):\n    return 1 / 0\n")
    config = write_config(
        tmp_path, extends="quick", methods=["mine"], mine={"function": "mine.py:fit"}
    )
    extra = shlex.split(os.environ.get("JMLS_TEST_SLURM_ARGUMENTS", ""))
    only = "--until", "own_method", "--retries", "0"
    output = reproduce(tmp_path, *config, "--profile", "slurm", *extra, *only, succeeds=False)
    assert "logs/mine/mine/" in output
    assert "ZeroDivisionError" in output
