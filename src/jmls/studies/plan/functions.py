"""Extending the config schema with the methods and settings that a config itself defines."""

import copy
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jmls.studies.plan.places import FUNCTION_PATTERN, function_parts
from jmls.studies.plan.scenario import DRAWN_PARTS, FUNCTION, INPUT, REPLACED_KEYS, START, SYSTEM
from jmls.studies.plan.schema import ConfigError
from jmls.studies.plan.study import (
    CPU_SECONDS,
    FREE_KEYS,
    FREE_NAMES,
    LIMIT,
    METHODS,
    OWN_METHOD_PATTERN,
    STOCK,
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
_LOOSE_RULE = {"loose": True}  # for a setting of the user's, whose type is not known
_FUNCTION_RULE = {
    "type": "string",
    "pattern": FUNCTION_PATTERN,
    "description": 'a file and a function in it, such as "my_methods.py:fit_ridge"',
}


class _Block(NamedTuple):
    """A mapping in a study's entry, with its location in the config and its key.

    It is unrelated to a block of seeds.
    """

    where: str
    name: str
    settings: Mapping[Any, Any]


def study_rules(schema: Any) -> dict[str, Any]:
    """Return the schema rule for each key that a study may have."""
    return schema["properties"]["studies"]["additionalProperties"]["properties"]


def taken_keys(configs: Sequence[Mapping[str, Any]]) -> set[str]:
    """Return the `FREE_KEYS` that the configs use to name their own methods or settings.

    A setting `cpu_seconds` keeps its meaning, and is shared as `n_iterations` is.
    """
    blocks = _function_blocks(configs)
    settings = {key for _, _, block in blocks for key in block} - {CPU_SECONDS}
    return set(FREE_KEYS) & {*settings, *(name for _, name, _ in blocks)}


def with_methods(schema: Any, configs: Sequence[Mapping[str, Any]]) -> Any:
    """Return the schema with all methods and functions of the configs, and with their settings."""
    schema, theirs = copy.deepcopy(schema), taken_keys(configs)
    defined = {name: method.defaults.keys() - theirs for name, method in METHODS.items()}
    rules = study_rules(schema)
    for key in theirs:
        del rules[key]
    rules["methods"]["items"]["description"] = rules["methods"]["items"]["description"].replace(
        "jmls's methods", ", ".join(METHODS)
    )
    blocks = _function_blocks(configs) + _stock_blocks(configs, rules)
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
    # A function's setting may share its name with a method's setting, or with a setting that the
    # function replaces.
    reserved = {*rules, *defined} - {*shared, LIMIT} | {*FREE_KEYS}
    for drawing in _drawing_blocks(configs, theirs):
        _require_free_names(drawing, reserved - {*REPLACED_KEYS[drawing.name]})
        for key in drawing.settings.keys() - {FUNCTION}:
            rules.setdefault(key, _LOOSE_RULE)
    settings = {key for keys in defined.values() for key in keys}
    for name, keys in defined.items():
        rules["methods"]["items"]["enum"].append(name)
        own = {key: rules.setdefault(key, _LOOSE_RULE) for key in sorted(keys - {FUNCTION})}
        if "n_iterations" in own and name in METHODS:
            rules["own_iterations"]["properties"][name] = own["n_iterations"]
        if keys and name not in settings:
            rules[name] = _SETTINGS_RULE | {"properties": own}
            if name in names:
                own[FUNCTION] = _FUNCTION_RULE
                rules[name]["is_defined_method"] = True
    return schema


def _require_free_names(block: _Block, reserved: set[str]) -> None:
    for key in map(str, block.settings):
        if key in reserved or key in DRAWN_PARTS[block.name] or not key.isidentifier():
            raise ConfigError(
                f"{block.where}.{key}: a function's setting needs a name that is a Python "
                "identifier, and neither a key of studies nor an argument that it gets anyway"
            )


def check_function(where: str, settings: Mapping[str, Any], varied: Iterable[str]) -> None:
    """Refuse a function whose file is not there, or whose settings the tables could not show."""
    if FUNCTION not in settings:
        raise ConfigError(f"{where}.{FUNCTION} is missing: give it, or extend a study that does")
    require_file(f"{where}.{FUNCTION}", settings[FUNCTION])
    if key := next(filter(_COLUMNS.fullmatch, settings.keys() & set(varied)), None):
        raise ConfigError(f"{where}.{key} cannot be varied, as tables have that column: rename it")


def require_file(where: str, function: str) -> None:
    if not (path := function_parts(function)[0]).is_file():
        raise ConfigError(f"{where}: there is no file {path}")


def drawing_settings(entry: Mapping[str, Any], part: str) -> list[Any]:
    """Return each value of `system`, `input` or `start` in a study: its own, and in its grid."""
    values = [entry.get(part), *(case.get(part) for _, case in _mappings(entry.get("cases")))]
    varied = vary.get(part) if isinstance(vary := entry.get("vary"), Mapping) else None
    return values + (varied if isinstance(varied, list) else [])


def _function_blocks(configs: Sequence[Mapping[str, Any]]) -> list[_Block]:
    """Return every entry of each method for which some study names a function.

    A function under `input` or `start` is a method only if some study lists that among its methods.
    """
    lists = (entry.get("methods") for _, entry in _studies(configs))
    listed = [method for methods in lists if isinstance(methods, list) for method in methods]
    drawing = {SYSTEM, *(part for part in (INPUT, START) if part not in listed)}
    names = {block.name for block in _blocks(configs) if FUNCTION in block.settings} - drawing
    return [block for block in _blocks(configs) if block.name in names]


def _stock_blocks(configs: Sequence[Mapping[str, Any]], rules: Mapping[str, Any]) -> list[_Block]:
    """Return each entry that runs a built-in method under a name that the user chose."""
    functions = _function_blocks(configs)
    others = {*rules, *METHODS, *(key for own in functions for key in (own.name, *own.settings))}
    names = {block.name for block in _blocks(configs) if STOCK in block.settings} - others
    return [block for block in _blocks(configs) if block.name in names]


def _drawing_blocks(configs: Sequence[Mapping[str, Any]], theirs: set[str]) -> Iterator[_Block]:
    """Yield each function with settings that draws a system, an input or a start."""
    for where, entry in _studies(configs):
        for part in (part for part in DRAWN_PARTS if part not in theirs):
            for setting in drawing_settings(entry, part):
                if isinstance(setting, Mapping):
                    yield _Block(f"{where}.{part}", part, setting)


def _blocks(configs: Sequence[Mapping[str, Any]]) -> Iterator[_Block]:
    for where, entry in _studies(configs):
        for name, settings in _mappings(entry):
            if name not in ("vary", "cases"):
                yield _Block(f"{where}.{name}", str(name), settings)


def _studies(configs: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, Mapping[Any, Any]]]:
    for config in configs:
        for name, entry in _mappings(config.get("studies")):
            yield f"studies.{name}", entry


def _mappings(value: Any) -> list[tuple[Any, Mapping[Any, Any]]]:
    """Return the items whose values are mappings. The schema reports wrong types later."""
    items = value.items() if isinstance(value, Mapping) else ()
    return [(key, item) for key, item in items if isinstance(item, Mapping)]
