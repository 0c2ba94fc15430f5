"""Matching the names that a user gives, whatever their case, spaces and underscores."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\xad"))
_MOST_LISTED = 20
_TIME_NAME = re.compile(
    r"(?i)[#% ]*(t|ts|x_value|year|day|month|period|quarter|epoch|elapsed|utc|datum|zeit|fecha"
    r"|(\w+[ _.])?(date|time)[ _]?(time|stamp)?|(\w+[ _.])?stamp)"
    r"([ _]?(utc|[mnuµ]?s))?( ?[(\[/].*)?"
)
_CALENDAR = re.compile(r"(?i)(quarter|qtr|month|week|day|period|hour|minute|second)s?|yr")
_COUNTDOWN = re.compile(r"(?i)remain|left|rest|due|expir")


def is_calendar_name(name: str) -> bool:
    """Return whether a column of this name is likely to hold one part of a date or clock time."""
    return _CALENDAR.fullmatch(name) is not None


def is_time_name(name: str) -> bool:
    """Return whether a column of this name is likely to hold each row's time."""
    return _TIME_NAME.fullmatch(name) is not None and not _COUNTDOWN.search(name)


def shortened(text: str) -> str:
    """Return the text in quotes, cut to 40 characters for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def as_seen(text: str) -> str:
    """Normalise a text so that look-alikes are equal: plain spaces and no invisible characters."""
    return " ".join(unicodedata.normalize("NFC", text).translate(INVISIBLE).split())


def _without_case(name: str) -> str:
    return as_seen(unicodedata.normalize("NFKC", name)).casefold()


def _without_spacing(name: str) -> str:
    """Return a name without case, spacing, quotes, a formula's apostrophe or a comment mark."""
    bare = _without_case(name).replace("’", "'").lstrip("#% ").strip("'\"")
    return re.sub(r"[\s_]|(?<=\w)-(?=\w)", "", bare) or name


class Names:
    """An ordered list of names, matched exactly, then ignoring case, then ignoring spacing too."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._indexes = []
        for spelling in (str.strip, _without_case, _without_spacing):
            index: dict[str, list[int]] = {}
            for position, name in enumerate(self.names):
                if name:
                    index.setdefault(spelling(name), []).append(position)
            self._indexes.append((spelling, index))

    def positions(self, name: str) -> list[int]:
        """Return the positions of the names that match `name`: none, one or several."""
        matches = (index.get(spelling(name)) for spelling, index in self._indexes)
        return next(filter(None, matches), [])

    def describe_absence(self, name: str, noun: str = "column") -> str:
        """Return the end of a message that says `name` is absent and lists the names present."""
        names = [name for name in self.names if name]
        listed = ", ".join(map(shortened, names[:_MOST_LISTED])) or "none"
        if len(names) > _MOST_LISTED:
            listed += f" and {len(names) - _MOST_LISTED} more"
        by_key = {_without_case(name): name for name in names}
        key = _without_case(name)
        close = [other for other in by_key if re.match(re.escape(key) + r"\W", other)]
        close += difflib.get_close_matches(key, by_key, n=1)
        hint = f" Did you mean {by_key[close[0]]!r}?" if close else ""
        return f"has no {noun} {name!r}. Its {noun}s are: {listed}.{hint}"
