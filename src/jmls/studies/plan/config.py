"""From the shipped config and a user's changes to studies with every setting resolved."""

import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jmls.studies.plan.conditions import ROBUSTNESS, SHIPPED_CONDITION, Condition
from jmls.studies.plan.functions import check_function, study_rules, taken_keys, with_methods
from jmls.studies.plan.many_particles import with_many_particles
from jmls.studies.plan.places import is_function
from jmls.studies.plan.refusals import (
    check_effects,
    check_ingredients,
    check_measured,
    check_scenarios,
    check_size,
)
from jmls.studies.plan.schema import ConfigError, checked, unknown
from jmls.studies.plan.sizes import sized
from jmls.studies.plan.study import (
    AUTO,
    CPU_SECONDS,
    DATA,
    FREE_KEYS,
    FUNCTION,
    LIMIT,
    METHODS,
    METRICS,
    PAPER_METHODS,
    SCENARIO_KEYS,
    Study,
)

ROOT_STUDY = "example1"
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
# The studies of many systems, each with that of the figure which it repeats.
_REPEATED = {
    "comparison_repeats": "comparison_study",
    "comparison_long_runs": "comparison_study",
    "dynamics_repeats": "dynamics_study",
}
# The examples are one system each, but a study that extends them draws one for each seed.
_NOT_INHERITED = dict.fromkeys((ROOT_STUDY, "example2"), ("system_seed", "data_seed"))

Entry = dict[str, Any]


@dataclass(frozen=True)
class Config:
    """A checked config. `requested` names the studies that the user added or changed.

    Each of the `conditions` is a further entry of `papers`, whose studies are `derived`. So are
    the runs with many particles of each entry.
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
        """An entry of `papers`, if its studies can give the figures."""
        settings = self.papers[key]
        if key in self.conditions:
            self.paper("paper")
            for role in _REPEATED:
                check_scenarios(key.replace("/", "."), self.derived[settings[role]])
            return settings
        for role in (role for role in ROLES if self.studies[settings[role]].is_measured):
            raise ConfigError(f"{key}.{role} is {settings[role]}, whose data have no true model")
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
    changes, rules = _with_paths(checked(changes, schema), folders), study_rules(schema)
    entries = {name: [entry] for name, entry in base["studies"].items()}
    requested = []
    for name, entry in changes.get("studies", {}).items():
        if entry != base["studies"].get(name):
            requested.append(name)
            replaces = "extends" in entry and name != ROOT_STUDY
            entries[name] = [entry] if replaces else [*entries.get(name, []), entry]
    studies = {name: _study(name, _layers(name, entries), rules, theirs) for name in entries}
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
    """By their folders under `results`."""
    keys = {*SCENARIO_KEYS, *(key for name in PAPER_METHODS for key in METHODS[name].defaults)}
    allowed = {key: rules[key] for key in keys - {"runs_per_system", *FREE_KEYS}}
    conditions = {}
    for name, entry in entries.items():
        own: Entry = {"description": name} | {k: entry[k] for k in entry if k in Condition.OWN_KEYS}
        (settings,) = _cases(ROBUSTNESS, {name: _less(entry, own)}, allowed).values()
        conditions[f"{ROBUSTNESS}/{name}"] = Condition(settings, **own)
    descriptions = [SHIPPED_CONDITION, *(each.description for each in conditions.values())]
    for twice in (text for text in descriptions if descriptions.count(text) > 1):
        raise ConfigError(f"{ROBUSTNESS} has two conditions with the description {twice!r}")
    return conditions


def _with_paths(value: Any, folders: Sequence[Path], keys: tuple[str, ...] = ("",)) -> Any:
    """The config with each file named as from the working folder. `keys` lead to `value`."""
    if isinstance(value, dict):
        return {name: _with_paths(item, folders, (*keys, name)) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_paths(item, folders, keys) for item in value]
    if not isinstance(value, str):
        return value
    if keys[-1] in ("system", FUNCTION, METRICS) and is_function(value):
        file = value.rpartition(":")[0]
    elif keys[-1] == "system" or keys[-2:] == (DATA, "file"):
        file = value
    else:
        return value
    for folder in folders if not Path(file).exists() else ():
        if (folder / file).is_file():
            return os.path.relpath(folder / file) + value[len(file) :]
    return value


def _layers(
    name: str, entries: dict[str, list[Entry]], heirs: tuple[str, ...] = ()
) -> list[tuple[str, Entry]]:
    """The entries that make up a study, each with its study's name, from the root downwards."""
    own = [(name, entry) for entry in entries[name]]
    if name == ROOT_STUDY:
        if any("extends" in entry for entry in entries[name]):
            raise ConfigError(f"studies.{name}.extends is not allowed: all others extend {name}")
        return own
    parent = entries[name][0].get("extends", ROOT_STUDY)
    if parent not in entries:
        raise unknown(f"studies.{name}.extends", parent, set(entries) - {name})
    if parent in (*heirs, name):
        circle = " -> ".join((*heirs, name, parent))
        raise ConfigError(f"studies.{name}.extends goes in a circle: {circle}")
    return _layers(parent, entries, (*heirs, name)) + own


def _study(
    name: str, layers: list[tuple[str, Entry]], rules: Mapping[str, Any], theirs: set[str]
) -> Study:
    """`theirs` are the `FREE_KEYS` that the user's config has given another meaning."""
    defaults = {m: _less(entry.defaults, theirs) for m, entry in METHODS.items() if m != LIMIT}
    takes = {method: list(own) for method, own in defaults.items()} | _own_settings(layers, rules)
    method_keys = {key for keys in takes.values() for key in keys}
    variable = {key: rules[key] for key in {*SCENARIO_KEYS, CPU_SECONDS} - theirs | method_keys}
    del variable["runs_per_system"]
    settings: Entry = {"description": "", "cases": {}, "vary": {}}
    settings |= dict.fromkeys(_NOT_INHERITED[ROOT_STUDY])
    by_method: dict[str, Entry] = defaults | {method: {} for method in _own_settings(layers, rules)}
    not_kept = {"extends", "own_iterations", *method_keys - {CPU_SECONDS}, *takes}
    for owner, entry in layers:
        if owner != name:
            entry = _less(entry, _NOT_INHERITED.get(owner, ()))
        for key in (key for key in entry if rules[key].get("loose") and key not in method_keys):
            raise ConfigError(f"studies.{owner}.{key} is a setting of no method of this study")
        for method, chosen in by_method.items():
            chosen |= {key: entry[key] for key in takes[method] if key in entry}
            chosen |= {} if method in method_keys else entry.get(method, {})
            if owner == name and method in entry.get("own_iterations", ()):
                chosen["n_iterations"] = entry["own_iterations"][method]
        cases = {case: _less(own, entry) for case, own in settings["cases"].items()}
        vary = _less(settings["vary"], entry)
        if "cases" in entry:
            cases = _cases(f"studies.{owner}.cases", entry["cases"], variable)
        if "vary" in entry:
            vary = _grid(f"studies.{owner}.vary", entry["vary"], variable)
        settings |= _less(entry, not_kept) | {"cases": cases, "vary": vary}
        if owner != name:
            settings["description"] = ""
    where = f"studies.{name}"
    varied = [*settings["vary"], *(key for case in settings["cases"].values() for key in case)]
    if DATA not in theirs and (settings.get(DATA) or DATA in varied):
        settings = _for_measured_data(settings, layers)
    methods = [method for method in settings["methods"] if method != LIMIT]
    for method in methods:
        chosen = by_method.get(method, {})
        if method not in METHODS or chosen.keys() - METHODS[method].defaults.keys():
            check_function(f"{where}.{method}", chosen, settings["vary"])
    study = Study(name, settings | {method: by_method[method] for method in methods})
    check_size(where, study)
    if unused := study.unused_keys - {"runs_per_system"}:
        study = Study(name, _less(study.settings, unused))
    check_measured(where, layers[-1][1], study)
    check_scenarios(where, study)
    check_effects(where, layers[-1][1], study, takes)
    return study


def _for_measured_data(settings: Entry, layers: list[tuple[str, Entry]]) -> Entry:
    """With defaults that need no true model."""
    is_chosen = any("methods" in entry for owner, entry in layers if owner != ROOT_STUDY)
    methods = [method for method in settings["methods"] if is_chosen and method != LIMIT]
    return settings | {
        "methods": methods or [AUTO],
        "runs_per_system": 1,
        METRICS: settings.get(METRICS) or ["held_out_log_likelihood"],
    }


def _own_settings(
    layers: list[tuple[str, Entry]], rules: Mapping[str, Any]
) -> dict[str, list[str]]:
    """Each user's method that these entries name, with the settings that it was given.

    One with a function outranks a namesake of jmls.
    """
    methods = [
        name
        for _, entry in layers
        for name in entry
        if FUNCTION in rules[name].get("properties", ())
        and (name not in METHODS or FUNCTION in entry[name])
    ]
    given = {m: [key for _, entry in layers for key in entry.get(m, ())] for m in methods}
    return {m: [key for key in dict.fromkeys(keys) if key != FUNCTION] for m, keys in given.items()}


def _less(entry: Entry, keys: Container[str]) -> Entry:
    return {key: value for key, value in entry.items() if key not in keys}


def _cases(where: str, cases: Entry, rules: Mapping[str, Any]) -> Entry:
    rule = {"properties": rules, "additionalProperties": False}
    return {case: checked(own, rule, f"{where}.{case}") for case, own in cases.items()}


def _grid(where: str, vary: Entry, rules: Mapping[str, Any]) -> Entry:
    grid = {}
    for key, values in vary.items():
        if key not in rules:
            raise unknown(f"{where}.{key}", key, rules)
        rule = {"items": rules[key], "uniqueItems": True, "description": "free of repeats"}
        grid[key] = checked(values, rule, f"{where}.{key}")
    return grid
