"""The words and the colours for a study's methods, settings and metrics."""

import zlib
from collections.abc import Iterable, Mapping
from typing import Any

from jmls.studies.plan.metrics import H2_ERROR, H2_KEY, Metric
from jmls.studies.plan.study import CASE, COLUMN_NAMES, LIMIT, PAPER_METHODS, Study

# The first three are the paper's.
METHOD_COLOURS = {
    "rb-psaem": "black",
    "psaem": "#1040e0",
    "psem": "#e01010",
    "auto": "#4DAF2A",
    "from-truth": "#882255",
    "em": "#B8860B",
    "refine": "#008B8B",
    "limit": "0.4",
}
_OWN_COLOURS = ("#CC79A7", "#E69F00", "#56B4E9", "#332288", "#D55E00", "#999933", "#44AA99")


def method_label(method: str, settings: Mapping[str, Any] | None = None) -> str:
    """Return a method's display name, with its particle counts if `settings` are given."""
    if method not in PAPER_METHODS:
        return "Limit (true modes known)" if method == LIMIT else method
    counts = [
        f"{symbol} = {settings[key]}"
        for key, symbol in (("n_particles", "N"), ("n_trajectories", "M"))
        if settings and key in settings
    ]
    return ", ".join([method.upper(), *counts])


class Labels:
    """The names and colours in a study's figures and tables. The user's `labels` come first."""

    def __init__(self, study: Study) -> None:
        self._own = {COLUMN_NAMES.get(key, key): label for key, label in study.labels.items()}
        self._colours = METHOD_COLOURS | _own_colours(study.methods)

    def method(self, name: str, settings: Mapping[str, Any] | None = None) -> str:
        """Return a method's name, with its particle counts if `settings` are given."""
        return self._own.get(name) or method_label(name, settings)

    def brief_method(self, name: str) -> str:
        """Return a method's short name for a table, which explains the limit elsewhere."""
        return self._own.get(name, "Limit") if name == LIMIT else self.method(name)

    def setting(self, column: str) -> str:
        return self._own.get(column, column)

    def value(self, entry: object) -> str:
        """Return the name of a case, or a varied setting's value."""
        return self._own.get(str(entry), str(entry))

    def cell(self, columns: Mapping[str, Any]) -> str:
        """Return the name of the cells with these values of varied settings."""
        return ", ".join(self._assignment(key, value) for key, value in columns.items())

    def metric(self, metric: Metric, otherwise: str | None = None) -> str:
        """Return the user's label of a metric, or else `otherwise` or the metric's own."""
        keys = (metric.name, H2_KEY) if metric == H2_ERROR else (metric.name,)
        return next(filter(None, map(self._own.get, keys)), otherwise or metric.label)

    def colour(self, method: str) -> str:
        """Return the colour that a method has in every figure."""
        return self._colours[method]

    def _assignment(self, column: str, entry: object) -> str:
        if column == CASE or str(entry) in self._own:
            return self.value(entry)
        return f"{self._own[column]} = {entry}" if column in self._own else f"{column}={entry}"


def _own_colours(methods: Iterable[str]) -> dict[str, str]:
    """Return a colour for each of a user's methods.

    The colour follows from the name, so that it is the same in other studies. If two names in a
    study map to one colour, the later in the alphabet takes the next free one.
    """
    colours: dict[str, str] = {}
    for name in sorted(set(methods) - METHOD_COLOURS.keys()):
        first = zlib.crc32(name.encode()) % len(_OWN_COLOURS)
        in_turn = _OWN_COLOURS[first:] + _OWN_COLOURS[:first]
        colours[name] = min(in_turn, key=list(colours.values()).count)
    return colours
