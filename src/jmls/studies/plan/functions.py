"""The methods in a config's schema: those of jmls, and those that it defines by a function."""

import copy
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jmls.studies.plan.places import FUNCTION_PATTERN, function_parts
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.study import (
    CPU_SECONDS,
    FREE_KEYS,
    FREE_NAMES,
    FUNCTION,
    METHODS,
    OWN_METHOD_PATTERN,
)

_ARGUMENTS = ("y", "u", "start", "seed", "covariates")
# A varied setting becomes a column of the tables, beside these.
_COLUMNS = re.compile(
    r"method|case|cell|arm|axis|at|mode|iteration|error|mean|sd|median|baseline"
    r"|diverged|failed|unstable|message|processor|versions|kind|level"
)
_SETTINGS_RULE = {
    "type": "object",
    "additionalProperties": False,
    "description": "a mapping of the method's settings",
}
_FUNCTION_RULE = {
    "type": "string",
    "pattern": FUNCTION_PATTERN,
    "description": 'a file and a function in it, such as "my_methods.py:fit_ridge"',
}


def study_rules(schema: Any) -> dict[str, Any]:
    """The rule of each key that a study may have."""
    return schema["properties"]["studies"]["additionalProperties"]["properties"]


def taken_keys(configs: Sequence[Mapping[str, Any]]) -> set[str]:
    """Those of `FREE_KEYS` that the configs use for their own methods or those methods' settings.

    A setting `cpu_seconds` keeps its meaning, and is shared as `n_iterations` is.
    """
    blocks = _own_blocks(configs)
    settings = {key for _, _, block in blocks for key in block} - {CPU_SECONDS}
    return set(FREE_KEYS) & {*settings, *(name for _, name, _ in blocks)}


def with_methods(schema: Any, configs: Sequence[Mapping[str, Any]]) -> Any:
    """The schema, with each method of jmls or of the configs, and with its settings."""
    schema, theirs = copy.deepcopy(schema), taken_keys(configs)
    defined = {name: method.defaults.keys() - theirs for name, method in METHODS.items()}
    rules = study_rules(schema)
    for key in theirs:
        del rules[key]
    rules["methods"]["items"]["description"] = rules["methods"]["items"]["description"].replace(
        "jmls's methods", ", ".join(METHODS)
    )
    blocks = _own_blocks(configs)
    names = {name for _, name, _ in blocks}
    shared = {CPU_SECONDS, *(key for keys in defined.values() for key in keys)}
    for where, name, block in blocks:
        is_taken = name in rules or (name in METHODS and name not in FREE_NAMES)
        if is_taken or not re.fullmatch(OWN_METHOD_PATTERN, name):
            raise ConfigError(
                f"{where}: a method of your own needs a name that jmls does not use, "
                "made of a letter and then letters, digits, - and _"
            )
        for key in map(str, block):
            taken = key in (*_ARGUMENTS, *names) or (key in rules and key not in shared)
            if taken or not key.isidentifier():
                raise ConfigError(
                    f"{where}.{key}: a method's setting needs a name that is a Python identifier, "
                    "and neither a key of studies nor an argument that every method gets"
                )
        defined.setdefault(name, set()).update(map(str, block))
    settings = {key for keys in defined.values() for key in keys}
    for name, keys in defined.items():
        rules["methods"]["items"]["enum"].append(name)
        own = {key: rules.setdefault(key, {"loose": True}) for key in sorted(keys - {FUNCTION})}
        if "n_iterations" in own and name in METHODS:
            rules["own_iterations"]["properties"][name] = own["n_iterations"]
        if keys and name not in settings:
            function = {FUNCTION: _FUNCTION_RULE} if FUNCTION in keys else {}
            rules[name] = _SETTINGS_RULE | {"properties": own | function}
    return schema


def check_function(where: str, settings: Mapping[str, Any], varied: Iterable[str]) -> None:
    """Refuse a method whose file is not there, or whose settings the tables could not show."""
    if FUNCTION not in settings:
        raise ConfigError(f"{where}.{FUNCTION} is missing: give it, or extend a study that does")
    require_file(f"{where}.{FUNCTION}", settings[FUNCTION])
    for key in filter(_COLUMNS.fullmatch, settings.keys() & set(varied)):
        raise ConfigError(f"{where}.{key} cannot be varied, as tables have that column: rename it")


def require_file(where: str, function: str) -> None:
    if not (path := function_parts(function)[0]).is_file():
        raise ConfigError(f"{where}: there is no file {path}")


def _own_blocks(configs: Iterable[Mapping[str, Any]]) -> list[tuple[str, str, Mapping[Any, Any]]]:
    """The place, name and settings of each entry for a method that has a function somewhere."""
    blocks = [
        (f"studies.{study}.{name}", str(name), block)
        for config in configs
        for study, entry in _mappings(config.get("studies"))
        for name, block in _mappings(entry)
        if name not in ("vary", "cases")
    ]
    names = {name for _, name, block in blocks if FUNCTION in block}
    return [(where, name, block) for where, name, block in blocks if name in names]


def _mappings(value: Any) -> list[tuple[Any, Mapping[Any, Any]]]:
    """The entries that are mappings. The schema refuses any that should be and are not."""
    items = value.items() if isinstance(value, Mapping) else ()
    return [(key, item) for key, item in items if isinstance(item, Mapping)]
