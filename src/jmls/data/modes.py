"""Known modes that are given as words, and the numbers that stand for them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jmls.data.frames import Labels, is_frame
from jmls.data.names import Names
from jmls.support.errors import InputError

UNKNOWN_MODE = -1
_NUMBER_OR_BLANK = re.compile(r"(?i)\s*([-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|nan))?\s*")


def is_word(cell: Any) -> bool:
    """Return whether `cell` can name a mode. Text that spells a number counts as that number."""
    return isinstance(cell, str) and not _NUMBER_OR_BLANK.fullmatch(cell)


def words_among(sequences: Iterable[Any]) -> Labels:
    """Return the words among the known modes of some sequences in sorted order, or None."""
    with_text = (_cells(modes) for modes in sequences if _may_hold_text(modes))
    texts = {cell for cells in with_text for cell in cells.flat if isinstance(cell, str)}
    return tuple(sorted({text.strip() for text in texts if is_word(text)})) or None


def numbered(name: str, modes: Any, words: Sequence[str]) -> Any:
    """Return one sequence's modes with each word replaced by its index in `words`."""
    import pandas as pd

    cells = _cells(modes)
    places = dict.fromkeys(("", "nan", "NaN", "-1", "-1.0"), UNKNOWN_MODE)
    places |= {word: place for place, word in enumerate(words)}
    numbers = np.full(cells.shape, UNKNOWN_MODE)
    for row in np.flatnonzero(~pd.isna(cells)).tolist():
        text = str(cells.flat[row]).strip()
        if text not in places:
            raise InputError(
                f"{name} is {text} in row {row}, but other modes are words such as {words[0]!r}: "
                "give all as words or all as numbers, with None where the mode is unknown"
            )
        numbers.flat[row] = places[text]
    return numbers


def mode_number(name: str, word: str, mode_names: Labels) -> int:
    """Return the number of the model's mode that is called `word`."""
    if not mode_names:
        raise InputError(
            f"{name} has the word {word!r}, but the model's modes have no names: give numbers, "
            "or name the modes in their order with model.replace(mode_names=[...])"
        )
    names = Names(mode_names)
    if len(places := names.positions(word)) != 1:
        raise InputError(f"{name}: the model {names.describe_absence(word, 'mode')}")
    return places[0]


def _may_hold_text(modes: Any) -> bool:
    try:
        return np.asarray(modes).dtype.kind in "OUT"
    except ValueError:  # ragged, which is reported when the numbers are read
        return False


def _cells(modes: Any) -> np.ndarray:
    """Return the entries as objects, with NaN where they are masked."""
    cells = np.array(modes.to_numpy() if is_frame(modes) else modes, dtype=object)
    if np.ma.isMaskedArray(modes):
        cells[np.ma.getmaskarray(modes)] = np.nan
    return cells
