"""Write requirements.txt and environment.yml from pyproject.toml.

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


def name_of(requirement: str) -> str:
    return re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()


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
    direct = [f"      - {name}=={pins[name]}\n" for name in map(name_of, project["dependencies"])]
    python = f"python{project['requires-python']},<{NEWEST[0]}.{NEWEST[1] + 1}"
    (ROOT / "environment.yml").write_text(
        f"{HEADER}name: jmls\nchannels:\n  - conda-forge\ndependencies:\n"
        f"  - {python}\n  - pip\n  - pip:\n{''.join(direct)}"
    )


if __name__ == "__main__":
    main()
