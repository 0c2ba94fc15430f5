"""What a study's results were computed from: its resolved config and the software."""

import json
import platform
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import yaml

import jmls
from jmls.studies.jobs.store import FilePath
from jmls.studies.plan.sources import PACKAGE, source_hash
from jmls.studies.plan.study import Study
from jmls.support.files import write_atomically

_PACKAGES = ("numpy", "scipy", "numba", "control", "pandas", "matplotlib", "snakemake")


def write_config(path: FilePath, study: Study) -> None:
    """A config file that runs the study again."""
    content = {"studies": {study.name: study.settings}}
    with write_atomically(path) as temporary:
        text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=88)
        temporary.write_text(text, encoding="utf-8")


def write_versions(path: FilePath) -> None:
    """The versions of the software, and the machine that gathered the results."""
    versions = {
        "jmls": jmls.__version__,
        "jmls source hash": source_hash(PACKAGE.rglob("*.py")),
        "python": platform.python_version(),
        **{name: version(name) for name in _PACKAGES},
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
    }
    with write_atomically(path) as temporary:
        temporary.write_text(json.dumps(versions, indent=1) + "\n", encoding="utf-8")


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor()
