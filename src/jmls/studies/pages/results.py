"""A study's stored tables, and the words and colours for what they hold."""

import json
import os
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from jmls.io.writing import guarded
from jmls.studies.plan.study import LIMIT, PAPER_METHODS, Study

# The first three are the paper's.
METHOD_COLOURS = {
    "rb-psaem": "black",
    "psaem": "#1040e0",
    "psem": "#e01010",
    "auto": "#009E73",
    "from-truth": "#882255",
    "em": "#B8860B",
    "refine": "#008B8B",
    "limit": "0.4",
}
_OWN_COLOURS = ("#E69F00", "#CC79A7", "#56B4E9", "#999933", "#332288", "#44AA99", "#D55E00")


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


def read_table(path: str | os.PathLike[str], text: Collection[str]) -> pd.DataFrame:
    """The columns in `text` stay as written: an empty cell, or the name "NA", is not missing."""
    gaps = {column: [""] for column in pd.read_csv(path, nrows=0) if column not in text}
    return pd.read_csv(path, dtype=dict.fromkeys(text, str), na_values=gaps, keep_default_na=False)


class StudyResults:
    """A study's tables, config and versions, given their files."""

    def __init__(self, paths: Iterable[str | os.PathLike[str]]) -> None:
        self._files = {path.stem: path for path in map(Path, paths)}
        self.config_text = self._files["config"].read_text(encoding="utf-8")
        ((self.name, self.settings),) = yaml.safe_load(self.config_text)["studies"].items()
        study = Study(self.name, self.settings)
        self.cells, self.varied = study.cells, list(study.varied)

    @cached_property
    def versions(self) -> dict[str, str]:
        return json.loads(self._files["versions"].read_bytes())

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
        scenarios = [cell.arms[LIMIT].scenario for cell in self.cells]
        seeds = "The seeds of a cell" if self.varied else "All seeds"
        if all(own["data_seed"] is not None for own in scenarios):
            drawn = f"{seeds} share one system and one data set, and each draws a start"
        elif (n_runs := self.settings["runs_per_system"]) > 1:
            drawn = f"Every {n_runs} seeds share a system and its data, and each draws a start"
        elif all(own["system"] or own["system_seed"] is not None for own in scenarios):
            drawn = f"{seeds} share one system, and each draws its data and a start"
        else:
            drawn = "Each seed draws a system, its data and a start"
        return f"{drawn}, which all methods share."

    def colour(self, method: str) -> str:
        own = [name for name in self.settings["methods"] if name not in METHOD_COLOURS]
        return METHOD_COLOURS.get(method) or _OWN_COLOURS[own.index(method) % len(_OWN_COLOURS)]

    def curve(self, method: str, axis: str, cell: str = "", mode: object = "all") -> pd.DataFrame:
        """The points of one line."""
        wanted = {"method": method, "axis": axis, "cell": cell, "mode": str(mode)}
        return self.curves[(self.curves[list(wanted)] == pd.Series(wanted)).all(axis=1)]

    def caveats(self, methods: list[str]) -> str:
        """How many of these methods' points are unstable, and how many of their runs diverged."""
        rows = self.summary[self.summary["method"].isin(methods)].drop_duplicates("arm")
        total = rows.sum(numeric_only=True).get
        text = (
            f"{total('n_unstable_points'):,.0f} of {total('n_points'):,.0f} points (run, iterate, "
            "mode) are unstable and count by their distance on the unit circle. "
            f"{total('n_diverged'):,.0f} of {total('n_runs'):,.0f} runs diverged"
        )
        left_out = total("n_runs") - total("n_in_mean")
        if left_out:
            text += f"; {left_out:,.0f} with an infinite error are in the medians but in no mean"
        return text + "."

    def _table(self, name: str) -> pd.DataFrame:
        text = ["cell", "arm", "mode", "message", "baseline", "processor", *self.varied]
        table = read_table(self._files[name], text)
        labels = {str(text) for cell in self.cells for text in (cell.label, *cell.columns.values())}
        plain = {guarded(label): label for label in labels}
        return table.replace(dict.fromkeys(["cell", *self.varied], plain))
