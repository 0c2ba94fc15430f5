"""A study's stored tables, and the words and colours for what they hold."""

import json
import os
import zlib
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import yaml

from jmls.io.writing import guarded
from jmls.studies.findings.intervals import FEWEST_RUNS
from jmls.studies.plan.places import is_function
from jmls.studies.plan.study import LIMIT, PAPER_METHODS, Arm, Study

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
# From 3.1 on pandas reads numbers exactly, and warns of this option.
_EXACT_NUMBERS: dict[str, Any] = (
    {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
)
_METRIC_LABELS = {
    "held_out_log_likelihood": "Held-out log-likelihood",
    "mode_accuracy": "Mode accuracy",
    "free_run_error": "Free-run RMS error",
}


def method_label(method: str, settings: Mapping[str, Any] | None = None) -> str:
    """A method's name, with its particle counts if `settings` are given."""
    if method not in PAPER_METHODS:
        return "Limit (true modes known)" if method == LIMIT else method
    counts = [
        f"{symbol} = {settings[key]}"
        for key, symbol in (("n_particles", "N"), ("n_trajectories", "M"))
        if settings and key in settings
    ]
    return ", ".join([method.upper(), *counts])


def metric_label(name: str) -> str:
    """A metric's name in figures and pages. A user's keeps its function's."""
    return _METRIC_LABELS.get(name, name)


def read_table(path: str | os.PathLike[str], text: Collection[str]) -> pd.DataFrame:
    """The columns in `text` stay as written: an empty cell, or the name "NA", is not missing."""
    gaps = {column: [""] for column in pd.read_csv(path, nrows=0) if column not in text}
    types = dict.fromkeys(text, str)
    return pd.read_csv(path, dtype=types, na_values=gaps, keep_default_na=False, **_EXACT_NUMBERS)


class ArmResult(NamedTuple):
    """An arm, its row of the summary, and the varied settings on which it depends, as text."""

    arm: Arm
    row: dict[Any, Any]
    columns: dict[str, str]


class StudyResults:
    """A study's tables, config and versions, given their files."""

    def __init__(self, paths: Iterable[str | os.PathLike[str]]) -> None:
        self._files = {path.name: path for path in map(Path, paths)}
        self.config_text = self._files["config.yaml"].read_text(encoding="utf-8")
        ((self.name, self.settings),) = yaml.safe_load(self.config_text)["studies"].items()
        self.study = Study(self.name, self.settings)
        self.cells, self.varied = self.study.cells, self.study.columns

    @cached_property
    def versions(self) -> dict[str, str]:
        return json.loads(self._files["versions.json"].read_bytes())

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._table("summary")

    @cached_property
    def paired(self) -> pd.DataFrame:
        return self._table("paired")

    @cached_property
    def curves(self) -> pd.DataFrame:
        return self._table("curves")

    @cached_property
    def fits(self) -> pd.DataFrame:
        return self._table("fits")

    @cached_property
    def errors(self) -> pd.DataFrame:
        return self._table("errors")

    @cached_property
    def coverage(self) -> pd.DataFrame:
        return self._table("coverage")

    @cached_property
    def arms(self) -> list["ArmResult"]:
        """Each set of fits once, with those on the same data together and the limit last."""
        arms = {arm.key: arm for arm in self.study.arms}
        places = {key: n for n, key in enumerate(dict.fromkeys(a.data_key for a in arms.values()))}
        order = [*self.study.methods, LIMIT]
        found = [
            ArmResult(arms[str(key)], rows.to_dict("records")[0], self._columns_of(rows))
            for key, rows in self.summary.groupby("arm", sort=False)
        ]
        return sorted(
            found,
            key=lambda own: (
                places[own.arm.data_key],
                own.arm.method == LIMIT,
                order.index(own.arm.method),
            ),
        )

    def _columns_of(self, rows: pd.DataFrame) -> dict[str, str]:
        values = {key: rows[key].unique() for key in self.varied}
        return {
            key: " / ".join(own)
            for key, own in values.items()
            if len(own) == 1 or len(own) < self.summary[key].nunique()
        }

    @cached_property
    def machines(self) -> list[dict[str, Any]]:
        """Each processor and set of versions, with the methods that ran there."""
        return [
            {
                "processor": processor,
                "versions": versions,
                "methods": ", ".join(own["method"].unique()),
            }
            for (processor, versions), own in self.fits.groupby(["processor", "versions"])
        ]

    @property
    def seeds_warning(self) -> str:
        """A sentence if the seeds are too few for the intervals to hold their level."""
        n_seeds = len(self.study.seeds)
        if not 1 < n_seeds < FEWEST_RUNS:
            return ""
        return (
            f"With so few seeds ({n_seeds}), the intervals hold the true value less often than "
            f"95% of the time. Take {FEWEST_RUNS} or more before you rely on them."
        )

    @property
    def processor_warning(self) -> str:
        """Empty if all of the CPU times that the page compares come from one kind of processor."""
        processors = self.fits.loc[self.fits["method"] != LIMIT, "processor"].unique()
        if len(processors) < 2:
            return ""
        return (
            f"The fits of {self.name} ran on different processors ({'; '.join(processors)}), so "
            "their CPU times cannot be compared. Its fits.csv says which ran where."
        )

    @property
    def design(self) -> str:
        """What the seeds share, in a sentence."""
        if self.study.is_measured:
            return "All seeds share the measured data, and differ in start and random numbers."
        scenarios = [arm.scenario for arm in self.study.arms]
        seeds = "The seeds of a cell" if self.varied else "All seeds"
        if all(own["data_seed"] is not None for own in scenarios):
            drawn = f"{seeds} share one system and one data set, and each draws a start"
        elif (n_runs := self.settings["runs_per_system"]) > 1:
            drawn = f"Every {n_runs} seeds share a system and its data, and each draws a start"
        elif all(_has_one_system(own) for own in scenarios):
            drawn = f"{seeds} share one system, and each draws its data and a start"
        else:
            drawn = "Each seed draws a system, its data and a start"
        return f"{drawn}, which all methods share."

    def colour(self, method: str) -> str:
        """Return the colour that a method has in every figure."""
        return METHOD_COLOURS.get(method) or _own_colours(self.settings["methods"])[method]

    def curve(self, method: str, axis: str, cell: str = "", mode: object = "all") -> pd.DataFrame:
        """The points of one line."""
        wanted = {"method": method, "axis": axis, "cell": cell, "mode": str(mode)}
        return self.curves[(self.curves[list(wanted)] == pd.Series(wanted)).all(axis=1)]

    def caveats(self, methods: list[str]) -> str:
        """How many of these methods' points are unstable, and how many of their runs diverged."""
        rows = self.summary[self.summary["method"].isin(methods)].drop_duplicates("arm")
        total = rows.sum(numeric_only=True).get
        diverged = f"{total('n_diverged'):,.0f} of {total('n_runs'):,.0f} runs diverged"
        if self.study.is_measured:
            return f"{diverged}."
        text = (
            f"{total('n_unstable_points'):,.0f} of {total('n_points'):,.0f} points (run, iterate, "
            f"mode) are unstable and count by their distance on the unit circle. {diverged}"
        )
        left_out = total("n_runs") - total("n_in_mean")
        if left_out:
            text += f"; {left_out:,.0f} with an infinite error are in the medians but in no mean"
        return text + "."

    def _table(self, name: str) -> pd.DataFrame:
        text = ["cell", "arm", "mode", "message", "baseline", "processor", "method"]
        text += ["metric_failures", *self.varied]
        table = read_table(self._files[f"{name}.csv"], text)
        labels = {str(text) for cell in self.cells for text in (cell.label, *cell.columns.values())}
        plain = {guarded(label): label for label in labels}
        return table.replace(dict.fromkeys(["cell", *self.varied], plain))


def _own_colours(methods: Iterable[str]) -> dict[str, str]:
    """Return a colour for each of a user's methods.

    It follows from the name, so that it is the same in other studies. Where two names of a study
    ask for one colour, the later in the alphabet takes the next that is free.
    """
    colours: dict[str, str] = {}
    for name in sorted(set(methods) - METHOD_COLOURS.keys()):
        first = zlib.crc32(name.encode()) % len(_OWN_COLOURS)
        in_turn = _OWN_COLOURS[first:] + _OWN_COLOURS[:first]
        colours[name] = min(in_turn, key=list(colours.values()).count)
    return colours


def _has_one_system(scenario: Mapping[str, Any]) -> bool:
    is_saved = scenario["system"] is not None and not is_function(scenario["system"])
    return is_saved or scenario["system_seed"] is not None
