"""What a study's tables were computed from: its resolved config and the software."""

import json
import platform

import yaml

from jmls.studies.jobs import machine
from jmls.studies.jobs.store import FilePath
from jmls.studies.plan.places import PACKAGE
from jmls.studies.plan.sources import source_hash
from jmls.studies.plan.study import Study
from jmls.support.files import write_atomically

_PACKAGES = ("numpy", "scipy", "numba", "control", "pandas", "matplotlib", "snakemake")


def write_config(path: FilePath, study: Study) -> None:
    """Write a config file that runs the study again."""
    content = {"studies": {study.name.rpartition("/")[2]: study.settings}}
    with write_atomically(path) as temporary:
        text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=88)
        temporary.write_text(text, encoding="utf-8")


def write_versions(path: FilePath) -> None:
    """Write the software versions, and the machine that gathered the results, as JSON."""
    versions = machine.versions(_PACKAGES) | {
        "jmls source hash": source_hash(PACKAGE.rglob("*.py")),
        "system": f"{platform.system()} {platform.machine()}",
        "processor": machine.processor(),
    }
    with write_atomically(path) as temporary:
        temporary.write_text(json.dumps(versions, indent=1) + "\n", encoding="utf-8")
