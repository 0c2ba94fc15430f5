"""What a sweep costs beyond its fits: overhead, planning, aggregation, and two cores against one.

Run it on an idle machine: python benchmarks/sweeps.py
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import yaml

from jmls.studies.jobs.store import read_arrays, write_arrays
from jmls.studies.plan.blocks import block_name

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
    began = time.perf_counter()
    with (folder / "sweep.log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit((folder / "sweep.log").read_text())
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes)


def repeat_scores(source: Path, target: Path, n_seeds: int, times: int) -> None:
    """Copy a sweep's scores under new seeds: a larger sweep to aggregate, without its fits."""
    for path in source.glob(f"results/{STUDY}/scores/*/*/*.npz"):
        arrays = read_arrays(path)
        for repeat in range(times):
            seeds = arrays["fit.seed"] + repeat * n_seeds
            copy = (target / path.relative_to(source)).with_stem(block_name(seeds.tolist()))
            write_arrays(copy, arrays | {"fit.seed": seeds})


def megabytes_in(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*")) / 1e6


def measure_sweep(root: Path, n_seeds: int, *, one_core: bool) -> Path:
    """Run a sweep with the kernels compiled, and return its folder."""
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
    return sweep


def measure_scale(root: Path, sweep: Path, n_seeds: int, size: int) -> None:
    """Plan a sweep of `size` seeds, and aggregate one made of copies of `sweep`."""
    folder = root / "large"
    planning = run(folder, size, "--dry-run")
    repeat_scores(sweep, folder, n_seeds, math.ceil(size / n_seeds))
    gathering = run(folder, size, "--cores", "1")
    print(f"{size:,} seeds:")
    print(f"  planning: {planning.wall_seconds:.1f} s (target for 1,000: under 30 s)")
    print(
        f"  tables, figures and page: {gathering.cpu_seconds:.0f} CPU s, "
        f"at most {gathering.peak_mb:.0f} MB (target for 1,000: under 1,000 MB)"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="the sweep's size (default: 100)")
    parser.add_argument(
        "--large", type=int, default=1000, help="the size to plan and aggregate (default: 1000)"
    )
    parser.add_argument("--skip-one-core", action="store_true", help="halves the CPU time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        sweep = measure_sweep(root, arguments.seeds, one_core=not arguments.skip_one_core)
        measure_scale(root, sweep, arguments.seeds, arguments.large)


if __name__ == "__main__":
    main()
