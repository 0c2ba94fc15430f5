"""The model file: JSON with a format version, the model's sizes and its arrays."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jmls.support.checks import real_array, whole_number
from jmls.support.files import write_atomically

FORMAT = "jmls-model"
FORMAT_VERSION = 1
_SIZES = ("n_modes", "n_states", "n_inputs", "n_outputs")


def encode(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A model's constructor arguments as a document."""
    sizes = (*fields["B"].shape, fields["R"].shape[1])
    content = {"format": FORMAT, "format_version": FORMAT_VERSION}
    content.update(zip(_SIZES, sizes, strict=True))
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            value = value.tolist()
        content[name] = list(value) if isinstance(value, tuple) else value
    return content


def decode(
    content: Any, axes: Mapping[str, Sequence[str]], labels: Sequence[str]
) -> dict[str, Any]:
    """The constructor arguments that a document holds."""
    if not isinstance(content, Mapping) or content.get("format") != FORMAT:
        raise ValueError(f'it is not a jmls model: it lacks "format": "{FORMAT}"')
    version = _count(content, "format_version", 1)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"it has format version {version}, which is newer than this jmls reads "
            f"(up to {FORMAT_VERSION}); upgrade jmls"
        )
    absent = [key for key in (*_SIZES, *axes, *labels) if content.get(key, ...) is ...]
    if absent:
        raise ValueError(f"it is damaged: it lacks {', '.join(absent)}")
    fields = {name: content[name] for name in labels}
    for name, names in axes.items():
        shape = tuple(_count(content, axis, 0) for axis in names)
        array = real_array(name, content[name])
        # Nested lists lose the axes that follow an empty one.
        if array.shape != (shape[: shape.index(0) + 1] if 0 in shape else shape):
            raise ValueError(f"it is damaged: {name} has shape {array.shape} instead of {shape}")
        fields[name] = array.reshape(shape)
    return fields


def _count(content: Mapping[str, Any], key: str, least: int) -> int:
    value = content.get(key)
    # JSON has one kind of number, and some tools write 2 as 2.0.
    is_whole = isinstance(value, float) and value.is_integer()
    return whole_number(key, int(value) if is_whole else value, least)  # type: ignore[arg-type]


def write(path: str | os.PathLike[str], content: Mapping[str, Any]) -> None:
    """Write a document with one key on each line."""
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    with write_atomically(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read(path: str | os.PathLike[str]) -> Any:
    """Read a document in any Unicode encoding."""
    try:
        return json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is damaged or is not JSON ({error})") from None
