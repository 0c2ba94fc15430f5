"""The fitting methods: where each is, which settings it has, and what it refuses.

`fit` and the planner of studies both read this table, so it imports no method.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from jmls.model.features import (
    BOOTSTRAP_REFUSALS,
    RAO_BLACKWELLISED_REFUSALS,
    Feature,
    Refusal,
    why_not,
)
from jmls.support.checks import flag, number_within, one_of, whole_number
from jmls.support.errors import InputError

# The parts of the search by likelihood that `without` can leave out.
INGREDIENTS = (
    "em",
    "quasi-newton",
    "excerpts",
    "reheat",
    "realign",
    "reseed",
    "split",
    "particles",
    "measured-state",
)


@dataclass(frozen=True)
class Method:
    """One entry of the table.

    Attributes
    ----------
    run : str
        "module:function". The function takes `(problem, rng, report, **settings)`, calls `report`
        with the share that is done, and returns an `Outcome`. If the method `needs_start`, a study
        may add `cpu_seconds`, which then takes the place of `n_iterations`.
    defaults : dict
        The default of each of its settings.
    refusals : tuple of Refusal
    nanoseconds : callable
        About the time that it takes for each row, given its settings, the number of modes and the
        mean of the numbers of states and outputs. It only sizes the jobs of a study.
    needs_start : bool
        Whether, without `init`, it starts from the result of "auto".
    """

    run: str
    defaults: dict[str, Any]
    refusals: tuple[Refusal, ...]
    nanoseconds: Callable[[Mapping[str, Any], int, float], float]
    needs_start: bool = True


def _not_by_free_run(feature: Feature, reason: str) -> Refusal:
    return Refusal(
        Feature.FREE_RUN | feature, f'focus="simulation" {reason}, or use focus="prediction"'
    )


_FREE_RUN_REFUSALS = (
    _not_by_free_run(
        Feature.NO_INPUT,
        "fits the response to the inputs, but there are no inputs or covariates: give u",
    ),
    _not_by_free_run(
        Feature.KNOWN_MODES,
        "cannot use known modes, since a free run draws its own: leave out modes",
    ),
    _not_by_free_run(
        Feature.HEAVY_TAILS,
        "minimises the squared error, which no noise distribution protects from outliers: mark "
        'them as missing and leave out noise="student-t"',
    ),
    *(
        _not_by_free_run(
            prior,
            "has penalties of its own, and dwell_time and shrinkage are priors for the likelihood: "
            "leave them out",
        )
        for prior in (Feature.DWELL_TIME, Feature.SHRINKAGE)
    ),
)
_EM_REFUSALS = (
    Refusal(
        Feature.FREE_RUN, "focus='simulation' is a setting of auto, and EM raises a likelihood"
    ),
    Refusal(Feature.STRUCTURE, "EM's M-step solves for matrices, not for a structure's parameters"),
)
NO_SUMS_OF_A_STATE_GATE = (
    "switching that follows the state has no sums that EM could average or maximise"
)
_PARTICLE_EM_REFUSALS = (*_EM_REFUSALS, Refusal(Feature.STATE_GATE, NO_SUMS_OF_A_STATE_GATE))
_SAEM = {
    "n_iterations": 300,
    "unit_step_share": 0.7,
    "step_decay": 0.7,
    "ancestor_sampling": True,
    "all_paths": True,
}
METHODS = {
    "auto": Method(
        "jmls.estimation.auto:search",
        {"n_iterations": 2000, "effort": 1.0, "n_jobs": None, "without": ()},
        _FREE_RUN_REFUSALS,
        lambda own, n_modes, size: 200_000 * own["effort"] * n_modes * size**2,
        needs_start=False,
    ),
    "rb-psaem": Method(
        "jmls.estimation.em.algorithm3:rb_psaem",
        _SAEM | {"n_particles": 3},
        _PARTICLE_EM_REFUSALS + RAO_BLACKWELLISED_REFUSALS,
        lambda own, _, size: own["n_iterations"] * (70 + 16 * own["n_particles"]) * size**1.5,
    ),
    "psaem": Method(
        "jmls.estimation.em.algorithm3:psaem",
        _SAEM | {"n_particles": 20},
        _PARTICLE_EM_REFUSALS + BOOTSTRAP_REFUSALS,
        lambda own, _, size: own["n_iterations"] * (130 + 19 * own["n_particles"]) * size,
    ),
    "psem": Method(
        "jmls.estimation.em.algorithm3:psem",
        {"n_iterations": 300, "n_particles": 100, "n_trajectories": 20},
        _PARTICLE_EM_REFUSALS + BOOTSTRAP_REFUSALS,
        lambda own, _, size: (
            own["n_iterations"] * (30 * own["n_particles"] + 45 * own["n_trajectories"]) * size
        ),
    ),
    "em": Method(
        "jmls.estimation.em.plain:plain_em",
        {"n_iterations": 300},
        _EM_REFUSALS,
        lambda own, n_modes, size: own["n_iterations"] * 40 * n_modes**2 * size**1.5,
    ),
}


def _ingredients(name: str, value: Any) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple | set | frozenset) else [value]
    return tuple(one_of(f"each name in {name}", item, INGREDIENTS) for item in names)


SETTINGS: dict[str, Callable[[str, Any], Any]] = {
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
}


def read_settings(method: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the method's defaults, overridden by the settings in `given` that are not None."""
    settings = dict(METHODS[one_of("method", method, METHODS)].defaults)
    for name, value in given.items():
        if value is None:
            continue
        if name not in settings:
            takers = ", ".join(key for key, other in METHODS.items() if name in other.defaults)
            raise InputError(f"{name} is a setting of {takers}, not of method {method!r}")
        settings[name] = SETTINGS[name](name, value)
    return settings


def require_support(method: str, features: Feature) -> None:
    """Raise an InputError if the method cannot fit these features, naming those that can."""
    if reason := why_not(METHODS[method].refusals, features):
        takers = [name for name, other in METHODS.items() if not why_not(other.refusals, features)]
        if takers:
            reason += f": use method {' or '.join(map(repr, takers))}"
        raise InputError(reason)
