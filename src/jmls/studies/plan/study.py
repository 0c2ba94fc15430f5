"""A study as a grid: its cells, and the distinct sets of fits that fill them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from jmls.estimation import methods
from jmls.studies.plan.scenario import DEFAULTS, RANDOM_SYSTEM_KEYS

PAPER_METHODS = ("rb-psaem", "psaem", "psem")
LIMIT = "limit"
AUTO = "auto"
FROM_TRUTH = "from-truth"
EM = "em"
REFINE = "refine"
# A config may give these names to a method of its own, or to that method's settings.
FREE_NAMES = (EM, REFINE)


class StudyMethod(NamedTuple):
    """How a study calls `fit`: with which method, from where, and with which of its settings."""

    method: str
    init: str | None  # "start", "truth" or none
    defaults: dict[str, Any]
    knows_modes: bool = False
    effort: float | None = None  # the search that would take as long, for the sizes of the jobs


_FROM_THE_START = {
    name: StudyMethod(name, "start", method.defaults)
    for name, method in methods.METHODS.items()
    if method.needs_start
}
METHODS = {
    **{name: _FROM_THE_START[name] for name in PAPER_METHODS},
    LIMIT: StudyMethod("auto", "truth", {}, knows_modes=True, effort=0.025),
    AUTO: StudyMethod("auto", None, {"effort": 1.0, "without": [], "coverage": False}),
    FROM_TRUTH: StudyMethod("auto", "truth", {"coverage": False}, effort=0.075),
    **_FROM_THE_START,
    REFINE: StudyMethod("auto", "start", {"coverage": False}, effort=0.075),
}
FUNCTION = "function"
OWN_METHOD_PATTERN = r"[A-Za-z][A-Za-z0-9_-]*"
CASE = "case"
SCENARIO_KEYS = tuple(DEFAULTS)
# These count in a key only where they are set, so that a new setting renames no arm.
_OPTIONAL = dict(list(DEFAULTS.items())[SCENARIO_KEYS.index("system") :]) | {"coverage": False}


@dataclass(frozen=True)
class Arm:
    """One method with its settings in one scenario: a fit for each seed."""

    method: str
    settings: dict[str, Any]
    scenario: dict[str, Any]

    @cached_property
    def key(self) -> str:
        """Names the arm's files. It depends on the settings alone, not on the grid."""
        return digest(self.method, _chosen(self.settings), _chosen(self.scenario))

    @cached_property
    def scenario_key(self) -> str:
        """Names the files of data, which all arms in the scenario share."""
        return digest(_chosen(self.scenario))


@dataclass(frozen=True)
class Cell:
    """One value of each varied setting, and the arm of each method there, the limit included."""

    values: dict[str, Any]
    arms: dict[str, Arm]

    @property
    def columns(self) -> dict[str, Any]:
        """The values as they stand in a table."""
        return {key: as_entry(value) for key, value in self.values.items()}

    @property
    def label(self) -> str:
        return label_of(self.columns)


@dataclass(frozen=True)
class Study:
    """A name and resolved `settings`: an entry of the config that leaves nothing to inherit."""

    name: str
    settings: dict[str, Any]

    @property
    def methods(self) -> list[str]:
        return self.settings["methods"]

    @property
    def varied(self) -> dict[str, list[Any]]:
        """The axes of the grid. The names of the cases, if there are any, are the first."""
        cases = list(self.settings["cases"])
        return ({CASE: cases} if cases else {}) | self.settings["vary"]

    @cached_property
    def seeds(self) -> list[int]:
        seeds, first = self.settings["seeds"], self.settings["first_seed"]
        return list(range(first, first + seeds)) if isinstance(seeds, int) else sorted(seeds)

    @cached_property
    def cells(self) -> list[Cell]:
        grid = product(*self.varied.values())
        return [self._cell(dict(zip(self.varied, values, strict=True))) for values in grid]

    @cached_property
    def arms(self) -> list[Arm]:
        """Cells that differ only in settings which a method does not take share its arm."""
        return list({arm.key: arm for cell in self.cells for arm in cell.arms.values()}.values())

    def _cell(self, values: dict[str, Any]) -> Cell:
        changed = self.settings["cases"].get(values.get(CASE), {}) | values
        scenario = {key: (DEFAULTS | self.settings | changed)[key] for key in SCENARIO_KEYS}
        if scenario["system"] is not None:
            scenario |= {key: DEFAULTS[key] for key in RANDOM_SYSTEM_KEYS}
        arms = {}
        for method in (*self.methods, LIMIT):
            own = self.settings.get(method, {})
            arms[method] = Arm(method, {key: changed.get(key, own[key]) for key in own}, scenario)
        return Cell(values, arms)


def label_of(columns: Mapping[str, Any]) -> str:
    """A cell's name in figures and pages."""
    return ", ".join(value if key == CASE else f"{key}={value}" for key, value in columns.items())


def as_entry(value: Any) -> Any:
    """A setting's value as one entry of a table."""
    if isinstance(value, list):
        return "+".join(map(str, value)) or "nothing"
    if isinstance(value, dict):
        return json.dumps(value)
    return "none" if value is None else value


def _chosen(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in settings.items() if k not in _OPTIONAL or v != _OPTIONAL[k]}


def digest(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[
        :10
    ]
