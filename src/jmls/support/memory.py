"""Refusing a request that cannot fit in memory, before any of it is allocated."""

import sys
from functools import cache

from jmls.support import cgroups
from jmls.support.errors import InputError

_ALWAYS_FITS = 2**26


@cache
def limit() -> int:
    """Return the bytes this process may use: the least of RAM, cgroup limits and `ulimit -v`."""
    import psutil

    limits = [psutil.virtual_memory().total, *cgroups.memory_limits()]
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return int(min(size for size in limits if size > 0))


def require(n_bytes: float, what: str) -> None:
    """Raise InputError if `what`, which needs `n_bytes`, exceeds the limit."""
    if n_bytes > _ALWAYS_FITS and n_bytes > limit():
        raise InputError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, "
            f"but the limit here is {limit() / 1e9:,.1f} GB"
        )
