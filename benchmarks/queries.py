"""What a user waits for after a fit: the queries at their defaults, in smoother passes."""

from functools import partial

import numpy as np
from table import row
from yardstick import least_seconds, smoother_pass

import jmls
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2, draw_problem

QUERIES = jmls.filter, jmls.smooth, jmls.log_likelihood, jmls.most_probable_modes
EXAMPLES = ("Example 1", EXAMPLE1, 20, "<= 4"), ("Example 2", EXAMPLE2, 10, "")


def main() -> None:
    for name, scenario, n_systems, target in EXAMPLES:
        passes, seconds = np.empty((n_systems, 1)), np.empty((n_systems, len(QUERIES)))
        for seed in range(n_systems):
            problem = draw_problem(scenario, seed)
            data = problem.truth, problem.y, problem.u
            passes[seed] = smoother_pass(problem)
            seconds[seed] = [least_seconds(partial(query, *data)) for query in QUERIES]
        slowest = (seconds / passes).max(axis=0)
        for query, mean, most in zip(QUERIES, seconds.mean(axis=0), slowest, strict=True):
            detail = f"{1e3 * mean:.3g} ms; slowest system {most:.2g}"
            row(f"Passes for {query.__name__}, {name}", mean / passes.mean(), target, detail)
