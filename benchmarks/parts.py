"""Algorithm 3 written with the public parts, beside the same iterations in `fit`."""

from functools import partial

import numpy as np
from table import row
from yardstick import least_seconds

import jmls
from jmls.estimation.em.step_sizes import step_sizes
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2, Instance, draw_problem

SYSTEMS, ITERATIONS = 4, 300


def with_parts(problem: Instance) -> jmls.Model:
    sampler, model, average = jmls.Sampler(problem.y, problem.u), problem.start, 0
    for gamma in step_sizes(ITERATIONS, 0.7, 0.7).tolist():
        average = (1 - gamma) * average + gamma * sampler.sweep(model).statistics
        model = jmls.m_step(average, model, fixed=problem.fixed)
    return model


def with_fit(problem: Instance) -> jmls.Model:
    settings = {"method": "rb-psaem", "n_iterations": ITERATIONS, "fixed": problem.fixed}
    return jmls.fit(problem.y, problem.u, init=problem.start, **settings).model


def main() -> None:
    for name, scenario, target in (("Example 1", EXAMPLE1, 2), ("Example 2", EXAMPLE2, 1.5)):
        problems = [draw_problem(scenario, seed) for seed in range(SYSTEMS)]
        seconds = [
            [least_seconds(partial(run, problem)) for run in (with_parts, with_fit)]
            for problem in problems
        ]
        parts, stock = np.mean(seconds, axis=0)
        apart = max(jmls.h2_error(with_parts(each), with_fit(each)).max() for each in problems)
        extra = 1e3 * (parts - stock) / ITERATIONS
        detail = f"{extra:.2f} ms more an iteration; the ends are {apart:.0e} apart in H2"
        row(f"Algorithm 3 in five lines over fit, {name}", parts / stock, f"<= {target}", detail)
