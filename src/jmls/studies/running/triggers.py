"""Trigger files, whose dates make Snakemake rerun the jobs whose recipes have changed."""

import os
import time
from collections.abc import Sequence
from pathlib import Path

from jmls.studies.plan.study import digest

_FOLDER = Path(".snakemake", "jmls-recipes")


def trigger_file(output: str, recipe: str, outdated: Sequence[str]) -> str:
    """Return the path of the trigger file of the job that makes `output`.

    An existing trigger is rewritten only if there are `outdated` outputs, so as to be newer than
    they are.
    """
    # Snakemake lists a folder once, and would miss a file that is added to it later.
    path = _FOLDER / digest(output) / "recipe.txt"
    if outdated or not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        # Snakemake overlooks a new date if it has seen the content before.
        path.write_text(f"{output}\n{recipe}\n{time.time_ns()}\n", encoding="utf-8")
    written = path.stat().st_mtime
    for file in (file for file in outdated if os.path.getmtime(file) >= written):
        os.utime(file, (written - 2, written - 2))  # it came from a clock that is ahead
    return path.as_posix()
