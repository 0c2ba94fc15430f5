"""Resolving a study's settings from its entry and from the entries that it extends."""

from collections.abc import Container, Mapping
from typing import Any

from jmls.studies.plan.functions import check_function, drawing_settings
from jmls.studies.plan.metrics import H2_KEY
from jmls.studies.plan.refusals import (
    check_effects,
    check_labels,
    check_measured,
    check_scenarios,
    check_size,
)
from jmls.studies.plan.scenario import DRAWN_PARTS, FUNCTION, names_a_function
from jmls.studies.plan.schema import ConfigError, checked, unknown
from jmls.studies.plan.study import (
    AUTO,
    CPU_SECONDS,
    DATA,
    LABELS,
    LIMIT,
    METHODS,
    METRICS,
    SCENARIO_KEYS,
    STOCK,
    Study,
)

ROOT_STUDY = "example1"
# The examples are one system each, but a study that extends them draws one for each seed.
_NOT_INHERITED = dict.fromkeys((ROOT_STUDY, "example2"), ("system_seed", "data_seed"))

Entry = dict[str, Any]
Layers = list[tuple[str, Entry]]  # entries, each with its study's name, from the root downwards


def layers_of(name: str, entries: dict[str, list[Entry]], heirs: tuple[str, ...] = ()) -> Layers:
    """Return the entries that make up a study."""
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
    return layers_of(parent, entries, (*heirs, name)) + own


def resolved_study(name: str, layers: Layers, rules: Mapping[str, Any], theirs: set[str]) -> Study:
    """Return the resolved and checked study.

    `theirs` holds the `FREE_KEYS` that the user's config uses for its own purposes.
    """
    where, own_entry = f"studies.{name}", layers[-1][1]
    by_method = _method_settings(name, layers, rules, theirs)
    takes = {
        method: [key for key in own if key != (FUNCTION if FUNCTION in own else STOCK)]
        for method, own in by_method.items()
    }
    settings = _study_settings(name, layers, rules, theirs, takes)
    varied = [*settings["vary"], *(key for case in settings["cases"].values() for key in case)]
    if DATA not in theirs and (settings.get(DATA) or DATA in varied):
        settings = _for_measured_data(settings, layers)
    elif H2_KEY not in theirs and not settings.get(H2_KEY, True):
        settings = _without_h2_error(settings)
    methods = [method for method in settings["methods"] if method != LIMIT]
    for method in methods:
        chosen = by_method.get(method, {})
        stock = METHODS.get(str(chosen.get(STOCK, method)))
        if stock is None or chosen.keys() - {STOCK, *stock.defaults}:
            check_function(f"{where}.{method}", chosen, settings["vary"])
    for part in DRAWN_PARTS.keys() - theirs:
        for setting in drawing_settings(settings, part):
            if isinstance(setting, dict):
                check_function(f"{where}.{part}", setting, settings["vary"])
    study = Study(name, settings | {method: by_method[method] for method in methods})
    check_size(where, study)
    if unused := study.unused_keys - {"runs_per_system"}:
        study = Study(name, less(study.settings, unused))
    check_measured(where, own_entry, study)
    check_scenarios(where, study)
    check_effects(where, less(own_entry, theirs & by_method.keys()), study, takes, rules)
    if LABELS not in theirs:
        check_labels(where, own_entry.get(LABELS, {}), study)
    return study


def _method_settings(
    name: str, layers: Layers, rules: Mapping[str, Any], theirs: set[str]
) -> dict[str, Entry]:
    """Return the settings of each built-in method, and of each that the layers define.

    A built-in method under a name of the user's has that method's settings, except where its own
    entry overrides them.
    """
    defaults = {m: less(entry.defaults, theirs) for m, entry in METHODS.items() if m != LIMIT}
    defined = _defined_methods(layers, rules)
    by_method = {method: dict(own) for method, own in defaults.items()}
    stock_of = {}
    for method, given in defined.items():
        by_method[method] = dict(given)
        if STOCK in given and FUNCTION not in given:
            stock_of[method] = _stock_method(f"studies.{name}.{method}", given, defaults)
            by_method[method] = {STOCK: stock_of[method]} | defaults[stock_of[method]]
    setting_names = {key for own in by_method.values() for key in own}
    for method, chosen in by_method.items():
        stock = stock_of.get(method)
        # The entries under these two names hold the method's settings, unless the name is itself a
        # setting of a user's method.
        inherited = stock if stock not in {*defined, *setting_names} else None
        block = method if method not in setting_names else None
        for owner, entry in layers:
            shared = less(entry, {FUNCTION, STOCK} if stock else {FUNCTION})
            chosen |= {key: shared[key] for key in chosen if key in shared}
            if inherited:
                chosen |= less(entry.get(inherited, {}), defined[method])
            if block:
                chosen |= entry.get(block, {})
            if owner == name and method in entry.get("own_iterations", ()):
                chosen["n_iterations"] = entry["own_iterations"][method]
    return by_method


def _defined_methods(layers: Layers, rules: Mapping[str, Any]) -> dict[str, Entry]:
    """Return each method that the layers define, with all settings given under its name.

    A method with a function replaces a built-in method of the same name.
    """
    names = [
        name
        for _, entry in layers
        for name in entry
        if rules[name].get("is_defined_method") and (name not in METHODS or FUNCTION in entry[name])
    ]
    return {
        name: {key: value for _, entry in layers for key, value in entry.get(name, {}).items()}
        for name in names
    }


def _stock_method(where: str, given: Entry, defaults: Mapping[str, Entry]) -> str:
    """Return the built-in method that an entry names, or raise if it rejects a setting."""
    stock = given[STOCK]
    if not isinstance(stock, str) or stock not in defaults:
        raise unknown(f"{where}.{STOCK}", stock, defaults)
    if key := next((key for key in given if key not in (STOCK, *defaults[stock])), None):
        raise unknown(f"{where}.{key}", key, defaults[stock])
    return stock


def _study_settings(
    name: str,
    layers: Layers,
    rules: Mapping[str, Any],
    theirs: set[str],
    takes: Mapping[str, list[str]],
) -> Entry:
    """Return the settings that belong to no method. `takes` lists each method's keys."""
    parts = [part for part in DRAWN_PARTS if part not in theirs]
    method_keys = {key for keys in takes.values() for key in keys}
    function_keys = {
        key
        for _, entry in layers
        for part in parts
        for setting in drawing_settings(entry, part)
        if isinstance(setting, dict)
        for key in setting.keys() - {FUNCTION}
    }
    own_keys = method_keys | function_keys
    variable = {key: rules[key] for key in {*SCENARIO_KEYS, CPU_SECONDS} - theirs | own_keys}
    del variable["runs_per_system"]
    settings: Entry = {"description": "", "cases": {}, "vary": {}}
    settings |= dict.fromkeys(_NOT_INHERITED[ROOT_STUDY])
    not_kept = {"extends", "own_iterations", *method_keys - {CPU_SECONDS}, *takes}
    not_kept |= function_keys - {*SCENARIO_KEYS}
    for owner, entry in layers:
        if owner != name:
            entry = less(entry, _NOT_INHERITED.get(owner, ()))
        for key in entry:
            if rules[key].get("loose") and key not in own_keys:
                raise ConfigError(
                    f"studies.{owner}.{key} is a setting of no method or function of this study"
                )
        settings = _with_function_settings(settings, parts, entry)
        cases = {case: less(own, entry) for case, own in settings["cases"].items()}
        vary = less(settings["vary"], entry)
        if "cases" in entry:
            cases = checked_cases(f"studies.{owner}.cases", entry["cases"], variable)
        if "vary" in entry:
            vary = _grid(f"studies.{owner}.vary", entry["vary"], variable)
        changes = less(entry, not_kept) | {"cases": cases, "vary": vary}
        if LABELS in changes:
            changes[LABELS] = settings.get(LABELS, {}) | changes[LABELS]
        for part in parts:
            given = changes.get(part)
            if isinstance(given, dict) and FUNCTION not in given:
                changes[part] = _inherited_function(settings.get(part)) | given
        settings |= changes
        if owner != name:
            settings["description"] = ""
    return settings


def _with_function_settings(settings: Entry, parts: list[str], entry: Entry) -> Entry:
    """Return the settings with the entry's values passed on to inherited functions.

    These are the functions under `system`, `input` and `start`. Each gets only the keys that it
    already has.
    """

    def changed(key: str, value: Any) -> Any:
        if key not in parts or not isinstance(value, dict):
            return value
        return value | {name: entry[name] for name in value if name in entry}

    def each_changed(own: Entry) -> Entry:
        return {key: changed(key, value) for key, value in own.items()}

    return each_changed(settings) | {
        "cases": {case: each_changed(own) for case, own in settings["cases"].items()},
        "vary": {key: [changed(key, v) for v in own] for key, own in settings["vary"].items()},
    }


def _inherited_function(setting: Any) -> Entry:
    """Return a function setting as a mapping, or an empty one if it names no function."""
    if isinstance(setting, dict):
        return setting
    return {FUNCTION: setting} if names_a_function(setting) else {}


def _for_measured_data(settings: Entry, layers: Layers) -> Entry:
    """Return the settings with defaults that need no true model."""
    is_chosen = any("methods" in entry for owner, entry in layers if owner != ROOT_STUDY)
    methods = [method for method in settings["methods"] if is_chosen and method != LIMIT]
    return _without_h2_error(settings | {"methods": methods, "runs_per_system": 1})


def _without_h2_error(settings: Entry) -> Entry:
    """Return the settings without the limit, and with some metric by which to judge the fits."""
    return settings | {
        "methods": [method for method in settings["methods"] if method != LIMIT] or [AUTO],
        METRICS: settings.get(METRICS) or ["held_out_log_likelihood"],
    }


def less(entry: Entry, keys: Container[str]) -> Entry:
    """Return the entry without these keys."""
    return {key: value for key, value in entry.items() if key not in keys}


def checked_cases(where: str, cases: Entry, rules: Mapping[str, Any]) -> Entry:
    """Return named sets of settings, each of which has been checked against its rule."""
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
