"""The errors of the default queries, beside those of the samplers at their usual settings."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from table import row

import jmls
from jmls.studies.jobs.systems import EXAMPLE1, EXAMPLE2, Scenario, draw_problem

NAMES = "filter", "smooth", "log_likelihood"
USUAL = {"n_particles": 128}, {"n_sweeps": 200}, {"n_particles": 32}
LONG = {"n_particles": 4000}, {"n_sweeps": 4000, "seed": 1}, {"n_particles": 1000, "seed": 1}
# The filter keeps more paths in a sequence's first steps than later, so those modes are given.
KNOWN_STEPS, MOST_PATHS, SYSTEMS = 24, 2**13, 10
LONG_STEPS, SEEDS = 500, range(2, 6)
STICKY = [[0.95, 0.05], [0.05, 0.95]]
NEARLY_EQUAL = jmls.Model(
    **{"A": [[[0.95]], [[0.93]]], "B": [[[1.0]], [[1.1]]], "C": [[[1.0]]] * 2},
    **{"Q": [[[0.02]]] * 2, "R": [[[0.5]]] * 2, "Pi": STICKY},
)
DRIFT = NEARLY_EQUAL.replace(
    A=[[[1.0]]] * 2, B=[[[0.0]]] * 2, Q=[[[1e-4]]] * 2, state_offset=[[0.2], [-0.2]]
)

Answers = list[np.ndarray]


def answers(data: tuple[Any, ...], settings: Any = ({}, {}, {}), modes: Any = None) -> Answers:
    """Return the filtered and the smoothed mode probabilities, and the log-likelihood."""
    pairs = zip(NAMES, settings, strict=True)
    filtered, smoothed, value = (
        getattr(jmls, name)(*data, modes=modes, **own) for name, own in pairs
    )
    return [filtered.mode_probabilities, smoothed.mode_probabilities, np.array(value)]


def enumerated(data: tuple[Any, ...], modes: np.ndarray) -> Answers:
    """Return the exact answers, from a filter with room for all mode paths.

    The smoothed probabilities are ratios of likelihoods, with and without one more known mode.
    """
    filtered = jmls.filter(*data, modes=modes, n_particles=MOST_PATHS)
    total, smoothed = filtered.log_densities.sum(), filtered.mode_probabilities.copy()
    for t in np.flatnonzero(modes < 0):
        for mode in range(smoothed.shape[1]):
            given = np.where(np.arange(len(modes)) == t, mode, modes)
            value = jmls.log_likelihood(*data, modes=given, n_particles=MOST_PATHS)
            smoothed[t, mode] = np.exp(value - total)
    return [filtered.mode_probabilities, smoothed, total]


def squared_errors(data: tuple[Any, ...], truth: Answers, modes: Any = None) -> np.ndarray:
    """Return the mean squared errors of the defaults, and of the samplers over a few seeds."""
    rows = slice(None) if modes is None else modes < 0

    def squares(found: Answers) -> list[float]:
        filtered, smoothed, value = (a - b for a, b in zip(found, truth, strict=True))
        return [np.mean(filtered[rows] ** 2), np.mean(smoothed[rows] ** 2), float(value**2)]

    seeded = ([own | {"seed": seed} for own in USUAL] for seed in SEEDS)
    sampled = np.mean([squares(answers(data, settings, modes)) for settings in seeded], axis=0)
    return np.array([squares(answers(data, modes=modes)), sampled])


def short_errors(scenario: Scenario) -> np.ndarray:
    """Return the mean squared errors on sequences short enough to enumerate all mode paths."""
    n_unknown, errors = 1 + int(np.log(MOST_PATHS + 1) / np.log(scenario.n_modes)), []
    for seed in range(SYSTEMS):
        problem = draw_problem(replace(scenario, n_steps=KNOWN_STEPS + n_unknown), seed)
        data = problem.truth, problem.y, problem.inputs
        modes = np.r_[problem.modes[:KNOWN_STEPS], [-1] * n_unknown]
        errors.append(squared_errors(data, enumerated(data, modes), modes))
    return np.mean(errors, axis=0)


def hard_cases() -> Iterator[tuple[str, tuple[Any, ...]]]:
    silent = draw_problem(replace(EXAMPLE2, n_inputs=0, n_steps=LONG_STEPS), 0)
    yield "no input", (silent.truth, silent.y)
    problem = draw_problem(replace(EXAMPLE2, n_steps=LONG_STEPS), 0)
    is_gap = np.arange(LONG_STEPS)[:, None] % 100 >= 60
    yield "long gaps", (problem.truth, np.where(is_gap, np.nan, problem.y), problem.u)
    for name, model in (("nearly equal modes", NEARLY_EQUAL), ("an integrator", DRIFT)):
        yield name, (model, model.simulate(problem.u).y, problem.u)


def report(case: str, squares: np.ndarray) -> None:
    for name, ours, sampled in zip(NAMES, *np.sqrt(squares), strict=True):
        row(f"Error of {name}, {case}", ours, detail=f"by sampling {sampled:.1e}")


def main() -> None:
    report("Example 1", short_errors(EXAMPLE1))
    report("Example 2", short_errors(EXAMPLE2))
    for name, data in hard_cases():
        report(name, squared_errors(data, answers(data, LONG)))
