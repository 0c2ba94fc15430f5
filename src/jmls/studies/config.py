"""From the shipped config and a user's changes to studies with every setting resolved."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jmls.studies.schema import ConfigError, checked, unknown
from jmls.studies.study import LIMIT, PAPER_METHODS, SCENARIO_KEYS, Study

ROOT_STUDY = "example1"
_PAPERS = ("paper", "quick_paper")

Entry = dict[str, Any]


@dataclass(frozen=True)
class Config:
    """A checked config. `requested` names the studies that the user added or changed."""

    job_seconds: float
    papers: dict[str, dict[str, Any]]
    studies: dict[str, Study]
    requested: tuple[str, ...]

    def paper(self, key: str) -> dict[str, Any]:
        """The settings under `paper` or `quick_paper`, if its studies can give the figures."""
        settings = self.papers[key]
        for role, methods in (
            ("comparison_study", PAPER_METHODS),
            ("dynamics_study", ["rb-psaem"]),
        ):
            study = self.studies[settings[role]]
            if study.varied or not set(methods) <= set(study.methods):
                raise ConfigError(
                    f"{key}.{role} is {study.name}, but must be a study that varies nothing "
                    f"and has the methods {', '.join(methods)}"
                )
        if not study.settings["n_inputs"]:
            raise ConfigError(f"{key}.dynamics_study must have n_inputs of at least 1")
        if settings["bode_seed"] not in study.seeds:
            raise ConfigError(
                f"{key}.bode_seed is {settings['bode_seed']}, but must be a seed of "
                f"{study.name}, such as {study.seeds[0]}"
            )
        return settings


def resolve(shipped: Mapping[str, Any], changes: Mapping[str, Any], schema: Any) -> Config:
    """Check both configs, and apply `changes` on top of `shipped`."""
    base, changes = checked(shipped, schema), checked(changes, schema)
    rules = schema["properties"]["studies"]["additionalProperties"]["properties"]
    entries = {name: [entry] for name, entry in base["studies"].items()}
    requested = []
    for name, entry in changes.get("studies", {}).items():
        if entry != base["studies"].get(name):
            requested.append(name)
            replaces = "extends" in entry and name != ROOT_STUDY
            entries[name] = [entry] if replaces else [*entries.get(name, []), entry]
    studies = {name: _study(name, _layers(name, entries), rules) for name in entries}
    papers = {key: base[key] | changes.get(key, {}) for key in _PAPERS}
    for key, settings in papers.items():
        for role in ("comparison_study", "dynamics_study"):
            if settings[role] not in studies:
                raise unknown(f"{key}.{role}", settings[role], studies)
    return Config((base | changes)["job_seconds"], papers, studies, tuple(requested))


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


def _study(name: str, layers: list[tuple[str, Entry]], rules: Mapping[str, Any]) -> Study:
    takes = {key: rule["properties"] for key, rule in rules.items() if "properties" in rule}
    method_keys = {key for keys in takes.values() for key in keys}
    settings: Entry = {"description": "", "vary": {}}
    by_method: dict[str, Entry] = {method: {} for method in takes}
    for owner, entry in layers:
        for method, chosen in by_method.items():
            chosen |= {key: entry[key] for key in takes[method] if key in entry}
            chosen |= entry.get(method, {})
        inherited = {key: values for key, values in settings["vary"].items() if key not in entry}
        settings |= {key: entry[key] for key in entry if key not in {*method_keys, *takes}}
        if "vary" in entry:
            variable = {key: rules[key] for key in (*SCENARIO_KEYS, *method_keys)}
            settings["vary"] = _grid(f"studies.{owner}.vary", entry["vary"], variable)
        else:
            settings["vary"] = inherited
        if owner != name:
            settings["description"] = ""
    settings.pop("extends", None)
    methods = [method for method in settings["methods"] if method != LIMIT]
    for prefix, keys in (("", layers[-1][1]), ("vary.", settings["vary"])):
        for key in sorted(method_keys & set(keys)):
            owners = [method for method in takes if key in takes[method]]
            if not set(owners) & set(methods):
                raise ConfigError(
                    f"studies.{name}.{prefix}{key} is a setting of {', '.join(owners)} only, "
                    f"but the study's methods are {', '.join(settings['methods'])}"
                )
    study = Study(name, settings | {method: by_method[method] for method in methods})
    for arm in study.arms:
        _check_scenario(f"studies.{name}", arm.scenario)
    return study


def _grid(where: str, vary: Entry, rules: Mapping[str, Any]) -> Entry:
    grid = {}
    for key, values in vary.items():
        if key not in rules:
            raise unknown(f"{where}.{key}", key, rules)
        rule = {"items": rules[key], "uniqueItems": True, "description": "free of repeats"}
        grid[key] = checked(values, rule, f"{where}.{key}")
    return grid


def _check_scenario(where: str, scenario: Mapping[str, Any]) -> None:
    if scenario["autoregressive"] and scenario["n_states"]:
        raise ConfigError(
            f"{where}.n_states is {scenario['n_states']}, but must be 0 with autoregressive: true"
        )
    if scenario["rare_mode_share"] is not None and scenario["n_modes"] == 1:
        raise ConfigError(f"{where}.rare_mode_share must be null where n_modes is 1")
