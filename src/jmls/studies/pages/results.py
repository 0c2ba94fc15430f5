"""A study's stored tables, and what its pages say about them."""

import json
import os
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import yaml

from jmls.io.writing import guarded
from jmls.studies.findings.intervals import FEWEST_FOR_A_MEDIAN, FEWEST_RUNS, level_of_range
from jmls.studies.pages.labels import Labels
from jmls.studies.plan.metrics import H2_ERROR, Metric
from jmls.studies.plan.scenario import Scenario
from jmls.studies.plan.study import LIMIT, Arm, Study

_ROWS_AT_A_TIME = 100_000
# From 3.1 on pandas reads numbers exactly, and warns of this option.
_EXACT_NUMBERS: dict[str, Any] = (
    {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
)


def read_table(path: str | os.PathLike[str], text: Collection[str]) -> pd.DataFrame:
    """Read a CSV file. In the `text` columns, an empty cell or "NA" is text and not missing."""
    return pd.read_csv(path, **_read_options(path, text))


def _read_options(path: str | os.PathLike[str], text: Collection[str]) -> dict[str, Any]:
    gaps = {column: [""] for column in pd.read_csv(path, nrows=0) if column not in text}
    options = {"dtype": dict.fromkeys(text, str), "na_values": gaps, "keep_default_na": False}
    return options | _EXACT_NUMBERS


def few_runs_warning(n_runs: int, noun: str) -> str:
    """Return a sentence if so few seeds or systems cannot give a median a 95% interval."""
    if not 1 < n_runs < FEWEST_FOR_A_MEDIAN:
        return ""
    return (
        f"With so few {noun} ({n_runs}), no interval reaches 95%. That of a median spans all "
        f"results, and holds the true one {level_of_range(n_runs):.0%} of the time."
    )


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
        self.labels = Labels(self.study)

    @cached_property
    def versions(self) -> dict[str, str]:
        return json.loads(self._files["versions.json"].read_bytes())

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self.table("summary")

    @cached_property
    def paired(self) -> pd.DataFrame:
        return self.table("paired")

    @cached_property
    def curves(self) -> pd.DataFrame:
        return self.table("curves")

    @cached_property
    def fits(self) -> pd.DataFrame:
        return self.table("fits")

    @cached_property
    def errors(self) -> pd.DataFrame:
        return self.table("errors")

    @cached_property
    def coverage(self) -> pd.DataFrame:
        return self.table("coverage")

    @cached_property
    def arms(self) -> list["ArmResult"]:
        """The result of each arm, with arms on the same data together and the limit last."""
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

    @cached_property
    def scenario_columns(self) -> dict[str, dict[str, str]]:
        """The varied settings on which each scenario depends, by its key."""
        keys = self.summary["arm"].map({arm.key: arm.scenario_key for arm in self.study.arms})
        return {str(key): self._columns_of(rows) for key, rows in self.summary.groupby(keys)}

    def _columns_of(self, rows: pd.DataFrame) -> dict[str, str]:
        """Return the varied settings that single out these rows, with their values as text."""
        values = {key: rows[key].unique() for key in self.varied}
        return {
            key: " / ".join(own)
            for key, own in values.items()
            if len(own) == 1 or len(own) < self._n_values[key]
        }

    @cached_property
    def _n_values(self) -> dict[str, int]:
        return {key: self.summary[key].nunique() for key in self.varied}

    @cached_property
    def machines(self) -> list[dict[str, Any]]:
        """Each processor and set of versions, with the methods that ran there."""
        return [
            {"processor": processor, "versions": versions, "methods": ", ".join(own["method"])}
            for (processor, versions), own in self._places.groupby(["processor", "versions"])
        ]

    @cached_property
    def _places(self) -> pd.DataFrame:
        columns = ["processor", "versions", "method"]
        parts = (part[columns].drop_duplicates() for part in self.parts("fits"))
        return pd.concat(parts).drop_duplicates()

    @property
    def seeds_warning(self) -> str:
        """A warning if the seeds are too few for some intervals to reach 95%, or else ""."""
        group = self.settings["runs_per_system"]
        n_units, noun = len(self.study.seeds) // group, "seeds" if group == 1 else "systems"
        if not 1 < n_units < FEWEST_RUNS:
            return ""
        which = "intervals of means, and of ratios of medians," if group == 1 else "intervals"
        fault = (
            f"With so few {noun} ({n_units}), the {which} hold the true value less often than 95%."
        )
        if group == 1:
            fault = few_runs_warning(n_units, noun) or f"{fault} Those of medians are exact."
        return f"{fault} Take {FEWEST_RUNS} or more {noun} before you rely on them all."

    @property
    def intervals_note(self) -> str:
        """The caption that explains the medians and intervals of a figure or a table."""
        group = self.settings["runs_per_system"]
        if len(self.study.seeds) // group < (FEWEST_FOR_A_MEDIAN if group == 1 else FEWEST_RUNS):
            return "Medians over the seeds. These are too few for the intervals to reach 95%."
        return "Medians over the seeds, with 95% intervals."

    @property
    def processor_warning(self) -> str:
        """A warning if the compared CPU times come from different processors, or else ""."""
        processors = self._places.loc[self._places["method"] != LIMIT, "processor"].unique()
        if len(processors) < 2:
            return ""
        return (
            f"The fits of {self.name} ran on different processors ({'; '.join(processors)}), so "
            "their CPU times cannot be compared. Its fits.csv says which ran where."
        )

    @property
    def design(self) -> str:
        """A sentence that says what the seeds share."""
        scenarios = [Scenario(**arm.scenario) for arm in self.study.arms]
        if scenarios[0].data:
            return "All seeds share the measured data, and differ in start and random numbers."
        seeds = "The seeds of a cell" if self.varied else "All seeds"
        if all(own.data_seed is not None for own in scenarios):
            drawn = f"{seeds} share one system and one data set, and each draws a start"
        elif (n_runs := self.settings["runs_per_system"]) > 1:
            drawn = f"Every {n_runs} seeds share a system and its data, and each draws a start"
        elif all(own.has_saved_system or own.system_seed is not None for own in scenarios):
            drawn = f"{seeds} share one system, and each draws its data and a start"
        else:
            drawn = "Each seed draws a system, its data and a start"
        return f"{drawn}, which all methods share."

    def curve(self, method: str, axis: str, mode: object = "all") -> pd.DataFrame:
        """Return the points of one line of the H2 error, in a study that varies nothing."""
        wanted = {"method": method, "axis": axis, "mode": str(mode), "curve_of": H2_ERROR.name}
        return self.curves[(self.curves[list(wanted)] == pd.Series(wanted)).all(axis=1)]

    def has_ratios(self, metric: Metric) -> bool:
        """Return whether a metric is compared by ratios, which a log-likelihood never is."""
        ratios = self.paired[f"{metric.paired_prefix}median_ratio"]
        return "log_likelihood" not in metric.name and bool(ratios.notna().any())

    def caveats(self, methods: list[str]) -> str:
        """Return how many of these methods' H2 errors are unstable, and how many runs diverged."""
        rows = self.summary[self.summary["method"].isin(methods)].drop_duplicates("arm")
        total = rows.sum(numeric_only=True).get
        diverged = f"{total('n_diverged'):,.0f} of {total('n_runs'):,.0f} runs diverged"
        text = (
            f"{total('n_unstable_points'):,.0f} of {total('n_points'):,.0f} points (run, iterate, "
            f"mode) are unstable and count by their distance on the unit circle. {diverged}"
        )
        left_out = total("n_runs") - total("n_in_mean")
        if left_out:
            text += f"; {left_out:,.0f} with an infinite error are in the medians but in no mean"
        return text + "."

    def table(self, name: str, **allowed: Collection[str]) -> pd.DataFrame:
        """Return a table, or those rows whose named columns of text have `allowed` values."""
        kept = []
        for part in self.parts(name):
            for column, values in allowed.items():
                part = part[part[column].isin(values)]
            kept.append(part)
        return pd.concat([part for part in kept if len(part)] or kept[:1], ignore_index=True)

    def parts(self, name: str) -> Iterator[pd.DataFrame]:
        """Yield a table in parts, so that one of any size can be searched."""
        text = ["cell", "arm", "mode", "message", "baseline", "processor", "method", "curve_of"]
        path = self._files[f"{name}.csv"]
        options = _read_options(path, [*text, "metric_failures", *self.varied])
        with pd.read_csv(path, chunksize=_ROWS_AT_A_TIME, low_memory=False, **options) as parts:
            for part in parts:
                yield part.replace(self._unguarded) if self._unguarded["cell"] else part

    def distinct_fits(self) -> Iterator[pd.DataFrame]:
        """Yield the table of fits in parts, with a fit that serves several cells only once."""
        keys = ["arm", *self.varied]
        first_cells = self.summary.drop_duplicates("arm")[keys]
        return (part.merge(first_cells, on=keys) for part in self.parts("fits"))

    @cached_property
    def _unguarded(self) -> dict[str, dict[str, str]]:
        """The user's labels by column, keyed by their CSV form with a leading apostrophe.

        The apostrophe keeps a spreadsheet from running the text as a formula.
        """
        labels = {str(text) for cell in self.cells for text in (cell.label, *cell.columns.values())}
        plain = {guarded(label): label for label in labels if guarded(label) != label}
        return dict.fromkeys(["cell", *self.varied], plain)
