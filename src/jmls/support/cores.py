"""How many threads or jobs can run at a time."""

import math
import os

from jmls.support import cgroups


def available_cores() -> int:
    """The cores that this process may run on, or its CPU quota rounded up if that is less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min([allowed or 1, *cgroups.cpu_quotas()]))
