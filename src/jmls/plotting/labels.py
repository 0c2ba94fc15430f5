"""Column names as plot labels, drawn as plain text and never parsed as mathematics."""

import textwrap
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST = 24
LEVEL: dict[str, Any] = {"rotation": 0, "ha": "right", "va": "center"}


def label(name: str, fallback: str) -> tuple[str, dict[str, Any]]:
    """Return the text to draw for a name, and its matplotlib text properties.

    The text is `fallback` if no installed font can show the name.
    """
    text = " ".join(name.split())
    if len(text) > _LONGEST:
        text = f"{text[: _LONGEST // 2]}…{text[1 - _LONGEST // 2 :]}"
    families = _families_for(text)
    plain: dict[str, Any] = {"parse_math": False, "usetex": False}
    return (fallback, plain) if families is None else (text, plain | {"fontfamily": families})


def set_channel_label(axes: "Axes", name: str, kind: str, place: int) -> None:
    """Label the y axis with a channel's name, written horizontally as the panels are short."""
    text, properties = label(name, f"{kind} {place + 1}")
    axes.set_ylabel(textwrap.fill(text, 12), **LEVEL, **properties)


@cache
def _families_for(text: str) -> list[str] | None:
    """Return font families that together can draw the text, or None if there are none."""
    from matplotlib import font_manager

    def lacking(path: str, characters: set[int]) -> set[int]:
        return characters - font_manager.get_font(path).get_charmap().keys()

    usual = "DejaVu Sans"  # comes with matplotlib
    unseen = lacking(font_manager.findfont(usual), set(map(ord, text)))
    if not unseen:
        return [usual]
    for font in font_manager.fontManager.ttflist:
        if "Last Resort" not in font.name and not lacking(font.fname, unseen):
            return [usual, font.name]
    return None
