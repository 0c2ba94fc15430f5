"""What it costs to plan, to gather and to read a study of 20 cells and 3 methods, at two sizes.

The scores are copies of those of a few real fits. The larger size needs 7 GB of temporary disk.
Run it on an idle machine: python benchmarks/gathering.py
"""

import argparse
import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from sweeps import REPRODUCE, measured, megabytes_in

from jmls.studies.jobs.datasets import write_problems
from jmls.studies.jobs.fits import write_fits
from jmls.studies.jobs.scoring import write_scores
from jmls.studies.jobs.store import Arrays, read_arrays, write_arrays
from jmls.studies.plan.blocks import block_name
from jmls.studies.plan.config import resolve
from jmls.studies.plan.places import workflow_home
from jmls.studies.plan.recipes import as_text, score_recipe
from jmls.studies.plan.study import Study

N_FITTED, N_IN_A_BLOCK = 10, 500
VARY = {"n_steps": list(range(100, 120))}
READ = "import jmls; jmls.load_study('results/large').errors_of('psem', n_steps=100)"


def study_of(folder: Path, n_seeds: int) -> Study:
    """Write the config of the study with so many seeds, and return that study."""
    config = {"studies": {"large": {"seeds": n_seeds, "vary": VARY}}}
    folder.mkdir(exist_ok=True)
    (folder / "large.yaml").write_text(yaml.safe_dump(config))
    files = "config/config.yaml", "workflow/schemas/config.schema.yaml"
    shipped, schema = (yaml.safe_load((workflow_home() / name).read_bytes()) for name in files)
    return resolve(shipped, config, schema).study("large")


def block_of_each_method(folder: Path) -> dict[str, Arrays]:
    """Fit a few seeds of the first cell, and return their scores, repeated to fill a block."""
    study, blocks = study_of(folder, N_FITTED), {}
    data, fits, scores = (folder / f"{name}.npz" for name in ("data", "fits", "scores"))
    write_problems(data, study.arms[0].scenario, study.seeds)
    for method, arm in study.cells[0].arms.items():
        write_fits(fits, data, method, arm.settings)
        write_scores(scores, fits, data)
        arrays = {name: array for name, array in read_arrays(scores).items() if array.ndim}
        n_copies = N_IN_A_BLOCK // N_FITTED
        blocks[method] = {name: np.concatenate([own] * n_copies) for name, own in arrays.items()}
    return blocks


def measure(folder: Path, blocks: dict[str, Arrays], n_seeds: int) -> str:
    """Return the costs of a study of this size, in words."""
    study, command = study_of(folder, n_seeds), [*REPRODUCE, "--configfile", "large.yaml"]
    planning = measured([*command, "--dry-run"], folder)
    for arm in study.arms:
        recipe = as_text(score_recipe(arm))
        for first in range(0, n_seeds, N_IN_A_BLOCK):
            seeds = list(range(first, first + N_IN_A_BLOCK))
            path = folder / f"results/large/scores/{arm.method}/{arm.key}/{block_name(seeds)}.npz"
            write_arrays(path, blocks[arm.method] | {"recipe": recipe, "fit.seed": seeds})
    gathering = measured([*command, "--cores", "1"], folder)
    reading = measured([sys.executable, "-c", READ], folder)
    return (
        f"{n_seeds:,} seeds:\n"
        f"  dry run: {planning.cpu_seconds:.0f} CPU s, {planning.peak_mb:.0f} MB\n"
        f"  tables, figures and page: {gathering.cpu_seconds:.0f} CPU s, {gathering.peak_mb:.0f} MB"
        f" (target: under 1,000 MB); {megabytes_in(folder / 'results'):,.0f} MB on disk\n"
        f"  one method's errors in one cell: {reading.cpu_seconds:.0f} CPU s, "
        f"{reading.peak_mb:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1000, 10_000], help="the sizes")
    sizes = parser.parse_args().seeds
    with tempfile.TemporaryDirectory() as scratch:
        with contextlib.redirect_stdout(io.StringIO()):
            blocks = block_of_each_method(Path(scratch))
        for n_seeds in sizes:
            print(measure(Path(scratch, str(n_seeds)), blocks, n_seeds), flush=True)


if __name__ == "__main__":
    main()
