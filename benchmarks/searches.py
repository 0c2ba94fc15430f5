"""The CPU time of fits from data alone and of a forecast, beside that of the last release."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from releases import Installation, now_and_earlier, ratio_row

# Each task of search_tasks.py has a label, a number of systems or repeats, and a target.
TASKS = {
    "example2": ("Example 2", 12, 0.6),
    "rotations": ("Five rotations", 3, 0.15),
    "latent_autoregression": ("A latent VAR(2)", 3, 0.2),
    "race_track": ("The race track", 2, 0.2),
    "blocked_track": ("The race track with two modes unused", 2, 0.2),
    "forecast": ("A forecast whose switches follow the state", 3, 0.1),
    "wide_forecast": ("That forecast with ten outputs", 3, 0.1),
}


def run_task(installation: Installation, task: str, n_systems: int) -> tuple[float, int]:
    """Return the mean CPU seconds of a task, and the number of its fits that beat the truth."""
    command = [sys.executable, Path(__file__).with_name("search_tasks.py"), task, str(n_systems)]
    printed = subprocess.check_output(
        command, cwd=installation.folder, env=installation.environment, stderr=subprocess.DEVNULL
    )
    return tuple(json.loads(printed))


def main() -> None:
    with now_and_earlier() as both, ThreadPoolExecutor(2) as threads:
        running = {
            task: [threads.submit(run_task, each, task, n_systems) for each in both]
            for task, (_, n_systems, _) in TASKS.items()
        }
        for task, (label, n_systems, target) in TASKS.items():
            (now, n_now), (earlier, n_earlier) = (each.result() for each in running[task])
            note = f"; {n_now} and {n_earlier} of {n_systems} are likelier than the truth"
            ratio_row(label, now, earlier, target, "" if "forecast" in task else note)
