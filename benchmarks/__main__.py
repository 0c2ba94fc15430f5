"""Print every figure of docs/performance.md. Run it on an idle machine: python benchmarks"""

import argparse
import subprocess
import sys
import warnings
from pathlib import Path

import accuracy
import fits
import kernels
import no_state
import parts
import queries
import searches
import structure
import tracker
import waiting
from threadpoolctl import threadpool_limits

import jmls

PARTS = {
    "length": kernels.length,  # first, since a child's peak memory starts from its parent's
    "iterations": kernels.iterations,
    "particles": kernels.particles,
    "forms": kernels.forms,
    "parts": parts.main,
    "queries": queries.main,
    "accuracy": accuracy.main,
    "tracker": tracker.main,
    "no-state": no_state.main,
    "search": fits.search,
    "searches": searches.main,
    "structure": structure.main,
    "wide": fits.wide,
    "cores": fits.cores,
    "cores-no-state": fits.cores_without_state,
    "waiting": waiting.fits,
    "workflow": waiting.workflow,
    "starting": waiting.starting,
    "sweeps": lambda: subprocess.check_call([sys.executable, Path(__file__).parent / "sweeps.py"]),
    "gathering": lambda: subprocess.check_call(
        [sys.executable, Path(__file__).parent / "gathering.py"]
    ),
}

parser = argparse.ArgumentParser(prog="python benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
chosen = parser.parse_args().parts or list(PARTS)
if unknown := set(chosen) - set(PARTS):
    parser.error(f"{min(unknown)!r} is not one of {', '.join(PARTS)}")
warnings.simplefilter("ignore", jmls.FitWarning)
with threadpool_limits(1):
    for part in chosen:
        PARTS[part]()
