"""The arguments of `fit` and the start that a built-in method gets in one run."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, cast

from jmls.data.sequences import Data
from jmls.evaluation.baseline import Baselines
from jmls.fitting.fit import read_arguments
from jmls.model.derived import replicated
from jmls.model.model import Model
from jmls.model.structure import model_at
from jmls.studies.jobs.measured import MeasuredInstance
from jmls.studies.jobs.random_models import perturb, transition_matrix
from jmls.studies.jobs.systems import Instance, stream
from jmls.studies.plan.own_code import load_structure
from jmls.studies.plan.study import FIT, METHODS, STOCK, STRUCTURE

_OF_LINEAR_MODEL = ("n_states", "lags", "delay", "offsets")
# A structure has its own sizes, constraints and start.
_BESIDE_A_STRUCTURE = ("y", "u", "covariates", "modes", "method", "seed", "n_jobs")


def fit_seed(seed: int) -> int:
    """Return the seed that every method gets in run `seed`."""
    return int(stream(seed, "fit").integers(2**32))


def fit_arguments(
    problem: Instance | MeasuredInstance, method: str, settings: Mapping[str, Any], seed: int
) -> dict[str, Any]:
    """Return the arguments of `fit`. Settings under the key `fit` override the study's own.

    `init` is None where finding the start would itself take a fit: see `start_of`.
    """
    entry, further = METHODS[method], settings.get(FIT, {})
    told: dict[str, Any] = {"method": entry.method, "seed": fit_seed(seed)}
    told |= {"n_jobs": 1} if entry.method == "auto" else {}
    if isinstance(problem, MeasuredInstance):
        told |= {"y": problem.fitted} | _sizes(problem.scenario)
        told["init"] = problem.start if entry.init else None
    else:
        told |= problem.data | problem.kind | _sizes(problem.truth)
        told["init"] = entry.init and getattr(problem, entry.init)
        told["modes"] = problem.as_trials(problem.modes) if entry.knows_modes else None
    if further.get("lags") or further.get("n_states") == 0:
        told |= {"n_states": 0, "fixed": {}}  # a D of zero would leave such a model no response
    elif further.get("n_states"):
        told["lags"] = 0
    if further.get(STRUCTURE) is not None:
        told = {key: value for key, value in told.items() if key in _BESIDE_A_STRUCTURE}
        further = further | {STRUCTURE: load_structure(further[STRUCTURE])}
    own = {key: value for key, value in settings.items() if key not in (FIT, STOCK, "coverage")}
    arguments = told | own | further
    if isinstance(further.get("fixed"), Mapping):
        arguments["fixed"] = told.get("fixed", {}) | further["fixed"]
    return arguments


def start_of(
    problem: Instance | MeasuredInstance, seed: int, arguments: Mapping[str, Any] | None = None
) -> Model:
    """Return the model from which the methods of a run start.

    For measured data, unless a function gives the start, each mode is the linear model of those
    data, with random factors on its gains and noises. The `arguments` of `fit` may give it other
    sizes than the scenario's.
    """
    if arguments and (structure := arguments.get(STRUCTURE)):
        return model_at(structure, structure.start)
    if isinstance(problem, Instance) or problem.start is not None:
        return cast(Model, problem.start)
    scenario = problem.scenario
    given = _sizes(scenario) | dict(arguments or {})
    linear = _linear_model(problem.fitted, **{k: given[k] for k in _OF_LINEAR_MODEL if k in given})
    alike = replicated(linear, transition_matrix(given["n_modes"], scenario.persistence, None))
    drawn = perturb(alike, scenario.start_spread, stream(seed, "start"))
    return alike.replace(B=drawn.B, Q=drawn.Q, R=drawn.R)


@lru_cache(maxsize=1)
def _linear_model(data: Data, **arguments: Any) -> Model:
    specification, _ = read_arguments(data.without_modes(), n_modes=1, n_jobs=1, **arguments)
    return Baselines(data).of(specification).model


def _sizes(owner: Any) -> dict[str, int]:
    return {"n_modes": owner.n_modes, "n_states": owner.n_states}
