"""Explaining why a Slurm job failed, and which option would help."""

import re
from collections.abc import Mapping
from typing import Any

FORGOTTEN = "FORGOTTEN"
AVOID_NODE = "To keep jobs off a node, add --slurm-exclude-failed-nodes NAME."
# Log patterns that show the cause where Slurm's state does not, or is no longer known.
_SIGNS = {
    "TIMEOUT": r"DUE TO TIME LIMIT",
    "OUT_OF_MEMORY": r"(?i)oom[-_ ]kill|out of memory|exceeded (\w+ )*memory limit|MemoryError",
    "NODE_FAIL": r"DUE TO NODE FAILURE",
    "PREEMPTED": r"DUE TO PREEMPTION",
    "CANCELLED": r"\*\*\* (JOB|STEP) \S+ ON \S+ CANCELLED",
    "KILLED": r"SIGKILL|exit status 137|: Killed|\d Killed",
}
_SPECIFIC_STATES = ("TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL", "BOOT_FAIL", "DEADLINE", "PREEMPTED")


def cause_of(state: str, logs: str) -> str:
    """Return the cause of a failure: Slurm's state if specific, or else what the logs show."""
    if state in _SPECIFIC_STATES:
        return state
    return next((cause for cause, sign in _SIGNS.items() if re.search(sign, logs)), state)


def explanation(cause: str, rule: str, request: Mapping[str, Any]) -> tuple[str, str]:
    """Return what happened to a job with this resource `request`, and advice for its `rule`."""
    minutes, megabytes = request.get("runtime"), request.get("mem_mb")
    more_time = _ask_for(rule, "runtime", minutes, "MINUTES")
    more_memory = _ask_for(rule, "mem_mb", megabytes, "MEGABYTES")
    of_memory = f"its {megabytes} MB of memory" if megabytes else "memory"
    nodes = f"{AVOID_NODE} For more tries, add --retries 5."
    return {
        "TIMEOUT": (
            f"hit its time limit{f' of {minutes} min' if minutes else ''}",
            f"For more time, add {more_time}; for shorter jobs, --config job_seconds=20.",
        ),
        "OUT_OF_MEMORY": (f"ran out of {of_memory}", f"For more, add {more_memory}."),
        "KILLED": (
            f"was killed, most likely for exceeding {of_memory}",
            f"For more, add {more_memory}.",
        ),
        "NODE_FAIL": ("lost its node", nodes),
        "BOOT_FAIL": ("got a node that did not boot", nodes),
        "PREEMPTED": ("was preempted", "To have Slurm queue such jobs again, add --slurm-requeue."),
        "DEADLINE": ("could not end by its deadline", ""),
        "CANCELLED": ("was cancelled", ""),
        FORGOTTEN: (
            "left no result, and Slurm no longer knows why; its node may have failed",
            nodes,
        ),
    }.get(cause, ("failed", ""))


def _ask_for(rule: str, resource: str, had: Any, placeholder: str) -> str:
    return f"--set-resources {rule}:{resource}={4 * had if isinstance(had, int) else placeholder}"
