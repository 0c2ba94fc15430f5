"""Merging the shipped config with a user's changes into fully resolved studies."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jmls.studies.plan.conditions import ROBUSTNESS, SHIPPED_CONDITION, Condition
from jmls.studies.plan.functions import study_rules, taken_keys, with_methods
from jmls.studies.plan.inheritance import (
    ROOT_STUDY,
    Entry,
    checked_cases,
    layers_of,
    less,
    resolved_study,
)
from jmls.studies.plan.many_particles import with_many_particles
from jmls.studies.plan.metrics import H2_ERROR
from jmls.studies.plan.places import is_function
from jmls.studies.plan.refusals import check_ingredients, check_scenarios
from jmls.studies.plan.scenario import DRAWN_PARTS, FUNCTION, SYSTEM
from jmls.studies.plan.schema import ConfigError, checked, unknown
from jmls.studies.plan.sizes import sized
from jmls.studies.plan.study import (
    DATA,
    DEPENDS,
    FREE_KEYS,
    METHODS,
    METRICS,
    PAPER_METHODS,
    SCENARIO_KEYS,
    STRUCTURE,
    Study,
)

_PAPERS = ("paper", "quick_paper")
# The studies behind the paper's figures and claims, each with the methods that it needs.
_NEEDS = {
    "comparison_study": PAPER_METHODS,
    "comparison_repeats": PAPER_METHODS,
    "comparison_long_runs": ("rb-psaem",),
    "dynamics_study": ("rb-psaem",),
    "dynamics_repeats": ("rb-psaem",),
}
CLAIM_ROLES = tuple(_NEEDS)
ROLES = (*CLAIM_ROLES, "methods_study")
# These studies run a second time with many particles, for the verdicts on N.
PARTICLE_ROLES = ("comparison_long_runs", "dynamics_repeats")
# Each role that runs on many systems, with the role of the figure's study that it repeats.
_REPEATED = {
    "comparison_repeats": "comparison_study",
    "comparison_long_runs": "comparison_study",
    "dynamics_repeats": "dynamics_study",
}


@dataclass(frozen=True)
class Config:
    """A checked config. `requested` names the studies that the user added or changed.

    Each of the `conditions` adds an entry to `papers`. `derived` holds the studies of those
    entries, and the many-particle runs of every entry.
    """

    job_seconds: float
    papers: dict[str, dict[str, Any]]
    studies: dict[str, Study]
    requested: tuple[str, ...]
    conditions: dict[str, Condition]
    derived: dict[str, Study]

    def study(self, name: str) -> Study:
        return self.derived.get(name) or self.studies[name]

    def paper(self, key: str) -> dict[str, Any]:
        """Return an entry of `papers`, or raise if its studies cannot give the figures."""
        settings = self.papers[key]
        if key in self.conditions:
            self.paper("paper")
            for role in _REPEATED:
                check_scenarios(key.replace("/", "."), self.derived[settings[role]])
            return settings
        for role in ROLES:
            if H2_ERROR not in self.studies[settings[role]].metrics:
                raise ConfigError(
                    f"{key}.{role} is {settings[role]}, which has no true model or no H2 error"
                )
        for role, methods in _NEEDS.items():
            study = self.studies[settings[role]]
            if study.varied or not set(methods) <= set(study.methods):
                raise ConfigError(
                    f"{key}.{role} is {study.name}, but must be a study that varies nothing "
                    f"and has the methods {', '.join(methods)}"
                )
        study = self.studies[settings["dynamics_study"]]
        if not sized(study.arms[0])["n_inputs"]:
            raise ConfigError(f"{key}.dynamics_study must have n_inputs of at least 1")
        if settings["bode_seed"] not in study.seeds:
            raise ConfigError(
                f"{key}.bode_seed is {settings['bode_seed']}, but must be a seed of "
                f"{study.name}, such as {study.seeds[0]}"
            )
        return settings


def resolve(
    shipped: Mapping[str, Any],
    changes: Mapping[str, Any],
    schema: Any,
    folders: Sequence[Path] = (),
) -> Config:
    """Check both configs, and apply `changes` on top of `shipped`.

    A file that `changes` names is looked for in the working folder, and then in `folders`.
    """
    base, theirs = checked(shipped, with_methods(schema, [shipped])), taken_keys([changes])
    base["studies"] = {name: own for name, own in base["studies"].items() if theirs.isdisjoint(own)}
    schema = with_methods(schema, [base, changes])
    changes, rules = _with_paths(checked(changes, schema), folders, theirs), study_rules(schema)
    entries = {name: [entry] for name, entry in base["studies"].items()}
    requested = []
    for name, entry in changes.get("studies", {}).items():
        if entry != base["studies"].get(name):
            requested.append(name)
            replaces = "extends" in entry and name != ROOT_STUDY
            entries[name] = [entry] if replaces else [*entries.get(name, []), entry]
    studies = {
        name: resolved_study(name, layers_of(name, entries), rules, theirs) for name in entries
    }
    for name in requested:
        check_ingredients(studies[name])
    papers = {key: base[key] | changes.get(key, {}) for key in _PAPERS}
    for key, settings in papers.items():
        for repeats, study in _REPEATED.items():
            # The shipped repeats say nothing about another study.
            if settings[study] != base[key][study] and repeats not in changes[key]:
                settings[repeats] = settings[study]
        for role in ROLES:
            if settings[role] not in studies:
                raise unknown(f"{key}.{role}", settings[role], studies)
    chosen = base | changes
    # A user's study of that name keeps its folder.
    conditions = {} if ROBUSTNESS in studies else _conditions(chosen[ROBUSTNESS], rules)
    derived: dict[str, Study] = {}
    for key, condition in conditions.items():
        usual = papers["paper"]
        own = {role: condition.applied(studies[usual[role]], key) for role in _REPEATED}
        derived |= {each.name: each for each in own.values()}
        # A condition has no figures of one system, so its repeats stand in for those studies.
        own |= {_REPEATED[role]: own[role] for role in ("comparison_repeats", "dynamics_repeats")}
        papers[key] = usual | {role: each.name for role, each in own.items()}
    for name in {settings[role] for settings in papers.values() for role in PARTICLE_ROLES}:
        few = derived.get(name) or studies[name]
        if "rb-psaem" in few.methods:  # `Config.paper` refuses any other
            many = with_many_particles(few)
            derived[many.name] = many
    return Config(chosen["job_seconds"], papers, studies, tuple(requested), conditions, derived)


def _conditions(entries: Entry, rules: Mapping[str, Any]) -> dict[str, Condition]:
    """Return the checked robustness conditions, keyed by their folders under `results`."""
    keys = {*SCENARIO_KEYS, *(key for name in PAPER_METHODS for key in METHODS[name].defaults)}
    allowed = {key: rules[key] for key in keys - {"runs_per_system", *FREE_KEYS}}
    conditions = {}
    for name, entry in entries.items():
        own: Entry = {"description": name} | {k: entry[k] for k in entry if k in Condition.OWN_KEYS}
        (settings,) = checked_cases(ROBUSTNESS, {name: less(entry, own)}, allowed).values()
        conditions[f"{ROBUSTNESS}/{name}"] = Condition(settings, **own)
    descriptions = [SHIPPED_CONDITION, *(each.description for each in conditions.values())]
    if twice := [text for text in descriptions if descriptions.count(text) > 1]:
        raise ConfigError(f"{ROBUSTNESS} has two conditions with the description {twice[0]!r}")
    return conditions


def _with_paths(
    value: Any, folders: Sequence[Path], theirs: set[str], keys: tuple[str, ...] = ("",)
) -> Any:
    """Return the config with each file name rewritten to resolve from the working folder.

    `keys` is the path of keys that leads to `value`.
    """
    if isinstance(value, dict):
        return {k: _with_paths(item, folders, theirs, (*keys, k)) for k, item in value.items()}
    if isinstance(value, list):
        return [_with_paths(item, folders, theirs, keys) for item in value]
    if not isinstance(value, str) or keys[-1] in theirs:
        return value
    if keys[-1] in (*DRAWN_PARTS, FUNCTION, METRICS, STRUCTURE) and is_function(value):
        file = value.rpartition(":")[0]
    elif keys[-1] in (SYSTEM, DEPENDS) or keys[-2:] == (DATA, "file"):
        file = value
    else:
        return value
    beside = [folder / file for folder in folders if (folder / file).exists()]
    if beside and not Path(file).exists():
        return os.path.relpath(beside[0]) + value[len(file) :]
    return value
