"""Checking a config against its schema, with refusals that name the key and what it allows."""

import difflib
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from jmls.support.errors import InputError

_PAPER_SYMBOLS = {"T": "n_steps", "N": "n_particles", "M": "n_trajectories", "K": "n_modes"}
_WORDS = {"true": True, "false": False, "null": None}


class ConfigError(InputError):
    """The config cannot be run."""


def checked(value: Any, schema: Mapping[str, Any], where: str = "") -> Any:
    """Return `value` with its numbers in the schema's types, or raise a ConfigError."""
    from jsonschema import Draft202012Validator

    value = _typed(value, schema)
    if (error := next(Draft202012Validator(schema).iter_errors(value), None)) is not None:
        key = where + "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in error.path)
        key = key.lstrip(".")
        rule: Any = error.schema
        if error.validator == "additionalProperties":
            given: Any = error.instance
            name = next(name for name in given if name not in rule["properties"])
            raise unknown(f"{key}.{name}".lstrip("."), name, rule["properties"])
        raise ConfigError(f"{key} has {error.instance!r}, but must be {rule['description']}")
    return value


def unknown(key: str, name: object, allowed: Iterable[str]) -> ConfigError:
    """Return the error for a `name` that is not among those `allowed` at `key`."""
    names = sorted(allowed)
    close = difflib.get_close_matches(_PAPER_SYMBOLS.get(str(name), str(name)), names, n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    return ConfigError(f"{key}: {name!r} is not known here.{hint} Allowed: {', '.join(names)}")


def _typed(value: Any, schema: Mapping[str, Any]) -> Any:
    """Convert values to the schema's types, so that 1 and 1.0 are the same setting.

    Text is converted too, because YAML reads 1e-3 as text and `--config` reads all nested values as
    text.
    """
    if schema.get("loose"):
        return _guessed(value)
    if isinstance(value, Mapping):
        known, other = schema.get("properties", {}), schema.get("additionalProperties") or {}
        return {str(key): _typed(item, known.get(key, other)) for key, item in value.items()}
    if isinstance(value, list):
        return [_typed(item, schema.get("items", {})) for item in value]
    types = schema.get("type", ())
    if types == "string" and type(value) in (int, float):
        return str(value)
    if value == "null" and ("null" in types or None in schema.get("enum", ())):
        return None
    if isinstance(value, str) and value.lower() in _WORDS and types and "string" not in types:
        return _WORDS[value.lower()]
    if type(value) in (str, int, float) and ("number" in types or "integer" in types):
        with suppress(ValueError, OverflowError):
            number = float(value)
            if not math.isfinite(number):
                return str(value)  # NaN would pass every bound
            if "integer" in types and number.is_integer():
                return value if isinstance(value, int) else int(number)
            return number
    return value


def _guessed(value: Any) -> Any:
    """Convert text to a number, a boolean or None, for a setting that no schema describes."""
    if isinstance(value, Mapping):
        return {str(key): _guessed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_guessed(item) for item in value]
    if isinstance(value, str):
        if any(map(str.isdigit, value)):
            for number in (int, float):
                with suppress(ValueError):
                    return number(value)
        return _WORDS.get(value.lower(), value)
    return value
