"""Asking Slurm about the jobs of a run, and cancelling those that a killed run left behind."""

import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from jmls.support.errors import InputError

FAILED_STATES = (
    *("BOOT_FAIL", "CANCELLED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "TIMEOUT"),
    "PREEMPTED",  # a job that Slurm queues again shows as pending
)
_ENDED_STATES = ("COMPLETED", *FAILED_STATES)
_RUNS = Path(".snakemake", "jmls-slurm-runs")
_LONGEST_WAIT_SECONDS = 180


def queued_states(run: str) -> dict[str, str] | None:
    """Return the state of each job named `run` that `squeue` lists; None if `squeue` fails."""
    # Without --all, the jobs of a hidden partition would seem to be gone.
    options = "--format=%i|%T", "--all", "--states=all", "--noheader", "--array"
    return _states(_ask("squeue", *options, "--name", run))


def accounted_state(job: str) -> str:
    """Return the job's state from `sacct`, or "" on a cluster without accounting."""
    options = "-X", "--parsable2", "--noheader", "--format=JobID,State"
    return (_states(_ask("sacct", *options, "--jobs", job)) or {}).get(job, "")


def note_run(run: str) -> None:
    """Record that this folder submits jobs named `run`.

    The record holds the folder's path, so that a copy of the folder does not claim the jobs.
    """
    _RUNS.mkdir(parents=True, exist_ok=True)
    (_RUNS / run).write_bytes(bytes(Path.cwd()))


def cancel_leftovers(tell: Callable[[str], None]) -> None:
    """End the jobs of this folder's earlier runs, which would write the same files as this one."""
    for note in sorted(_RUNS.glob("*")):
        jobs = _unfinished(note.name) if note.read_bytes() == bytes(Path.cwd()) else []
        if jobs is None:
            tell(
                f"squeue does not say if an earlier run left jobs; they would be named {note.name}."
            )
            continue
        if jobs:
            tell(
                f"Cancelling {len(jobs)} Slurm job(s) that an earlier run in this folder left "
                f"behind: {', '.join(jobs)}. Their blocks will be computed again."
            )
            _ask("scancel", *jobs)
            _await_end(note.name)
        note.unlink()


def _await_end(run: str) -> None:
    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
    while _unfinished(run) != []:
        if time.monotonic() > deadline:
            raise InputError(f"The cancelled jobs have not ended. See: squeue --name {run}")
        time.sleep(1)


def _unfinished(run: str) -> list[str] | None:
    states = queued_states(run)
    return None if states is None else [job for job in states if states[job] not in _ENDED_STATES]


def _states(answer: str | None) -> dict[str, str] | None:
    """Return each job's state, parsed from lines such as "17|CANCELLED by 1000"."""
    if answer is None:
        return None
    rows = (line.strip().partition("|") for line in answer.splitlines())
    return {job: state.partition(" ")[0] for job, _, state in rows if state}


def _ask(*command: str) -> str | None:
    # A user's defaults for these commands could filter the jobs, or change the columns.
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SACCT_"))}
    try:
        return subprocess.run(
            command, env=plain, capture_output=True, text=True, timeout=60, check=True
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None
