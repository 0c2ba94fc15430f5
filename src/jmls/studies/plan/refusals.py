"""Config checks beyond the schema, for settings that have no effect or that conflict."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from jmls.estimation.methods import INGREDIENTS
from jmls.model.features import Feature
from jmls.studies.plan.metrics import H2_ERROR, H2_KEY
from jmls.studies.plan.own_systems import refuse_methods
from jmls.studies.plan.scenario import (
    DEFAULTS,
    INPUT,
    REPLACED_KEYS,
    SIZES,
    START,
    SYSTEM,
    OwnFunction,
    functions_of,
)
from jmls.studies.plan.schema import ConfigError, unknown
from jmls.studies.plan.sizes import sized
from jmls.studies.plan.study import CPU_SECONDS, DATA, FROM_TRUTH, LABELS, LIMIT, Arm, Study

_MOST_CELLS, _MOST_RUNS = 10_000, 10_000_000


def check_effects(
    where: str,
    own: Mapping[str, Any],
    study: Study,
    takes: Mapping[str, Sequence[str]],
    rules: Mapping[str, Any],
) -> None:
    """Refuse a setting that would change nothing. `own` is the study's entry in the config."""
    settings = study.settings
    cases = {f"cases.{case}.": keys for case, keys in settings["cases"].items()}
    unused, listed = study.unused_keys, ", ".join(study.methods)
    is_timed = any(arm.cpu_seconds is not None for arm in study.arms)
    is_counted = any("n_iterations" in arm.settings for arm in study.arms)
    functions = [each for arm in study.arms for each in functions_of(arm.scenario).values()]
    of_functions = {key for function in functions for key in function.settings}
    for prefix, keys in {"": own, "vary.": settings["vary"], **cases}.items():
        for key, value in keys.items():
            place = f"{where}.{prefix}{key}"
            if prefix in cases and key in settings["vary"]:
                raise ConfigError(f"{place} is under vary too; remove one of the two")
            if key in of_functions:
                continue
            owners = [method for method in takes if key in takes[method]]
            if owners and not set(owners) & set(study.methods):
                raise ConfigError(
                    f"{place} is a setting of {', '.join(owners)} only, "
                    f"but the study's methods are {listed}"
                )
            if rules[key].get("loose") and not owners:
                raise ConfigError(f"{place} is a setting of a function that the study does not use")
            if key == CPU_SECONDS and value and not is_timed and key not in takes:
                raise ConfigError(
                    f"{place} is a budget for methods that run n_iterations and for "
                    f"your own, but the study's methods are {listed}"
                )
            if key == "n_iterations" and is_timed and not is_counted:
                raise ConfigError(f"{place} has no effect, as cpu_seconds takes its place")
            if key in unused:
                _refuse_replaced(place, key, value, own, study.arms[0])


def _refuse_replaced(place: str, key: str, value: Any, own: Mapping[str, Any], arm: Arm) -> None:
    """Refuse a setting that the entry's own data, system, input or start makes irrelevant."""
    if value == DEFAULTS[key] and key not in SIZES:
        return
    for part in (INPUT, START):
        if key in REPLACED_KEYS[part] and own.get(part):
            raise ConfigError(f"{place} has no effect, as a function gives the study's {part}")
    if arm.is_measured and own.get(DATA) and value != DEFAULTS[key]:
        raise ConfigError(f"{place} is a setting of simulations, but the study has data")
    is_replaced = arm.scenario[SYSTEM] and key in (*REPLACED_KEYS[SYSTEM], "system_seed")
    if is_replaced and own.get(SYSTEM) and (key not in SIZES or value != sized(arm)[key]):
        raise ConfigError(
            f"{place} is a setting of random systems, "
            f"but the study's system is {OwnFunction.of(arm.scenario[SYSTEM]).name}"
        )


def check_measured(where: str, own: Mapping[str, Any], study: Study) -> None:
    """Refuse settings that need a true model or an H2 error in a study that has none."""
    kinds = {arm.is_measured for arm in study.arms}
    if len(kinds) > 1:
        raise ConfigError(f"{where}.data must be given for all cells of the study, or for none")
    stock = [arm for arm in study.arms if not arm.is_own]
    needs = [method for method in own.get("methods", ()) if method == LIMIT]
    needs += [arm.method for arm in stock if arm.stock_method == FROM_TRUTH]
    needs += ["coverage" for arm in stock if arm.settings.get("coverage")]
    needs += [H2_KEY for metric in study.metrics if metric == H2_ERROR]
    if needs and kinds == {True}:
        raise ConfigError(
            f"{where} has {needs[0]}, which needs a true model, but its data have none"
        )
    if not study.arms[0].has_h2_error and (need := {LIMIT, H2_KEY}.intersection(needs)):
        raise ConfigError(f"{where} lists {min(need)}, but has {H2_KEY}: false")


def check_labels(where: str, own: Mapping[str, str], study: Study) -> None:
    """Refuse a label in the study's own entry that names nothing or is used twice."""
    values = {str(value) for cell in study.cells for value in cell.columns.values()}
    known = {*study.cells[0].arms, *study.varied, *study.columns, *values, H2_KEY}
    known |= {metric.name for metric in study.metrics}
    if key := next((key for key in own if key not in known), None):
        raise unknown(f"{where}.{LABELS}.{key}", key, known)
    for label, count in Counter(own.values()).items():
        if count > 1:
            raise ConfigError(f"{where}.{LABELS} gives the label {label!r} to two things")


def check_ingredients(study: Study) -> None:
    """Refuse a name under `without` that the search does not know."""
    for name in (name for arm in study.arms for name in arm.settings.get("without", ())):
        if name not in INGREDIENTS:
            raise unknown(f"studies.{study.name}.without", name, INGREDIENTS)


def check_size(where: str, study: Study) -> None:
    """Refuse a grid that has too many cells or runs to be planned."""
    n_cells = math.prod(map(len, study.varied.values()))
    if n_cells > _MOST_CELLS or n_cells * len(study.seeds) > _MOST_RUNS:
        raise ConfigError(
            f"{where}.vary and its cases give {n_cells:,} cells of {len(study.seeds):,} seeds, but "
            f"the limits are {_MOST_CELLS:,} cells and {_MOST_RUNS:,} runs in all"
        )


def check_scenarios(where: str, study: Study) -> None:
    """Refuse random systems that cannot be drawn, or that one of the methods cannot fit."""
    for arm in {arm.scenario_key: arm for arm in study.arms}.values():
        if arm.scenario[SYSTEM] is None and not arm.is_measured:
            _check_random_system(where, arm.scenario, study)
    n_runs = study.settings["runs_per_system"]
    if set(Counter(seed // n_runs for seed in study.seeds).values()) != {n_runs}:
        raise ConfigError(
            f"{where}.seeds must hold all {n_runs} runs of each system: seeds 0 to {n_runs - 1} "
            f"are the first, so a count and first_seed must be multiples of {n_runs}"
        )


def _check_random_system(where: str, scenario: Mapping[str, Any], study: Study) -> None:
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
    refuse_methods(where, study, features, "these systems")
