"""Print every figure of docs/performance.md. Run it on an idle machine: python benchmarks"""

import argparse
import subprocess
import sys
from pathlib import Path

import kernels
import waiting
from threadpoolctl import threadpool_limits

PARTS = {
    "kernels": kernels.main,
    "waiting": waiting.main,
    "sweeps": lambda: subprocess.check_call([sys.executable, Path(__file__).parent / "sweeps.py"]),
}

parser = argparse.ArgumentParser(prog="python benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
parts = parser.parse_args().parts or list(PARTS)
for unknown in set(parts) - set(PARTS):
    parser.error(f"{unknown!r} is not one of {', '.join(PARTS)}")
with threadpool_limits(1):
    for part in parts:
        PARTS[part]()
