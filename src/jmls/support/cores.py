"""The number of threads or jobs that can run at a time."""

import math
import os

from jmls.support import cgroups


def available_cores() -> int:
    """Return the number of cores this process may use, capped by its CPU quota rounded up."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min([allowed or 1, *cgroups.cpu_quotas()]))


def default_cores() -> int:
    """Return the number of cores for a fit that is given no `n_jobs`.

    Pools such as joblib's tell each process its share of the cores in OMP_NUM_THREADS.
    """
    # The variable may list a number for each level of nested threads.
    share = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if share.isdecimal() and int(share) > 0:
        return min(int(share), available_cores())
    return available_cores()
