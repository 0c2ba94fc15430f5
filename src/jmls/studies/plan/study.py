"""A study as a grid of cells, and the arms that fill them.

A cell is one combination of values of the varied settings. An arm is one method with its settings
in one scenario, fitted once for each seed; several cells may share an arm. The limit is a reference
method that starts from the true model and is given the true modes, so its error shows what the data
allow.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from jmls.estimation import methods
from jmls.studies.plan.metrics import H2_ERROR, H2_KEY, Metric, metric_of
from jmls.studies.plan.places import is_function
from jmls.studies.plan.scenario import (
    DEFAULTS,
    DRAWN_PARTS,
    FUNCTION,
    INPUT,
    START,
    OwnFunction,
    functions_of,
    unused_keys,
    with_settings,
)

PAPER_METHODS = ("rb-psaem", "psaem", "psem")
LIMIT = "limit"
AUTO = "auto"
FROM_TRUTH = "from-truth"
EM = "em"
REFINE = "refine"
# A config may give these names to a method of its own, or to that method's settings.
FREE_NAMES = (EM, REFINE)
FIT, DATA, METRICS, CPU_SECONDS = "fit", "data", "metrics", "cpu_seconds"
LABELS, DEPENDS, METRIC_CURVES = "labels", "depends", "metric_curves"
# A config may reuse these keys of a study in the same way. They then lose their usual meaning.
FREE_KEYS = (
    *(FIT, DATA, METRICS, CPU_SECONDS, INPUT, START),
    *(LABELS, DEPENDS, METRIC_CURVES, H2_KEY),
)
STRUCTURE = "structure"  # under `fit`


class StudyMethod(NamedTuple):
    """How a study calls `fit`: the method, the initial model and the default settings."""

    method: str
    init: str | None  # "start", "truth" or none
    defaults: dict[str, Any]
    knows_modes: bool = False
    effort: float | None = None  # the `effort` of an equally long search, for sizing jobs


_FROM_THE_START = {
    name: StudyMethod(name, "start", method.defaults | {FIT: {}})
    for name, method in methods.METHODS.items()
    if method.needs_start
}
METHODS = {
    **{name: _FROM_THE_START[name] for name in PAPER_METHODS},
    LIMIT: StudyMethod("auto", "truth", {}, knows_modes=True, effort=0.025),
    AUTO: StudyMethod("auto", None, {"effort": 1.0, "without": [], "coverage": False, FIT: {}}),
    FROM_TRUTH: StudyMethod("auto", "truth", {"coverage": False, FIT: {}}, effort=0.075),
    **_FROM_THE_START,
    REFINE: StudyMethod("auto", "start", {"coverage": False, FIT: {}}, effort=0.075),
}
STOCK = "method"  # the key that picks one of the METHODS for a name that the user chose
OWN_METHOD_PATTERN = r"[A-Za-z][A-Za-z0-9_-]*"
CASE = "case"
SCENARIO_KEYS = tuple(DEFAULTS)
# These enter an arm's key only where they differ from the default, so that adding a setting to jmls
# renames no arm.
_OPTIONAL = dict(list(DEFAULTS.items())[SCENARIO_KEYS.index("system") :])
_OPTIONAL_OF_METHODS: dict[str, Any] = {"coverage": False, FIT: {}, DATA: None}
# The tables have a column `cpu_seconds` of their own.
COLUMN_NAMES = {CPU_SECONDS: "cpu_budget"}


@dataclass(frozen=True)
class Arm:
    """One method with its settings in one scenario: a fit for each seed.

    The fields from `metrics` on are not part of the arm's key. `metrics` are computed on a held-out
    record, and with `metric_curves` they score each stored iterate. `sample_seed` is the run whose
    system the planner looks at. `compared_pasts` are the lags and delays that the study's arms ask
    for on the same data; the metrics score the rows that all of them can predict. `depends` names
    further files that the user's functions read.
    """

    method: str
    settings: dict[str, Any]
    scenario: dict[str, Any]
    cpu_seconds: float | None = None
    metrics: tuple[str, ...] = field(default=(), compare=False)
    metric_curves: bool = field(default=False, compare=False)
    has_h2_error: bool = field(default=True, compare=False)
    sample_seed: int = field(default=0, compare=False)
    depends: tuple[str, ...] = field(default=(), compare=False)
    compared_pasts: tuple[tuple[int, int], ...] = field(default=(), compare=False)

    @cached_property
    def key(self) -> str:
        """The hash that names the arm's files. It depends on the settings, not on the grid."""
        budget = [self.cpu_seconds] if self.cpu_seconds else []
        settings = _chosen(self.settings, _OPTIONAL_OF_METHODS)
        return digest(self.method, settings, _chosen(self.scenario, _OPTIONAL), *budget)

    @property
    def is_own(self) -> bool:
        """Whether the method is a user's function."""
        return FUNCTION in self.settings

    @property
    def stock_method(self) -> str | None:
        """The built-in method that the arm runs, under any name; None for a user's function."""
        return None if self.is_own else self.settings.get(STOCK, self.method)

    @property
    def structure(self) -> OwnFunction | None:
        """The user's structure that a built-in method fits, as "file.py:name", or None."""
        named = None if self.is_own else self.settings.get(FIT, {}).get(STRUCTURE)
        return OwnFunction.of(named) if isinstance(named, str) and is_function(named) else None

    @property
    def functions(self) -> list[OwnFunction]:
        """The user's functions that draw the arm's data, fit them, or score the fits."""
        method = [OwnFunction.of(self.settings)] if self.is_own else []
        if self.structure:
            method.append(self.structure)
        metrics = [OwnFunction.of(metric) for metric in self.metrics if is_function(metric)]
        return [*functions_of(self.scenario).values(), *method, *metrics]

    @property
    def is_measured(self) -> bool:
        return self.scenario[DATA] is not None

    @property
    def past(self) -> tuple[int, int]:
        """The lags and the delay that the arm's settings ask for, with any kind of method."""
        asked = self.settings if self.is_own else self.settings.get(FIT, {})
        lags, delay = (asked.get(name) for name in ("lags", "delay"))
        return _count_or_zero(lags), _count_or_zero(delay)

    @property
    def data_folder(self) -> str:
        """The folder of the arm's data, relative to the study's folder."""
        return f"{'measured' if self.is_measured else 'data'}/{self.scenario_key}"

    @property
    def data_key(self) -> str:
        """A hash that is equal for arms that are fitted to the same data, seed by seed."""
        return digest(self.scenario[DATA]) if self.is_measured else self.scenario_key

    @cached_property
    def scenario_key(self) -> str:
        """The hash that names the data files, which all arms in the scenario share."""
        return digest(_chosen(self.scenario, _OPTIONAL))


@dataclass(frozen=True)
class Cell:
    """One value of each varied setting, and the arm of each method there.

    If the study has an H2 error, `arms` always includes the limit.
    """

    values: dict[str, Any]
    arms: dict[str, Arm]

    @property
    def columns(self) -> dict[str, Any]:
        """The values of the varied settings as they appear in the tables, by column name."""
        return {COLUMN_NAMES.get(k, k): as_entry(value) for k, value in self.values.items()}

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

    @property
    def columns(self) -> list[str]:
        """The column names of the grid's axes in the tables."""
        return list(self.cells[0].columns)

    @property
    def swept(self) -> list[str]:
        """The columns of the settings under `vary` that have several values."""
        vary = self.settings["vary"]
        return [COLUMN_NAMES.get(key, key) for key in vary if len(vary[key]) > 1]

    @property
    def unused_keys(self) -> set[str]:
        """The settings of a scenario on which no cell depends."""
        return (
            set.intersection(*(unused_keys(arm.scenario) for arm in self.arms)) - self._taken_keys
        )

    @cached_property
    def metrics(self) -> list[Metric]:
        """All metrics. The H2 error, if the study has it, is first unless it is listed."""
        listed = list(map(metric_of, self._shared.get(METRICS, ())))
        return (
            [H2_ERROR, *listed] if self.arms[0].has_h2_error and H2_ERROR not in listed else listed
        )

    @property
    def metrics_with_curves(self) -> list[Metric]:
        """The metrics that score each stored iterate."""
        return [m for m in self.metrics if m == H2_ERROR or self.arms[0].metric_curves]

    @property
    def figures(self) -> dict[Metric, list[str]]:
        """The names of each metric's figures, in the order in which the page shows them."""
        figures = {}
        for metric in self.metrics:
            curves = [metric.convergence_figure] if metric in self.metrics_with_curves else []
            sweeps = map(metric.sweep_figure, self.swept)
            figures[metric] = [*sweeps, *curves, metric.outcome_figure]
        return figures

    @property
    def labels(self) -> dict[str, str]:
        """The user's words for methods, settings, cases and metrics."""
        return self._shared.get(LABELS, {})

    def usual_value(self, key: str, method: str) -> Any:
        """Return the value that a setting would have for a method if it were not varied."""
        parts = [self._shared.get(part) for part in DRAWN_PARTS]
        owners = [self.settings.get(method), *parts, self.settings]
        return next((own[key] for own in owners if isinstance(own, dict) and key in own), None)

    @cached_property
    def seeds(self) -> list[int]:
        seeds, first = self.settings["seeds"], self.settings["first_seed"]
        return list(range(first, first + seeds)) if isinstance(seeds, int) else sorted(seeds)

    @cached_property
    def cells(self) -> list[Cell]:
        grid = product(*self.varied.values())
        cells = [self._cell(dict(zip(self.varied, values, strict=True))) for values in grid]
        pasts: dict[str, set[tuple[int, int]]] = defaultdict(set)
        for arm in (arm for cell in cells for arm in cell.arms.values() if arm.metrics):
            pasts[arm.data_key].add(arm.past)
        for cell in cells:
            for method, arm in cell.arms.items():
                compared = tuple(sorted(pasts[arm.data_key] - {(0, 0)}))
                cell.arms[method] = replace(arm, compared_pasts=compared)
        return cells

    @cached_property
    def arms(self) -> list[Arm]:
        """The distinct arms. Cells share an arm if its method ignores how they differ."""
        return list({arm.key: arm for cell in self.cells for arm in cell.arms.values()}.values())

    def _cell(self, values: dict[str, Any]) -> Cell:
        changed = self.settings["cases"].get(values.get(CASE), {}) | values
        chosen = self._shared | {k: v for k, v in changed.items() if k not in self._taken_keys}
        scenario = {key: chosen.get(key, default) for key, default in DEFAULTS.items()}
        scenario |= {part: with_settings(scenario[part], changed) for part in DRAWN_PARTS}
        scenario |= {key: DEFAULTS[key] for key in unused_keys(scenario)}
        has_h2_error = scenario[DATA] is None and chosen.get(H2_KEY, True)
        of_all_arms: dict[str, Any] = {
            "has_h2_error": has_h2_error,
            "metrics": tuple(metric for metric in chosen.get(METRICS, ()) if metric != H2_KEY),
            "metric_curves": chosen.get(METRIC_CURVES, False),
            "sample_seed": self.seeds[0],
            "depends": tuple(chosen.get(DEPENDS, ())),
        }
        arms = {}
        for method in (*self.methods, LIMIT) if has_h2_error else self.methods:
            own = {key: changed.get(key, old) for key, old in self.settings.get(method, {}).items()}
            budget = chosen.get(CPU_SECONDS) if own.keys() & {FUNCTION, "n_iterations"} else None
            if budget and FUNCTION not in own:
                del own["n_iterations"]
            arms[method] = Arm(method, own, scenario, budget, **of_all_arms)
        return Cell(values, arms)

    @cached_property
    def _shared(self) -> dict[str, Any]:
        """The settings without those keys that the user has given another meaning."""
        return {key: value for key, value in self.settings.items() if key not in self._taken_keys}

    @cached_property
    def _taken_keys(self) -> set[str]:
        """The `FREE_KEYS` that name a user's method in this study, or one of its settings."""
        blocks = (self.settings.get(method, {}) for method in self.methods)
        settings = {key for block in blocks if FUNCTION in block for key in block}
        return set(FREE_KEYS) & {*self.methods, *settings - {CPU_SECONDS}}


def label_of(columns: Mapping[str, Any]) -> str:
    """Return a cell's name for figures and pages."""
    return ", ".join(value if key == CASE else f"{key}={value}" for key, value in columns.items())


def as_entry(value: Any) -> Any:
    """Return a setting's value as one entry of a table."""
    if isinstance(value, list):
        return "+".join(map(str, value)) or "nothing"
    if isinstance(value, dict):
        return json.dumps(value)
    return "none" if value is None else value


def _count_or_zero(setting: Any) -> int:
    return setting if type(setting) is int and setting > 0 else 0


def _chosen(settings: Mapping[str, Any], optional: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings without the `optional` ones that have their default values."""
    return {k: v for k, v in settings.items() if k not in optional or v != optional[k]}


def digest(*content: Any) -> str:
    text = json.dumps(content, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:10]
