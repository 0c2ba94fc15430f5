"""Write requirements.txt and the two conda environments from pyproject.toml.

Versions that are already pinned stay; delete a line of requirements.txt to upgrade its package.
"""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

from check_python import NEWEST

ROOT = Path(__file__).parents[1]
HEADER = "# Written by `make pins` from pyproject.toml.\n"
CONDA_NAMES = {"matplotlib": "matplotlib-base"}
NUMERICAL = ("numpy", "numba", "scipy")


def name_of(requirement: str) -> str:
    return re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()


def conda_files(project: dict, pins: dict[str, str]) -> dict[str, str]:
    """Return the texts of a user's environment and the jobs'. conda-forge lacks only Snakemake."""
    head = f"{HEADER}name: jmls\nchannels:\n  - conda-forge\ndependencies:\n"
    head += f"  - python{project['requires-python']},<{NEWEST[0]}.{NEWEST[1] + 1}\n"
    ranges, for_jobs = [], []
    for requirement in (r for r in project["dependencies"] if not r.startswith("snakemake")):
        name = name_of(requirement)
        ranges.append(f"  - {CONDA_NAMES.get(name, name)}{requirement.removeprefix(name)}\n")
        minor = pins[name].rpartition(".")[0]
        for_jobs.append(f"  - {name}={minor}\n" if name in NUMERICAL else ranges[-1])
    rest = "  - immutables # for Snakemake; pip would need a C compiler\n"
    rest += "  - packaging<26 # for Snakemake; pip would replace conda's\n"
    rest += "  - pip\n  - pip:\n      - --editable .\n"
    return {
        "environment.yml": head + "".join(ranges) + rest,
        "workflow/envs/jmls.yaml": head + "".join(for_jobs),
    }


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    resolve = ["install", "--dry-run", "--ignore-installed", "--quiet", "--report=-"]
    resolve += ["--constraint=requirements.txt", ".[dev,slurm]"]
    report = subprocess.check_output([sys.executable, "-m", "pip", *resolve], cwd=ROOT)
    found = (item["metadata"] for item in json.loads(report)["install"])
    pins = {name_of(package["name"]): package["version"] for package in found}
    del pins[project["name"]]
    lines = [f"{name}=={pins[name]}\n" for name in sorted(pins)]
    (ROOT / "requirements.txt").write_text(HEADER + "".join(lines))
    for path, text in conda_files(project, pins).items():
        (ROOT / path).write_text(text)


if __name__ == "__main__":
    main()
