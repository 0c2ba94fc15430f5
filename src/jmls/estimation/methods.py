"""The fitting methods, with the settings that each takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jmls.estimation.em.algorithm3 import require_sufficient_statistics, run_em, step_sizes
from jmls.estimation.em.outcome import Outcome
from jmls.estimation.problem.problem import Problem
from jmls.estimation.search.race import INGREDIENTS, search
from jmls.inference.particle.samplers import (
    BackwardSimulationSampler,
    ConditionalSampler,
    RaoBlackwellisedSampler,
    Sampler,
)
from jmls.support.checks import flag, number_within, one_of, whole_number
from jmls.support.errors import InputError

FOCUSES = ("prediction", "simulation")


@dataclass(frozen=True)
class Method:
    """`run(problem, rng, report, **settings)` fits; `report` takes the share that is done."""

    run: Callable[..., Outcome]
    defaults: dict[str, Any]


def _auto(*arguments: Any, focus: str, **settings: Any) -> Outcome:
    if focus == "prediction":
        return search(*arguments, **settings)
    from jmls.estimation.free_run.search import search_by_free_run  # scipy is slow to import

    return search_by_free_run(*arguments, **settings)


def _particle_em(
    sampler_type: Callable[..., Sampler],
    problem: Problem,
    rng: np.random.Generator,
    report: Callable[[float], None],
    n_iterations: int,
    unit_step_share: float = 1.0,
    step_decay: float = 1.0,
    **sampler_settings: Any,
) -> Outcome:
    require_sufficient_statistics(problem)
    sampler = sampler_type(problem.series, problem.n_states, rng, **sampler_settings)
    start = problem.init
    if start is None:
        start = _auto(problem, rng, lambda share: None, **METHODS["auto"].defaults).theta
    if sampler_type is not RaoBlackwellisedSampler:
        variances = np.linalg.eigvalsh(start.Q)
        if (variances <= 1e-14 * variances[:, -1:]).any():
            raise InputError(
                "Q is singular, but psaem and psem need the density of a state transition: "
                "use method 'rb-psaem' or 'auto'"
            )
    gammas = step_sizes(n_iterations, unit_step_share, step_decay)
    return run_em(problem, sampler, start, gammas, report)


_SAEM = {
    "n_iterations": 300,
    "unit_step_share": 0.7,
    "step_decay": 0.7,
    "ancestor_sampling": True,
    "all_paths": True,
}
METHODS = {
    "auto": Method(
        _auto,
        {"focus": "prediction", "n_iterations": 2000, "effort": 1.0, "n_jobs": None, "without": ()},
    ),
    "rb-psaem": Method(partial(_particle_em, RaoBlackwellisedSampler), _SAEM | {"n_particles": 3}),
    "psaem": Method(partial(_particle_em, ConditionalSampler), _SAEM | {"n_particles": 20}),
    "psem": Method(
        partial(_particle_em, BackwardSimulationSampler),
        {"n_iterations": 300, "n_particles": 100, "n_trajectories": 20},
    ),
}


def _ingredients(name: str, value: Any) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple | set | frozenset) else [value]
    return tuple(one_of(f"each name in {name}", item, INGREDIENTS) for item in names)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "n_iterations": partial(whole_number, least=0),
    "n_particles": partial(whole_number, least=2),
    "n_trajectories": partial(whole_number, least=1),
    "unit_step_share": partial(number_within, low=0, high=1),
    "step_decay": partial(number_within, low=0, high=1),
    "ancestor_sampling": flag,
    "all_paths": flag,
    "effort": partial(number_within, low=0, high=1e4, ends=False),
    "n_jobs": partial(whole_number, least=1),
    "without": _ingredients,
    "focus": partial(one_of, choices=FOCUSES),
}


def read_settings(method: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The method's defaults, overridden by the settings in `given` that are not None."""
    settings = dict(METHODS[one_of("method", method, METHODS)].defaults)
    for name, value in given.items():
        if value is None:
            continue
        if name not in settings:
            takers = ", ".join(key for key, other in METHODS.items() if name in other.defaults)
            shown = f"focus={value!r}" if name == "focus" else name
            raise InputError(f"{shown} is a setting of {takers}, not of method {method!r}")
        settings[name] = _CHECKS[name](name, value)
    return settings
