"""Telling a cell in a row of units from a cell of data."""

import re

from jmls.io.durations import seconds_in

# M and T are left out, since weather records use them for missing values and traces.
_SYMBOL = (
    r"[pnuµμmcdhkMG]?(?:[smglLAVWNJKΩ]|Hz|Pa|Wh|Ah|VA|Nm|bar|mol|[Oo]hm|rad)|%|‰|°[CFK]?"
    r"|(?i:min|h|deg ?[CF]?|rpm|rev|U|psi|ppm|dB|mph|kph|ft|lbf?|volts?|amps?|counts?)"
)
_FACTOR = rf"(?:{_SYMBOL})(?:\^?-?\d|[²³])?"
_UNIT = re.compile(rf"(?:1/)?{_FACTOR}(?:[/*·. ]{_FACTOR})*|[\[(].*[\])]")
_CLOCK_UNIT = re.compile(r"(?i)utc|gmt|ts|.*(?:yy|hh:mm|mm:ss).*")
_POWER_OF_TEN = r"10*(?:[.,]0*)?(?:[eE][-+]?\d+)?|0[.,]0*1|10(?:\^|\*\*)?[-+]?\d+"
_RANGE = r"[014] ?(?:/|-|\.\.+) ?\d+"
_SCALE = re.compile(rf"\(?(?:{_POWER_OF_TEN}|{_RANGE})\)?(?: ?{_FACTOR})?")


def is_unit(text: str) -> bool:
    """Return whether a text is a common unit of measurement, or is in brackets as units are."""
    return bool(_UNIT.fullmatch(text) or _CLOCK_UNIT.fullmatch(text) or seconds_in(text))


def is_scale(text: str) -> bool:
    """Return whether a text is a unit that starts like a number, as 1, 1e-3, 0/1 or 0.1 mm do."""
    return _SCALE.fullmatch(text) is not None
