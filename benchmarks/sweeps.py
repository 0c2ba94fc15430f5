"""What a sweep costs beyond its fits: overhead, and two cores against one.

Run it on an idle machine: python benchmarks/sweeps.py
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import yaml

STUDY = "comparison"
REPRODUCE = [sys.executable, "-m", "jmls", "reproduce"]


class Cost(NamedTuple):
    wall_seconds: float
    cpu_seconds: float
    peak_mb: float  # of the largest process


def run(folder: Path, n_seeds: int, *arguments: str) -> Cost:
    """Run the paper's comparison in `folder`, and measure all the processes of the run."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "sweep.yaml").write_text(yaml.safe_dump({"studies": {STUDY: {"seeds": n_seeds}}}))
    command = [*REPRODUCE, STUDY, *arguments, "--configfile", "sweep.yaml"]
    return measured(command, folder)


def measured(command: list[str], folder: Path) -> Cost:
    """Run a command in a folder, and return the cost of all of its processes."""
    began = time.perf_counter()
    with (folder / "sweep.log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit((folder / "sweep.log").read_text())
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes)


def megabytes_in(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*")) / 1e6


def measure_sweep(root: Path, n_seeds: int, *, one_core: bool) -> None:
    """Run a sweep with the kernels compiled, and print its cost."""
    run(root / "warm", 1, "--until", "compile")
    sweep = root / "two cores"
    two = run(sweep, n_seeds, "--cores", "2")
    fitting = pd.read_csv(sweep / f"results/{STUDY}/fits.csv")["cpu_seconds"].sum()
    print(
        f"{n_seeds} seeds: {two.wall_seconds:.0f} s on two cores, {two.cpu_seconds:.0f} CPU s, "
        f"{megabytes_in(sweep / 'results'):.0f} MB on disk"
    )
    print(f"  share of CPU time in fitting: {fitting / two.cpu_seconds:.1%} (target: 70% or more)")
    if one_core:
        speedup = run(root / "one core", n_seeds, "--cores", "1").wall_seconds / two.wall_seconds
        print(f"  two cores against one: {speedup:.2f} times as fast (target: 1.7 or more)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="the sweep's size (default: 100)")
    parser.add_argument("--skip-one-core", action="store_true", help="halves the CPU time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure_sweep(Path(scratch), arguments.seeds, one_core=not arguments.skip_one_core)


if __name__ == "__main__":
    main()
