"""The cost of an iteration, beside statsmodels' Kalman smoother, and how it grows with T and N."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
from table import row
from yardstick import least_seconds, smoother_pass

import jmls
from jmls.compiler.jit import Shape
from jmls.inference.samplers import RaoBlackwellisedSampler
from jmls.queries.arguments import read_query
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2, Instance, Scenario, draw_problem

SHAPES = (
    ("Example 1", EXAMPLE1, 25),
    ("Example 2", EXAMPLE2, 20),
    ("4 states, 2 outputs", replace(EXAMPLE1, n_states=4, n_outputs=2), 3),
    ("12 states, 12 outputs", replace(EXAMPLE1, n_states=12, n_outputs=12), 0.5),
)
PARTICLES = {"rb-psaem": 3, "psaem": 20, "psem": 100}
SYSTEMS = 3


def iteration(problem: Instance, method: str, n_iterations: int, n_particles: int) -> float:
    """Return the CPU seconds of a whole call of `fit`, set-up included, per iteration."""
    settings = {"method": method, "n_iterations": n_iterations, "n_particles": n_particles}

    def run() -> None:
        jmls.fit(problem.y, problem.u, init=problem.start, fixed=problem.fixed, **settings)

    return least_seconds(run) / n_iterations


def nanoseconds_per_particle(scenario: Scenario, method: str, n_particles: int) -> float:
    """Return the CPU nanoseconds of an iteration, per particle and time step.

    The first iteration is left out, because it also finds a first mode path.
    """
    problem = draw_problem(scenario, 0)
    n_iterations = max(int(1e7 / (scenario.n_steps * n_particles)), 12)
    settings = {"method": method, "n_iterations": n_iterations, "n_particles": n_particles}
    histories = [
        jmls.fit(problem.y, problem.u, init=problem.start, fixed=problem.fixed, **settings).history
        for _ in range(3)
    ]
    seconds = min(each.cpu_seconds[-1] - each.cpu_seconds[1] for each in histories)
    return 1e9 * seconds / (n_iterations - 1) / scenario.n_steps / n_particles


def peak_megabytes() -> float:
    """Return the peak memory of a new process that fits a million steps."""
    script = (
        "import dataclasses, jmls; from jmls.studies.jobs.systems import *;"
        "p = draw_problem(dataclasses.replace(EXAMPLE2, n_steps=10**6), 0);"
        "jmls.fit(p.y, p.u, init=p.start, method='rb-psaem', n_iterations=3)"
    )
    process = subprocess.Popen([sys.executable, "-c", script])
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit("the fit of a million steps failed")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def iterations() -> None:
    for name, scenario, target in SHAPES:
        problems = [draw_problem(scenario, seed) for seed in range(SYSTEMS)]
        n_iterations = 60 if scenario.n_states > 4 else 500
        times = [(smoother_pass(p), iteration(p, "rb-psaem", n_iterations, 3)) for p in problems]
        peer, ours = 1e3 * np.mean(times, axis=0)
        detail = f"{ours:.3g} ms against {peer:.3g} ms"
        row(f"RB-PSAEM iterations per pass, {name}", peer / ours, f">= {target}", detail)


def particles() -> None:
    for name, scenario, _ in SHAPES[:2]:
        for method, n_particles in PARTICLES.items():
            cost = nanoseconds_per_particle(scenario, method, n_particles)
            row(f"ns per particle and step, {method}, N={n_particles}, {name}", cost)
    for method in PARTICLES:
        few, many = (nanoseconds_per_particle(EXAMPLE2, method, N) for N in (10, 100))
        row(f"Cost per particle, N=100 over N=10, {method}", many / few, "<= 1.5")


def length() -> None:
    short, long = (
        nanoseconds_per_particle(replace(EXAMPLE2, n_steps=T), "rb-psaem", 3)
        for T in (10**4, 10**6)
    )
    row("Cost per step, T=1e6 over T=1e4", long / short, "<= 1.5")
    row("Peak MB, T=1e6, 2 states, N=3", peak_megabytes(), "<= 1000")


def forms() -> None:
    """Print what a sweep of RB-PSAEM gains from a kernel that is compiled for its sizes."""
    problem = draw_problem(replace(EXAMPLE1, n_states=4, n_outputs=2, n_steps=1000), 0)
    query = read_query(problem.truth, problem.y, problem.u, None)

    def seconds(is_specialised: bool) -> float:
        sampler = RaoBlackwellisedSampler(query.series, 4, np.random.default_rng(0), 3)
        sampler.shape = Shape(sampler.sizes, is_specialised)
        return least_seconds(lambda: [sampler.sweep(query.theta) for _ in range(100)])

    row("A sweep in the general form, over one for its shape", seconds(False) / seconds(True))
