"""The lock, and the watch over Slurm's jobs, with a stand-in for Slurm's commands."""

import asyncio
import errno
import json
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest
from snakemake_executor_plugin_slurm import Executor

from jmls import InputError
from jmls.studies.running import slurm_jobs
from jmls.studies.running.lock import RunLock
from jmls.studies.running.slurm_executor import WatchfulExecutor


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr("fcntl.flock", refuse)


def test_a_second_run_is_kept_out(tmp_path):
    (first := RunLock(tmp_path)).acquire()
    with pytest.raises(InputError, match="Another run"):
        RunLock(tmp_path).acquire()
    assert first


def test_without_flock_the_lock_names_its_owner_and_its_removal(tmp_path, no_flock):
    RunLock(tmp_path).acquire()
    with pytest.raises(InputError, match=rf"process {os.getpid()} .*jmls\.owner.*--unlock"):
        RunLock(tmp_path).acquire()
    RunLock(tmp_path).remove()
    RunLock(tmp_path).acquire()


def test_without_flock_a_dead_owner_counts_only_on_another_host(tmp_path, no_flock):
    RunLock(tmp_path).acquire()
    file, ended = tmp_path / "jmls.owner", subprocess.Popen([sys.executable, "-c", ""])
    ended.wait()
    owner = json.loads(file.read_text()) | {"pid": ended.pid}
    file.write_text(json.dumps(owner))
    RunLock(tmp_path).acquire()
    file.write_text(json.dumps(owner | {"host": "elsewhere"}))
    with pytest.raises(InputError, match="on elsewhere"):
        RunLock(tmp_path).acquire()


@pytest.fixture
def queue(folder, monkeypatch):
    """The state of each job by its run's name. Without a name's entry, squeue fails."""
    queue = {}

    def ask(program, *arguments):
        if program == "scancel":
            for states in queue.values():
                states |= dict.fromkeys(states.keys() & arguments, "CANCELLED")
        if program == "squeue" and arguments[-1] in queue:
            return "".join(f"{job}|{state}\n" for job, state in queue[arguments[-1]].items())
        return None

    monkeypatch.setattr(slurm_jobs, "_ask", ask)
    return queue


def test_only_this_folders_leftovers_are_cancelled(queue, folder):
    queue |= {
        "mine": {"1": "RUNNING", "2": "COMPLETED", "3": "PENDING"},
        "copied": {"4": "RUNNING"},
    }
    slurm_jobs.note_run("mine")
    (folder / ".snakemake/jmls-slurm-runs/copied").write_text("/the/original/folder")
    slurm_jobs.cancel_leftovers((told := []).append)
    assert [*queue["mine"].values(), queue["copied"]["4"]] == [
        *("CANCELLED", "COMPLETED", "CANCELLED", "RUNNING")
    ]
    slurm_jobs.cancel_leftovers(told.append)
    assert len(told) == 1
    assert "left behind: 1, 3." in told[0]


def test_squeue_is_asked_for_hidden_partitions_and_without_the_users_filters(folder, monkeypatch):
    answer = '[ -n "$SQUEUE_PARTITION" ] || echo "7|RUNNING"'
    (folder / "squeue").write_text(f'#!/bin/sh\ncase "$*" in *--all*) {answer};; esac\n')
    (folder / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    assert slurm_jobs.queued_states("run") == {"7": "RUNNING"}


class Job(SimpleNamespace):
    attempt, restart_times = 1, 2
    resources = property(lambda _: {"runtime": 10, "mem_mb": 700})

    def is_group(self):
        return hasattr(self, "jobs")


@pytest.fixture
def watch(queue, folder, monkeypatch):
    """A group job that was submitted as job 7, under a plugin whose own poll fails."""
    said = []

    async def silent(self, jobs):
        for job in ():
            yield job

    monkeypatch.setattr(Executor, "check_active_jobs", silent)
    for name in ("__post_init__", "run_jobs", "report_job_error"):
        monkeypatch.setattr(Executor, name, lambda *_, **__: None)
    monkeypatch.setattr(Executor, "report_job_success", lambda *_: said.append("success"))
    executor = object.__new__(WatchfulExecutor)
    executor.__post_init__()
    executor.run_uuid, executor.logger = (
        "run",
        SimpleNamespace(warning=lambda t, **_: said.append(t)),
    )
    fit = Job(name="psem", input=["data"], output=["fits"], log=[])
    score = Job(name="h2_errors", input=["fits"], output=["scores"], log=[])
    group = Job(jobs=[score, fit], output=["fits", "scores"])
    for name in group.output:
        (folder / name).touch()
        os.utime(name, (1, 1))  # outdated results of an earlier run
    executor.run_jobs([group])
    active = [SimpleNamespace(job=group, external_jobid="7", aux={"slurm_logfile": "7.log"})]

    async def poll():
        active[:] = [info async for info in executor.check_active_jobs(active)]

    def refused(message):
        """Have sbatch refuse the job, and go on refusing it. Return the list of its submissions."""
        submissions = []

        def run_job(job):
            submissions.append(job)
            executor.report_job_error(SimpleNamespace(job=job, external_jobid=None), message)

        active.clear()
        executor.run_job = run_job
        run_job(group)
        return submissions

    def watch(*states):
        for state in states:
            queue.clear()
            queue.update({} if state is None else {"run": {"7": state} if state else {}})
            asyncio.run(poll())
        return said, active

    watch.refused = refused
    return watch


@pytest.mark.parametrize(
    ("message", "n_submissions", "words"),
    [("QOSMaxSubmitJobPerUserLimit", 4, "wait here"), ("Invalid partition", 1, "being retried")],
)
def test_a_full_queue_is_waited_for_and_costs_no_attempt(watch, message, n_submissions, words):
    submissions = watch.refused(message)
    (said,), _ = watch(None, None, None)
    assert (len(submissions), words in said) == (n_submissions, True)


def test_a_silent_controller_loses_no_job(watch):
    said, active = watch("RUNNING", None, None, None)
    assert (said, len(active)) == ([], 1)


def test_a_forgotten_job_counts_if_it_wrote_its_results(watch, folder):
    for name in ("fits", "scores"):
        (folder / name).touch()
    assert watch("RUNNING", "", "") == (["success"], [])


def test_a_job_that_slurm_queues_again_is_mentioned(watch):
    said, active = watch("PENDING", "RUNNING", "PENDING", "PENDING")
    assert (len(said), len(active)) == (1, 1)
    assert "lost its node or was preempted" in said[0]


@pytest.mark.parametrize(
    ("states", "log", "written", "message"),
    [
        (["TIMEOUT"], "", [], "psem, hit its time limit of 10 min.*retried.*psem:runtime=40"),
        (["TIMEOUT"], "", ["fits"], "h2_errors:runtime=40"),
        (["OUT_OF_MEMORY"], "", [], "ran out of its 700 MB.*psem:mem_mb=2800"),
        (["FAILED"], "error: Detected 1 oom_kill event", [], "ran out of"),
        (["PREEMPTED"], "", [], "was preempted. It is being retried"),
        (["NODE_FAIL"], "", [], "lost its node. It is being retried, as attempt 2 of 3"),
        (["", ""], "*** JOB 7 ON a CANCELLED AT 9:00 DUE TO TIME LIMIT ***", [], "time limit"),
        (["", ""], "", [], "left no result, and Slurm no longer knows why"),
    ],
)
def test_a_failure_is_explained(watch, folder, states, log, written, message):
    (folder / "7.log").write_text(log)
    for name in written:
        (folder / name).touch()
    (said,), active = watch(*states)
    assert re.search(message, said)
    assert not active


def test_a_poll_before_the_executor_is_set_up_does_nothing():
    async def poll():
        return [job async for job in object.__new__(WatchfulExecutor).check_active_jobs([])]

    assert asyncio.run(poll()) == []
