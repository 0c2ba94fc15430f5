"""The processor and the software of this process."""

import platform
from collections.abc import Iterable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from jmls.support.version import VERSION


def processor() -> str:
    """Return the processor's name, or on ARM Linux, which has none, its maker and part codes."""
    with suppress(OSError):
        lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
        facts = {key.strip(): value.strip() for key, _, value in lines}
        if "model name" in facts:
            return facts["model name"]
        if "CPU part" in facts:
            return f"{platform.machine()} {facts.get('CPU implementer')} {facts['CPU part']}"
    return platform.processor() or platform.machine()


def versions(packages: Iterable[str]) -> dict[str, str]:
    """Return the versions of jmls, Python and these packages."""
    own = {"jmls": VERSION, "python": platform.python_version()}
    return own | {name: version(name) for name in packages}
