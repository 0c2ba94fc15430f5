"""A study on a real Slurm. Opt in with JMLS_TEST_SLURM=1 on any machine with `sbatch`.

Give pytest a `--basetemp` that the compute nodes share. JMLS_TEST_SLURM_ARGUMENTS may hold more
arguments for Snakemake, such as "--default-resources slurm_partition=short". With
JMLS_TEST_SLURM=admin one more test takes a node down for a moment, so use that on a throw-away
cluster only.
"""

import getpass
import os
import re
import shlex
import shutil
import signal
import subprocess
import time
from dataclasses import replace

import pandas as pd
import pytest
from workflow.support import (
    ROOT,
    errors,
    reproduce,
    stamps,
    start,
    study_from,
    wait_for,
    write_config,
)

pytestmark = pytest.mark.skipif(
    os.environ.get("JMLS_TEST_SLURM") not in ("1", "admin"),
    reason="set JMLS_TEST_SLURM=1 to submit Slurm jobs",
)
STUDY = {
    "extends": "quick",
    "seeds": 12,
    "system": "motor.json",
    "methods": ["rb-psaem", "viterbi"],
    "viterbi": {"function": "viterbi_training.py:fit", "max_rounds": 3},
}
SCORES = "results/mine/scores/*/*/[0-9]*.npz"
ON_SLURM = ["--profile", "slurm", *shlex.split(os.environ.get("JMLS_TEST_SLURM_ARGUMENTS", ""))]
# The first attempt does something bad, and later ones return at once.
TROUBLE = """
import os, pathlib, time
def fit(y, u, start, seed):
    if not (mark := pathlib.Path("began")).exists():
        mark.write_text(os.environ["SLURM_JOB_ID"] + " " + os.environ["SLURMD_NODENAME"])
        {}
    return start
"""


def troubled_study(folder, statement):
    """The arguments for a study whose one block of fits, with its scoring, is one Slurm job."""
    (folder / "mine.py").write_text(TROUBLE.format(statement))
    config = write_config(folder, extends="quick", methods=["own"], own={"function": "mine.py:fit"})
    (arm, _) = study_from(
        extends="quick", methods=["own"], own={"function": f"{folder}/mine.py:fit"}
    ).arms
    key = replace(arm, settings={"function": "mine.py:fit"}).key
    return [f"results/mine/scores/own/{key}/0-2.npz", *config, *ON_SLURM]


def first_attempt(folder, process):
    """The id and the node of the job, once it runs."""
    wait_for(lambda: (folder / "began").exists() and (folder / "began").read_text(), process)
    return (folder / "began").read_text().split()


def slurm(*command):
    return subprocess.check_output(command, text=True)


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
    on_slurm = [*config, *ON_SLURM]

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
    only = "--until", "own_method", "--retries", "0"
    output = reproduce(tmp_path, *config, *ON_SLURM, *only, succeeds=False)
    assert "logs/mine/mine/" in output
    assert "ZeroDivisionError" in output


def test_a_time_limit_is_named_and_doubled_on_the_retry(tmp_path):
    arguments = troubled_study(tmp_path, "time.sleep(900)")[1:]
    limit = "--until", "own_method", "--set-resources", "own_method:runtime=1"
    output = reproduce(tmp_path, *arguments, *limit)
    assert re.search(r"own_method, hit its time limit of 1 min. It is being retried", output)
    assert "--set-resources own_method:runtime=4" in output
    log = max(tmp_path.glob(".snakemake/log/*")).read_text()
    assert re.findall(r"rule own_method:(?s:.*?)runtime=(\d+)", log)[-1] == "2"


def test_a_killed_job_is_put_down_to_memory(tmp_path):
    arguments = troubled_study(tmp_path, "os.kill(os.getpid(), 9)")
    output = reproduce(tmp_path, *arguments, "--retries", "0", succeeds=False)
    assert re.search(r"own_method, was killed.* MB of memory. It is not retried", output)
    assert "--set-resources own_method:mem_mb=" in output


def test_a_rerun_cancels_the_jobs_of_a_killed_run_and_no_others(tmp_path):
    arguments = troubled_study(tmp_path, "time.sleep(900)")
    process = start(tmp_path, *arguments)
    left, _ = first_attempt(tmp_path, process)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    submit = "sbatch", "--parsable", "--hold", "--chdir", str(tmp_path), "--wrap", "true"
    other = slurm(*submit).strip()
    try:
        assert f"left behind: {left}." in reproduce(tmp_path, *arguments)
        assert queued_from(tmp_path) == [other]
    finally:
        slurm("scancel", other)


def test_a_job_that_slurm_forgets_between_two_polls_still_counts(tmp_path):
    age = int(re.search(r"MinJobAge += (\d+)", slurm("scontrol", "show", "config"))[1])
    if not 0 < age <= 30:
        pytest.skip("this cluster remembers its jobs for longer than 30 s")
    process = start(tmp_path, *troubled_study(tmp_path, "pass"))
    job, _ = first_attempt(tmp_path, process)
    process.send_signal(signal.SIGSTOP)
    wait_for(
        lambda: time.sleep(2) or job not in slurm("squeue", "-hrt", "all", "-o%i").split(), process
    )
    process.send_signal(signal.SIGCONT)
    assert process.wait(300) == 0
    assert "retried" not in (tmp_path / "background.log").read_text()


@pytest.mark.skipif(os.environ.get("JMLS_TEST_SLURM") != "admin", reason="it adds a partition")
def test_a_job_in_a_hidden_partition_is_waited_for(tmp_path, monkeypatch):
    slurm("scontrol", "create", "PartitionName=jmls-hidden", "Nodes=ALL", "Hidden=YES")
    monkeypatch.setenv("SQUEUE_PARTITION", "none-of-ours")
    try:
        hidden = "--default-resources", "slurm_partition=jmls-hidden"
        output = reproduce(tmp_path, *troubled_study(tmp_path, "time.sleep(60)"), *hidden)
    finally:
        slurm("scontrol", "delete", "PartitionName=jmls-hidden")
    assert "retried" not in output
    assert len(stamps(tmp_path, SCORES)) == 1


def test_a_large_study_is_simulated_and_gathered_on_the_nodes(tmp_path):
    # One large study in a config is enough, also if only another one is run.
    studies = "studies={large: {seeds: 100000}}"
    config = write_config(tmp_path, extends="quick", methods=["limit"], seeds=2)
    arguments = *config, "--config", studies, *ON_SLURM, "--slurm-keep-successful-logs"
    reproduce(tmp_path, "results/mine/fits.csv", *arguments)
    submitted = {path.name for path in tmp_path.glob(".snakemake/slurm_logs/*")}
    assert submitted >= {"rule_simulate", "rule_tables"}


@pytest.mark.skipif(os.environ.get("JMLS_TEST_SLURM") != "admin", reason="it takes a node down")
def test_a_lost_node_is_named(tmp_path):
    arguments = troubled_study(tmp_path, "time.sleep(900)")
    process = start(tmp_path, *arguments, "--slurm-no-requeue")
    _, node = first_attempt(tmp_path, process)
    slurm("scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=test")
    try:
        assert process.wait(600) == 0
    finally:
        slurm("scontrol", "update", f"NodeName={node}", "State=RESUME")
    assert "lost its node. It is being retried" in (tmp_path / "background.log").read_text()
