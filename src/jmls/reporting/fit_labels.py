"""Column names on a plot, as the plain text that they are."""

from functools import cache
from typing import Any

_LONGEST = 24


def label(name: str, fallback: str) -> tuple[str, dict[str, Any]]:
    """The text to draw and its properties. It is `fallback` if no installed font can show it."""
    text = " ".join(name.split())
    if len(text) > _LONGEST:
        text = f"{text[: _LONGEST // 2]}…{text[1 - _LONGEST // 2 :]}"
    families = _families_for(text)
    plain: dict[str, Any] = {"parse_math": False, "usetex": False}
    return (fallback, plain) if families is None else (text, plain | {"fontfamily": families})


@cache
def _families_for(text: str) -> list[str] | None:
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
