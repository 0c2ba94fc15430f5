"""What the schema cannot refuse: settings that change nothing, or that do not go together."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from jmls.estimation.methods import INGREDIENTS
from jmls.model.features import Feature
from jmls.studies.plan.own_systems import refuse_methods
from jmls.studies.plan.scenario import DEFAULTS, SIZES, unused_keys
from jmls.studies.plan.schema import ConfigError, unknown
from jmls.studies.plan.sizes import sized
from jmls.studies.plan.study import CPU_SECONDS, DATA, FROM_TRUTH, LIMIT, Study

_MOST_CELLS, _MOST_RUNS = 10_000, 10_000_000


def check_effects(
    where: str, own: Mapping[str, Any], study: Study, takes: Mapping[str, Sequence[str]]
) -> None:
    """Refuse a setting that would change nothing. `own` is the study's entry in the config."""
    settings = study.settings
    cases = {f"cases.{case}.": keys for case, keys in settings["cases"].items()}
    unused = study.unused_keys
    is_timed = [arm.cpu_seconds is not None for arm in study.arms]
    is_counted = any("n_iterations" in arm.settings for arm in study.arms)
    for prefix, keys in {"": own, "vary.": settings["vary"], **cases}.items():
        for key, value in keys.items():
            owners = [method for method in takes if key in takes[method]]
            if owners and not set(owners) & set(study.methods):
                raise ConfigError(
                    f"{where}.{prefix}{key} is a setting of {', '.join(owners)} only, "
                    f"but the study's methods are {', '.join(study.methods)}"
                )
            if prefix in cases and key in settings["vary"]:
                raise ConfigError(f"{where}.{prefix}{key} is under vary too; remove one of the two")
            if key == CPU_SECONDS and value and not any(is_timed) and key not in takes:
                raise ConfigError(
                    f"{where}.{prefix}{key} is a budget for methods that run n_iterations and for "
                    f"your own, but the study's methods are {', '.join(study.methods)}"
                )
            if key == "n_iterations" and any(is_timed) and not is_counted:
                raise ConfigError(
                    f"{where}.{prefix}{key} has no effect, as cpu_seconds takes its place"
                )
            if key in unused and own.get(DATA) and study.is_measured and value != DEFAULTS[key]:
                raise ConfigError(
                    f"{where}.{prefix}{key} is a setting of simulations, but the study has data"
                )
            if key in unused and own.get("system"):
                held = sized(study.arms[0])[key] if key in SIZES else DEFAULTS[key]
                if value != held and not study.is_measured:
                    raise ConfigError(
                        f"{where}.{prefix}{key} is a setting of random systems, "
                        f"but the study's system is {own['system']}"
                    )


def check_measured(where: str, own: Mapping[str, Any], study: Study) -> None:
    """Refuse what needs a true model, if the data come from files."""
    if len({arm.is_measured for arm in study.arms}) > 1:
        raise ConfigError(f"{where}.data must be given for all cells of the study, or for none")
    if not study.is_measured:
        return
    needs = [method for method in own.get("methods", ()) if method == LIMIT]
    needs += [arm.method for arm in study.arms if arm.method == FROM_TRUTH]
    needs += ["coverage" for arm in study.arms if arm.settings.get("coverage") and not arm.is_own]
    if needs:
        raise ConfigError(
            f"{where} has {needs[0]}, which needs a true model, but its data have none"
        )


def check_ingredients(study: Study) -> None:
    """Refuse a name under `without` that the search does not know."""
    for name in (name for arm in study.arms for name in arm.settings.get("without", ())):
        if name not in INGREDIENTS:
            raise unknown(f"studies.{study.name}.without", name, INGREDIENTS)


def check_size(where: str, study: Study) -> None:
    """Refuse a grid that could not even be planned."""
    n_cells = math.prod(map(len, study.varied.values()))
    if n_cells > _MOST_CELLS or n_cells * len(study.seeds) > _MOST_RUNS:
        raise ConfigError(
            f"{where}.vary and its cases give {n_cells:,} cells of {len(study.seeds):,} seeds, but "
            f"the limits are {_MOST_CELLS:,} cells and {_MOST_RUNS:,} runs in all"
        )


def check_scenarios(where: str, study: Study) -> None:
    """Refuse random systems that cannot be drawn, or that one of the methods cannot fit."""
    for scenario in {arm.scenario_key: arm.scenario for arm in study.arms}.values():
        if not unused_keys(scenario):
            _check_random_system(where, scenario, study.methods)
    n_runs = study.settings["runs_per_system"]
    if set(Counter(seed // n_runs for seed in study.seeds).values()) != {n_runs}:
        raise ConfigError(
            f"{where}.seeds must hold all {n_runs} runs of each system: seeds 0 to {n_runs - 1} "
            f"are the first, so a count and first_seed must be multiples of {n_runs}"
        )


def _check_random_system(where: str, scenario: Mapping[str, Any], methods: Sequence[str]) -> None:
    if scenario["autoregressive"] and scenario["n_states"]:
        raise ConfigError(
            f"{where}.n_states is {scenario['n_states']}, but must be 0 with autoregressive: true"
        )
    if scenario["rare_mode_share"] is not None and scenario["n_modes"] == 1:
        raise ConfigError(f"{where}.rare_mode_share must be null where n_modes is 1")
    n_states, switch_on = scenario["n_states"], scenario["switch_on"]
    needs = {
        "companion": (n_states and scenario["n_outputs"] == 1, "a state and one output"),
        "feedback": (
            n_states and scenario["n_inputs"] and not switch_on,
            "a state, an input and no switch_on",
        ),
        "switch_on": (
            scenario["n_modes"] > 1
            and not scenario["autoregressive"]
            and (n_states or switch_on != "state"),
            "several modes, no autoregressive and, to follow the state, a state",
        ),
    }
    for key, (is_met, need) in needs.items():
        if scenario[key] and not is_met:
            raise ConfigError(f"{where}.{key} needs {need}")
    features = Feature.where(
        state=n_states,
        state_gate=switch_on == "state",
        singular_q=scenario["companion"] and n_states > 1,
        hidden_modes=scenario["n_modes"] > 1,
    )
    refuse_methods(where, methods, features, "these systems")
