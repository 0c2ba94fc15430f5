"""What a user waits for: compiling, starting up, and the search from data alone."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from kernels import smoother_pass
from table import row

import jmls
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2, Instance, draw_problem

FIT = (
    "import jmls; from jmls.studies.jobs.systems import *;"
    "p = draw_problem(Scenario(n_states={}, n_steps={}), 0);"
    "jmls.fit(p.y, p.u, {})"
)
ALONE = "n_modes=2, n_states=p.truth.n_states, effort=0.25"
SYSTEMS = 4


def wall_seconds(*arguments: str, cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def search_seconds(problem: Instance, n_jobs: int) -> float:
    warnings.simplefilter("ignore", jmls.FitWarning)
    sizes = {"n_modes": problem.truth.n_modes, "n_states": problem.truth.n_states}
    began = time.perf_counter()
    jmls.fit(problem.y, problem.u, **sizes, offsets=False, fixed=problem.fixed, n_jobs=n_jobs)
    return time.perf_counter() - began


def side_by_side_seconds(processes: ProcessPoolExecutor, problem: Instance) -> float:
    """The time for each of two fits that share nothing: the best that two cores can do here."""
    return max(processes.map(search_seconds, [problem] * 2, [1] * 2)) / 2


def main() -> None:
    for name, arguments in (("auto", ALONE), ("rb-psaem", "init=p.start, method='rb-psaem'")):
        with tempfile.TemporaryDirectory() as cache:
            for label, n_states in (("after installation", 1), ("of a new shape", 2)):
                seconds = wall_seconds("-c", FIT.format(n_states, 3000, arguments), cache=cache)
                row(f"Seconds for the first fit {label}, {name}", seconds, "<= 20")
    with tempfile.TemporaryDirectory() as cache:
        small = FIT.format(1, 200, "init=p.start, n_iterations=1")
        wall_seconds("-c", small, cache=cache)
        for label, target, arguments in (
            ("jmls --help", "<= 0.3", ("-m", "jmls", "--help")),
            ("a new process to start a small fit", "<= 1.5", ("-c", small)),
        ):
            seconds = min(wall_seconds(*arguments, cache=cache) for _ in range(3))
            row(f"Seconds for {label}", seconds, target)

    for name, scenario, budget in (("Example 1", EXAMPLE1, 500), ("Example 2", EXAMPLE2, 1500)):
        problems = [draw_problem(scenario, seed) for seed in range(SYSTEMS)]
        search_seconds(problems[0], 2)
        times = []
        with ProcessPoolExecutor(2, get_context("spawn")) as processes:
            side_by_side_seconds(processes, problems[0])
            for problem in problems:
                threads = [search_seconds(problem, n_jobs) for n_jobs in (1, 2)]
                apart = side_by_side_seconds(processes, problem)
                times.append((smoother_pass(problem), *threads, apart))
        peer, one, two, apart = np.mean(times, axis=0)
        label = f"A fit from data alone in smoother passes, {name}"
        row(label, one / peer, f"<= {budget}", f"{one:.2f} s")
        detail = f"{one / apart:.2f} for two separate processes"
        row(f"That fit on two cores against one, {name}", one / two, ">= 1.7", detail)
