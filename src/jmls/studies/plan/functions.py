"""The methods in a config's schema: those of jmls, and those that it defines by a function."""

import copy
import re
from collections.abc import Iterable, Mapping
from typing import Any

from jmls.studies.plan.places import function_parts
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.study import FREE_NAMES, FUNCTION, METHODS, OWN_METHOD_PATTERN

_ARGUMENTS = ("y", "u", "start", "seed", "covariates")
# A varied setting becomes a column of the tables, beside these.
_COLUMNS = re.compile(
    r"method|case|cell|arm|axis|at|mode|iteration|cpu_seconds|error|mean|sd|median|baseline"
    r"|diverged|failed|unstable|message|processor|versions|kind|level"
)
_SETTINGS_RULE = {
    "type": "object",
    "additionalProperties": False,
    "description": "a mapping of the method's settings",
}
_FUNCTION_RULE = {
    "type": "string",
    "pattern": r"^.+\.py:[^\W\d]\w*$",
    "description": 'a file and a function in it, such as "my_methods.py:fit_ridge"',
}


def study_rules(schema: Any) -> dict[str, Any]:
    """The rule of each key that a study may have."""
    return schema["properties"]["studies"]["additionalProperties"]["properties"]


def with_methods(schema: Any, configs: Iterable[Mapping[str, Any]]) -> Any:
    """The schema, with each method of jmls or of the configs, and with its settings."""
    schema, defined = copy.deepcopy(schema), {n: set(m.defaults) for n, m in METHODS.items()}
    rules = study_rules(schema)
    rules["methods"]["items"]["description"] = rules["methods"]["items"]["description"].replace(
        "jmls's methods", ", ".join(METHODS)
    )
    blocks = [
        (f"studies.{study}.{name}", str(name), block)
        for config in configs
        for study, entry in _mappings(config.get("studies"))
        for name, block in _mappings(entry)
        if name not in ("vary", "cases")
    ]
    names = {name for _, name, block in blocks if FUNCTION in block}
    shared = {key for keys in defined.values() for key in keys}
    for where, name, block in blocks:
        if name not in names:
            continue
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
    path, _ = function_parts(settings[FUNCTION])
    if not path.is_file():
        raise ConfigError(f"{where}.{FUNCTION}: there is no file {path}")
    for key in filter(_COLUMNS.fullmatch, settings.keys() & set(varied)):
        raise ConfigError(f"{where}.{key} cannot be varied, as tables have that column: rename it")


def _mappings(value: Any) -> list[tuple[Any, Mapping[Any, Any]]]:
    """The entries that are mappings. The schema refuses any that should be and are not."""
    items = value.items() if isinstance(value, Mapping) else ()
    return [(key, item) for key, item in items if isinstance(item, Mapping)]
