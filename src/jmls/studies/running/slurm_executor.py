"""Snakemake's Slurm executor, made to say why a job failed, and to wait only when that helps."""

import asyncio
import os
import re
from collections import deque
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from snakemake_executor_plugin_slurm import Executor
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from jmls.studies.running.slurm_failures import AVOID_NODE, FORGOTTEN, cause_of, explanation
from jmls.studies.running.slurm_jobs import FAILED_STATES, accounted_state, note_run, queued_states

_WAITING_STATES = ("PENDING", "REQUEUED")
_OTHER_CLUSTER = ("cluster", "clusters", "slurm_cluster")
_FULL_QUEUE = r"(Max|Grp)Submit\w*Limit"
_POLLS_BEFORE_FORGOTTEN = 2
_LOG_TAIL_BYTES = 100_000


def install() -> None:
    """Have `--executor slurm` use this executor, with the plugin's own options."""
    plugin: Any = ExecutorPluginRegistry().get_plugin("slurm")
    plugin.executor = WatchfulExecutor


class WatchfulExecutor(Executor):
    """A Slurm executor that also asks `squeue` about jobs that the plugin leaves unresolved."""

    _is_set_up = False  # the base class starts its polling thread before `__post_init__`

    def __post_init__(self, test_mode: bool = False) -> None:
        self._dates_at_submission: dict[str, int | None] = {}
        self._states: dict[str, str] = {}
        self._n_polls_unlisted: dict[str, int] = {}
        self._settled: set[str] = set()
        self._held_back: deque[Any] = deque()  # the jobs that a full queue has refused
        self._has_waited = False
        super().__post_init__(test_mode)
        self._is_set_up = True

    def run_jobs(self, jobs: list[Any]) -> None:
        note_run(self.run_uuid)
        self._dates_at_submission |= {path: _date(path) for job in jobs for path in job.output}
        super().run_jobs(jobs)

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
        if not self._is_set_up:
            return
        if not active_jobs:
            listed = None
        elif (listed := await asyncio.to_thread(queued_states, self.run_uuid)) is not None:
            self._follow(listed)
        # The plugin keeps a job that is no longer listed, and drops all if its query fails.
        async for _ in super().check_active_jobs(active_jobs):
            pass
        for info in active_jobs:
            is_local = not any(map(info.job.resources.get, _OTHER_CLUSTER))
            if info.external_jobid not in self._settled and listed is not None and is_local:
                self._settle(info, listed.get(info.external_jobid, ""))
            if info.external_jobid not in self._settled:
                yield info
        self._submit_again(n_freed=sum(i.external_jobid in self._settled for i in active_jobs))

    def _submit_again(self, n_freed: int) -> None:
        """Resubmit one held-back job for each freed slot, and one more in case others are free."""
        for _ in range(min(n_freed + 1, len(self._held_back))):
            self.run_job(self._held_back.popleft())

    def report_job_success(self, job_info: Any) -> None:
        self._settled.add(job_info.external_jobid)
        super().report_job_success(job_info)

    def report_job_error(self, job_info: Any, msg: str | None = None, **kwargs: Any) -> None:
        if job_info.external_jobid is None and re.search(_FULL_QUEUE, msg or ""):
            self._hold_back(job_info.job)
            return
        self._settled.add(job_info.external_jobid)
        self.logger.warning(self._explain(job_info, msg or ""), extra={"explains_failure": True})
        super().report_job_error(job_info, msg, **kwargs)

    def _hold_back(self, job: Any) -> None:
        """Keep a job for a later poll. It has not run, so it loses none of its attempts."""
        self._held_back.append(job)
        if not self._has_waited:
            self._has_waited = True
            self.logger.warning(
                "Slurm's queue takes no more of your jobs, so the others wait here until it does. "
                "To avoid that, give --jobs a number below your limit."
            )

    def _follow(self, listed: dict[str, str]) -> None:
        """Record the jobs' states, and warn of any job that Slurm has put back in the queue."""
        for job, state in listed.items():
            if state in _WAITING_STATES and self._states.get(job, state) not in _WAITING_STATES:
                self.logger.warning(
                    f"Slurm job {job} lost its node or was preempted. Slurm itself is trying it "
                    f"again. {AVOID_NODE}"
                )
        self._states |= listed

    def _settle(self, info: Any, state: str) -> None:
        """Report a job as done or failed once it has ended, or once Slurm no longer lists it."""
        job = info.external_jobid
        self._n_polls_unlisted[job] = 0 if state else self._n_polls_unlisted.get(job, 0) + 1
        if self._n_polls_unlisted[job] >= _POLLS_BEFORE_FORGOTTEN:
            state = self._states[job] = "COMPLETED" if self._is_done(info.job) else FORGOTTEN
        if state == "COMPLETED":
            self.report_job_success(info)
        elif state in (FORGOTTEN, *FAILED_STATES):
            self.report_job_error(info, aux_logs=[str(info.aux["slurm_logfile"])])

    def _is_done(self, job: Any) -> bool:
        """Return whether each of the job's outputs has been written since it was submitted."""
        dates = ((_date(path), self._dates_at_submission.get(path)) for path in job.output)
        return all(now not in (None, before) for now, before in dates)

    def _first_unfinished(self, members: list[Any]) -> Any:
        """Return the first job of a group that is not done, or the very first if all are.

        The jobs of a group run in turn, each after those that make its inputs.
        """
        made = {path for job in members for path in job.output}
        in_turn = sorted(members, key=lambda job: not made.isdisjoint(job.input))
        return next((job for job in in_turn if not self._is_done(job)), in_turn[0])

    def _explain(self, info: Any, message: str) -> str:
        job, number = info.job, info.external_jobid
        members = list(job.jobs) if job.is_group() else [job]
        culprit = self._first_unfinished(members)
        if number is None:
            what, advice = f"Slurm refused a job of rule {culprit.name}", message.split("\n")[0]
        else:
            state = self._states.get(number, "")
            if state not in FAILED_STATES:  # it has ended since the last poll
                fresh = (queued_states(self.run_uuid) or {}).get(number) or accounted_state(number)
                state = fresh or state
            logs = "".join(map(_tail, [info.aux["slurm_logfile"], *culprit.log]))
            event, advice = explanation(cause_of(state, logs), culprit.name, job.resources)
            what = f"Slurm job {number}, of rule {culprit.name}, {event}"
        n_attempts = job.restart_times + 1
        retry = f"It is being retried, as attempt {job.attempt + 1} of {n_attempts}"
        if job.attempt >= n_attempts:
            retry = f"It is not retried: that was attempt {job.attempt} of {n_attempts}"
        return f"{what}. {retry}. {advice}".strip()


def _date(path: str) -> int | None:
    with suppress(OSError):
        return os.stat(path).st_mtime_ns
    return None


def _tail(path: str | Path) -> str:
    with suppress(OSError):
        return Path(path).read_bytes()[-_LOG_TAIL_BYTES:].decode(errors="replace")
    return ""
