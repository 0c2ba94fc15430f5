"""The methods that a config defines by a Python function, and their place in its schema."""

import copy
import re
from collections.abc import Iterable, Mapping
from typing import Any

from jmls.studies.plan.places import function_parts
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.study import FUNCTION, METHODS, OWN_METHOD_PATTERN

_ARGUMENTS = ("y", "u", "start", "seed", "covariates")
# A varied setting becomes a column of the tables, beside these.
_COLUMNS = re.compile(
    r"method|case|cell|arm|axis|at|mode|iteration|cpu_seconds|error|mean|sd|median|baseline"
    r"|diverged|failed|unstable|message|processor|versions|kind|level"
)
_FUNCTION_RULE = {
    "type": "string",
    "pattern": r"^.+\.py:[^\W\d]\w*$",
    "description": 'a file and a function in it, such as "my_methods.py:fit_ridge"',
}


def study_rules(schema: Any) -> dict[str, Any]:
    """The rule of each key that a study may have."""
    return schema["properties"]["studies"]["additionalProperties"]["properties"]


def with_own_methods(schema: Any, configs: Iterable[Mapping[str, Any]]) -> Any:
    """The schema, with each method that the configs define and with its settings."""
    schema, defined = copy.deepcopy(schema), dict[str, set[str]]()
    rules = study_rules(schema)
    blocks = [
        (f"studies.{study}.{name}", str(name), block)
        for config in configs
        for study, entry in _mappings(config.get("studies"))
        for name, block in _mappings(entry)
        if name not in ("vary", "cases")
    ]
    names = {name for _, name, block in blocks if FUNCTION in block}
    shared = {key for method in METHODS if method in rules for key in rules[method]["properties"]}
    for where, name, block in blocks:
        if name not in names:
            continue
        if name in rules or name in METHODS or not re.fullmatch(OWN_METHOD_PATTERN, name):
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
    for name, keys in defined.items():
        own = {key: rules.setdefault(key, {"loose": True}) for key in sorted(keys - {FUNCTION})}
        rules[name] = rules["auto"] | {"properties": own | {FUNCTION: _FUNCTION_RULE}}
        rules["methods"]["items"]["enum"].append(name)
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
