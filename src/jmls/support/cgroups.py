"""The limits that Linux control groups put on this process, as under Slurm or in a container.

Every group above the process's own counts, in both versions of the interface.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_limits() -> list[float]:
    """Return the memory limits of this process's control groups, in bytes."""
    return _limits(
        "memory",
        lambda group: int((group / "memory.max").read_text()),
        lambda group: int((group / "memory.limit_in_bytes").read_text()),
        _inherited_memory_limit,
    )


def cpu_quotas() -> list[float]:
    """Return the CPU quotas of this process's control groups, in possibly fractional cores."""
    return _limits(
        "cpu",
        lambda group: _ratio(group, "cpu.max"),
        lambda group: _ratio(group, "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    )


def _inherited_memory_limit(group: Path) -> int:
    """Return version 1's hierarchical limit, which covers groups that a container cannot see."""
    statistics = dict(map(str.split, _lines(group / "memory.stat")))
    return int(statistics.get("hierarchical_memory_limit", 0))


def _ratio(group: Path, *names: str) -> float:
    quota, period = " ".join((group / name).read_text() for name in names).split()
    return int(quota) / int(period)


def _limits(controller: str, *readers: Callable[[Path], float]) -> list[float]:
    limits = []
    for group in _groups(controller):
        for read in readers:
            # A group without a limit has no such file, or the file holds "max" or -1.
            with suppress(OSError, ValueError, ZeroDivisionError):
                limits.append(read(group))
    return [limit for limit in limits if limit > 0]


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of the process's group and of the groups above it."""
    for line in _lines(_PROCESS / "cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        for root, mount in _mounts(controller if controllers else None):
            # A container's mount begins at its own group.
            own = PurePosixPath(path)
            parts = own.relative_to(root).parts if own.is_relative_to(root) else ()
            if ".." not in parts:
                yield from (Path(mount, *parts[:depth]) for depth in range(len(parts) + 1))


def _mounts(controller: str | None) -> Iterator[tuple[str, str]]:
    """Yield (root group, folder) for each mount of a version 1 controller, or version 2 if None."""
    for line in _lines(_PROCESS / "mountinfo"):
        with suppress(ValueError):
            place, filesystem = line.split(" - ")
            kind, _, options = filesystem.split(" ")
            is_version_1 = kind == "cgroup" and controller in options.split(",")
            if is_version_1 or (kind == "cgroup2" and controller is None):
                root, mount = map(_unescaped, place.split(" ")[3:5])
                yield root, mount


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []
