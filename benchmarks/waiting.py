"""The time that a user waits for whole commands, beside that of the last release."""

import resource
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from releases import ROOT, Installation, now_and_earlier, ratio_row
from table import row

FIT = "fit log.csv --inputs voltage --outputs speed --time time --out fit --overwrite"
README_FIT = f"{FIT} --modes 2 --states 1"
DRIVEN_FIT = f"{FIT} --modes 2 --states 2 --switch-on state --focus simulation"
NO_SLOWER = 1.1  # a ratio, with room for the scatter of timings
SMALL_FIT = (
    "import jmls; from jmls.studies.jobs.systems import *;"
    "p = draw_problem(Scenario(n_steps=200), 0);"
    "jmls.fit(p.y, p.u, init=p.start, n_iterations=1)"
)
# A study with one second of fitting by a user's method. `{steps}` is what the user edits.
METHOD = """
import numpy as np
import jmls

def unit_steps(y, u, start, seed):
    rng, model = np.random.default_rng(seed), start
    settings = dict(method="rb-psaem", n_iterations={steps}, unit_step_share=1, fixed=dict(D=0))
    while True:
        model = jmls.fit(y, u, init=model, seed=rng, **settings).model
        yield model

def gain_error(model, truth, y, u):
    found, true = (np.sort(each.static_gains().ravel()) for each in (model, truth))
    return np.abs(found / true - 1).mean()
"""
STUDY = """
studies:
  idea:
    seeds: 10
    n_steps: 500
    methods: [rb-psaem, mine]
    mine: {function: "mine.py:unit_steps"}
    cpu_seconds: 0.1
    metrics: [held_out_log_likelihood, "mine.py:gain_error"]
"""


class Times(NamedTuple):
    wall: float
    cpu: float  # of the command and all the processes that it started


def run(installation: Installation, command: str) -> Times:
    def clocks() -> np.ndarray:
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), used.ru_utime + used.ru_stime])

    began, arguments = clocks(), [sys.executable, "-m", "jmls", *shlex.split(command)]
    done = subprocess.run(
        arguments, cwd=installation.folder, env=installation.environment, capture_output=True
    )
    if done.returncode:
        sys.exit(f"jmls {command} failed:\n{done.stderr.decode()}")
    return Times(*(clocks() - began))


def first_run(installation: Installation, command: str) -> Times:
    installation.empty_cache()
    return run(installation, command)


def fits() -> None:
    with now_and_earlier() as both:
        motor = shlex.quote(str(ROOT / "examples" / "motor.json"))
        for each in both:
            run(each, f"simulate {motor} --steps 2000 --out log.csv")
        for label, command in (("A driven fit", DRIVEN_FIT), ("The README's fit", README_FIT)):
            times = [[first_run(each, command).wall for each in both] for _ in range(2)]
            ratio_row(f"{label}, first", *np.min(times, axis=0), NO_SLOWER)
        again = np.min([[run(each, README_FIT).wall for each in both] for _ in range(3)], axis=0)
        ratio_row("The README's fit, again", *again, NO_SLOWER)


def workflow() -> None:
    with now_and_earlier() as both:
        now, earlier = (first_run(each, "reproduce") for each in both)
        row("Seconds for the paper, first", now.wall)  # it has more fits than the earlier release
        in_fits = [fitting_seconds(each.folder / "results") for each in both]
        ratio_row(
            "Its CPU time outside the fits", now.cpu - in_fits[0], earlier.cpu - in_fits[1], 0.7
        )
        reruns = [[edit_and_run(each, steps) for each in both] for steps in (10, 11, 10)]
        ratio_row("A small study after an edit", *np.min(reruns[1:], axis=0), 0.5)


def fitting_seconds(results: Path) -> float:
    """Return the CPU time that the stored fits themselves record."""
    total = 0.0
    for path in results.glob("*/fits/*/*/*.npz"):
        with np.load(path) as block:
            total += block["iterate.cpu_seconds"][np.cumsum(block["fit.n_iterates"]) - 1].sum()
    return total


def edit_and_run(installation: Installation, steps: int) -> float:
    (installation.folder / "mine.py").write_text(METHOD.format(steps=steps))
    (installation.folder / "idea.yaml").write_text(STUDY)
    return run(installation, "reproduce --configfile idea.yaml").wall


def starting() -> None:
    for label, target, arguments in (
        ("jmls --help", "<= 0.3", ("-m", "jmls", "--help")),
        ("a new process to start a small fit", "<= 1.5", ("-c", SMALL_FIT)),
    ):
        times = []
        for _ in range(4):  # the first may compile
            began = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
            times.append(time.perf_counter() - began)
        row(f"Seconds for {label}", min(times), target)
