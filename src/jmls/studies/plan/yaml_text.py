"""Refusing a config file that YAML would read as something other than what was typed."""

from collections.abc import Iterator
from pathlib import Path

import yaml

from jmls.studies.plan.schema import ConfigError

# The keys under `data` whose values are the names of columns or of a sequence.
_NAMING_KEYS = {"inputs", "outputs", "covariates", "time", "sequence", "known_modes"}
_NAMING_KEYS |= {"holdout_sequence"}
_NUMBER_TAGS = ("tag:yaml.org,2002:int", "tag:yaml.org,2002:float")
_CONVERTED_TAGS = (*_NUMBER_TAGS, "tag:yaml.org,2002:bool")


def require_as_typed(path: Path) -> None:
    """Raise a ConfigError for a repeated key, or for a name or a number that YAML would change."""
    if not path.is_file():  # a pipe can be read only once
        return
    try:
        root = yaml.compose(path.read_bytes(), yaml.SafeLoader)
    except yaml.YAMLError:  # Snakemake has read it, so it is JSON that is not YAML
        return
    if fault := next(_faults(root, (), set()), None):
        raise ConfigError(f"{path}, {fault}")


def _faults(node: yaml.Node | None, keys: tuple[str, ...], seen: set[int]) -> Iterator[str]:
    """Yield the faults at and below a node. `keys` is the path of keys that leads to it."""
    if isinstance(node, yaml.ScalarNode):
        is_name = len(keys) > 1 and keys[-2] == "data" and keys[-1] in _NAMING_KEYS
        yield from _misreading(node, is_name=is_name)
    elif node is not None and id(node) not in seen:  # an alias leads to a node again
        seen.add(id(node))
        if isinstance(node, yaml.SequenceNode):
            for item in node.value:
                yield from _faults(item, keys, seen)
        else:
            yield from _faults_of_mapping(node, keys, seen)


def _faults_of_mapping(node: yaml.Node, keys: tuple[str, ...], seen: set[int]) -> Iterator[str]:
    lines: dict[str, int] = {}
    for key, value in node.value:
        name, line = str(key.value), key.start_mark.line + 1
        if name in lines and name != "<<":
            yield (
                f"line {line}: the key {name} stands in line {lines[name]} too, and YAML would "
                "keep only the last. Join the two"
            )
        lines[name] = line
        if isinstance(key, yaml.ScalarNode):
            yield from _misreading(key, is_name=True)
        yield from _faults(value, (*keys, name), seen)


def _misreading(node: yaml.ScalarNode, *, is_name: bool) -> Iterator[str]:
    """Yield a fault if a name would not keep its spelling, or a number is not decimal."""
    if node.tag not in _CONVERTED_TAGS:
        return
    value = yaml.SafeLoader("").construct_object(node)
    where = f"line {node.start_mark.line + 1}: YAML reads {node.value} as {value}"
    if is_name and str(value) != node.value:
        yield f'{where}. Put it in quotes: "{node.value}"'
    elif node.tag in _NUMBER_TAGS and _is_in_another_base(node.value, value):
        yield f"{where}. Write a plain decimal number, or put it in quotes if it is text"


def _is_in_another_base(text: str, value: float) -> bool:
    """Return whether YAML reads the number in another base, as 010 for 8 or 1:30 for 90."""
    return ":" in text or (text.isdigit() and int(text) != value)
