"""From the shipped config and a user's changes to studies with every setting resolved."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

from jmls.studies.plan.schema import ConfigError, checked, unknown
from jmls.studies.plan.study import LIMIT, PAPER_METHODS, SCENARIO_KEYS, Study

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
    for name in requested:
        check_ingredients(studies[name])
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
    variable = {key: rules[key] for key in (*SCENARIO_KEYS, *method_keys)}
    settings: Entry = {"description": "", "cases": {}, "vary": {}}
    by_method: dict[str, Entry] = {method: {} for method in takes}
    for owner, entry in layers:
        for method, chosen in by_method.items():
            chosen |= {key: entry[key] for key in takes[method] if key in entry}
            chosen |= entry.get(method, {})
        cases = {case: _less(own, entry) for case, own in settings["cases"].items()}
        vary = _less(settings["vary"], entry)
        if "cases" in entry:
            cases = _cases(f"studies.{owner}.cases", entry["cases"], variable)
        if "vary" in entry:
            vary = _grid(f"studies.{owner}.vary", entry["vary"], variable)
        settings |= _less(entry, {"extends", *method_keys, *takes}) | {"cases": cases, "vary": vary}
        if owner != name:
            settings["description"] = ""
    _check_effects(f"studies.{name}", layers[-1][1], settings, takes)
    methods = [method for method in settings["methods"] if method != LIMIT]
    study = Study(name, settings | {method: by_method[method] for method in methods})
    for arm in study.arms:
        _check_scenario(f"studies.{name}", arm.scenario)
    return study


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


def _check_effects(where: str, own: Entry, settings: Entry, takes: Mapping[str, Entry]) -> None:
    """Refuse a setting that would change nothing."""
    cases = {f"cases.{case}.": keys for case, keys in settings["cases"].items()}
    for prefix, keys in {"": own, "vary.": settings["vary"], **cases}.items():
        for key in keys:
            owners = [method for method in takes if key in takes[method]]
            if owners and not set(owners) & set(settings["methods"]):
                raise ConfigError(
                    f"{where}.{prefix}{key} is a setting of {', '.join(owners)} only, "
                    f"but the study's methods are {', '.join(settings['methods'])}"
                )
            if prefix in cases and key in settings["vary"]:
                raise ConfigError(f"{where}.{prefix}{key} is under vary too; remove one of the two")


def check_ingredients(study: Study) -> None:
    """Refuse a name under `without` that the search does not know."""
    for name in (name for arm in study.arms for name in arm.settings.get("without", ())):
        from jmls.estimation.search.race import INGREDIENTS  # slow to import, so only if needed

        if name not in INGREDIENTS:
            raise unknown(f"studies.{study.name}.without", name, INGREDIENTS)


def _check_scenario(where: str, scenario: Mapping[str, Any]) -> None:
    if scenario["autoregressive"] and scenario["n_states"]:
        raise ConfigError(
            f"{where}.n_states is {scenario['n_states']}, but must be 0 with autoregressive: true"
        )
    if scenario["rare_mode_share"] is not None and scenario["n_modes"] == 1:
        raise ConfigError(f"{where}.rare_mode_share must be null where n_modes is 1")
