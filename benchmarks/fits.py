"""Fits from data alone: the paper's examples, wide outputs, and what a second core gains."""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any
from unittest import mock

import numpy as np
from table import row
from yardstick import least_seconds, smoother_pass

import jmls
from jmls.compiler.jit import ShapedKernel
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.queries.arguments import read_query
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2, Instance, Scenario, draw_problem

SYSTEMS = 4
WIDE = Scenario(n_states=3, n_outputs=100, n_steps=2000)
SWITCHING_VAR = Scenario(
    n_modes=4, n_states=0, n_inputs=0, n_outputs=4, autoregressive=True, n_steps=20_000
)


def timed_fit(
    problem: Instance, clock: Callable[[], float], n_jobs: int = 1, **settings: Any
) -> tuple[float, jmls.FitResult]:
    warnings.simplefilter("ignore", jmls.FitWarning)
    settings |= {"n_modes": problem.truth.n_modes, "n_states": problem.truth.n_states}
    settings |= {"offsets": False, "fixed": problem.fixed, "n_jobs": n_jobs, "progress": False}
    began = clock()
    result = jmls.fit(problem.y, problem.u, **settings)
    return clock() - began, result


def cpu_seconds(problems: list[Instance], **settings: Any) -> tuple[float, str]:
    """Return the mean CPU seconds of a fit, and a note on how many beat the true likelihood."""
    timed_fit(problems[0], time.process_time, effort=0.1, **settings)  # to load the kernels
    total, n_found = 0.0, 0
    for problem in problems:
        seconds, result = timed_fit(problem, time.process_time, **settings)
        total += seconds
        n_found += result.log_likelihood > jmls.log_likelihood(problem.truth, problem.y, problem.u)
    return total / len(problems), f"{n_found} of {len(problems)} likelier than the truth"


def search() -> None:
    for name, scenario, budget in (("Example 1", EXAMPLE1, 500), ("Example 2", EXAMPLE2, 200)):
        problems = [draw_problem(scenario, seed) for seed in range(SYSTEMS)]
        seconds, successes = cpu_seconds(problems)
        passes = seconds / np.mean([smoother_pass(problem) for problem in problems])
        label = f"Passes for a fit from data alone, {name}"
        row(label, passes, f"<= {budget}", f"{seconds:.2f} s; {successes}")


def gradient_seconds(n_outputs: int) -> float:
    """Return the CPU seconds for the search's likelihood and gradient, with diagonal noise."""
    problem = draw_problem(replace(WIDE, n_outputs=n_outputs), 0)
    query = read_query(problem.truth, problem.y, problem.u, None)
    engine = CollapsedFilter(query.series._replace(diagonal_noise=True), WIDE.n_states)
    return least_seconds(lambda: (engine.log_likelihood(query.theta), engine.differentiate()))


def wide() -> None:
    problems = [draw_problem(WIDE, seed) for seed in range(2)]
    seconds, successes = cpu_seconds(problems, noise_covariance="diagonal")
    row("CPU seconds for a fit with 100 outputs", seconds, "<= 30", successes)
    passes = seconds / smoother_pass(draw_problem(EXAMPLE2, 0))
    row("That fit in passes of Example 2", passes)
    few, many = gradient_seconds(25), gradient_seconds(100)
    row("A gradient with 100 outputs over one with 25", many / few, "<= 4", f"{1e3 * many:.3g} ms")


def wall_seconds(problem: Instance, n_jobs: int) -> float:
    return timed_fit(problem, time.perf_counter, n_jobs)[0]


def two_cores(name: str, scenario: Scenario, target: str) -> None:
    """Print the speed-up of a fit on two cores over one.

    It is compared with two fits in separate processes, which share nothing and so show the best
    that two cores can do on this machine.
    """
    problems, times = [draw_problem(scenario, seed) for seed in range(2)], []
    wall_seconds(problems[0], 2)
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        list(processes.map(wall_seconds, problems[:1] * 2, [1] * 2))
        for problem in problems:
            apart = max(processes.map(wall_seconds, [problem] * 2, [1] * 2)) / 2
            times.append((wall_seconds(problem, 1), wall_seconds(problem, 2), apart))
    one, two, apart = np.mean(times, axis=0)
    detail = f"{one:.2f} s on one; {one / apart:.2f} for two separate processes"
    row(f"Two cores against one, a fit of {name}", one / two, target, detail)
    share, seconds = passes_of_a_fit(problems[0])
    row("  its share in passes that release the GIL", share, detail=f"{1e6 * seconds:.0f} µs each")


def passes_of_a_fit(problem: Instance) -> tuple[float, float]:
    """Return the share of a one-thread fit spent in kernel calls, and their mean seconds.

    These calls are the only work that threads can do in parallel.
    """
    call, lengths = ShapedKernel.__call__, []

    def timed(kernel: ShapedKernel, *arguments: Any) -> Any:
        began = time.perf_counter()
        result = call(kernel, *arguments)
        lengths.append(time.perf_counter() - began)
        return result

    with mock.patch.object(ShapedKernel, "__call__", timed):
        seconds = wall_seconds(problem, 1)
    return sum(lengths) / seconds, float(np.mean(lengths))


def cores() -> None:
    two_cores("Example 1", EXAMPLE1, ">= 1.5")
    two_cores("Example 2", EXAMPLE2, ">= 1.7")


def cores_without_state() -> None:
    two_cores("a switching VAR", SWITCHING_VAR, ">= 1.6")
