"""What a user waits for: compiling and starting up."""

import os
import subprocess
import sys
import tempfile
import time

from table import row

FIT = (
    "import jmls; from jmls.studies.jobs.systems import *;"
    "p = draw_problem(Scenario(n_states={}, n_steps={}), 0);"
    "jmls.fit(p.y, p.u, {})"
)
ALONE = "n_modes=2, n_states=p.truth.n_states, effort=0.25"


def wall_seconds(*arguments: str, cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def compiling() -> None:
    for name, arguments in (("auto", ALONE), ("rb-psaem", "init=p.start, method='rb-psaem'")):
        with tempfile.TemporaryDirectory() as cache:
            for label, n_states in (("after installation", 1), ("of a new shape", 2)):
                seconds = wall_seconds("-c", FIT.format(n_states, 3000, arguments), cache=cache)
                row(f"Seconds for the first fit {label}, {name}", seconds, "<= 20")


def starting() -> None:
    with tempfile.TemporaryDirectory() as cache:
        small = FIT.format(1, 200, "init=p.start, n_iterations=1")
        wall_seconds("-c", small, cache=cache)
        for label, target, arguments in (
            ("jmls --help", "<= 0.3", ("-m", "jmls", "--help")),
            ("a new process to start a small fit", "<= 1.5", ("-c", small)),
        ):
            seconds = min(wall_seconds(*arguments, cache=cache) for _ in range(3))
            row(f"Seconds for {label}", seconds, target)
