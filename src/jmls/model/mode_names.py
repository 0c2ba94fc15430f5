"""The names of a model's modes, and how text refers to a mode."""

from typing import Any

from jmls.data.frames import Labels
from jmls.data.modes import is_word
from jmls.model.fields import ModelFields
from jmls.model.validation import checked_names
from jmls.support.errors import InputError


def checked_mode_names(names: Any, n_modes: int) -> Labels:
    """Return a model's `mode_names`, with "" for a mode without one, or None if none has one."""
    listed = tuple(name.strip() for name in checked_names("mode_names", names, n_modes) or ())
    words = [name for name in listed if name]
    for word in words:
        if not is_word(word):
            raise InputError(
                f"mode_names has {word!r}, which would be taken for a mode's number: "
                f"put a word before it, as in 'level {word}'"
            )
        if words.count(word) > 1:
            raise InputError(f"mode_names has {word!r} twice: give each mode a name of its own")
    return listed if words else None


def mode_label(model: ModelFields, mode: int) -> str:
    """Return what follows the word "mode" in a text: "1", or with a name "1 (rest)"."""
    name = model.mode_names[mode] if model.mode_names else ""
    return f"{mode} ({name})" if name else str(mode)
