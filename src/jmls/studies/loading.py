"""`jmls.load_study`, which reads a study's stored results without running the workflow."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jmls.model.model import Model
from jmls.studies.jobs.datasets import read_instances
from jmls.studies.jobs.history import StoredHistory
from jmls.studies.jobs.measured import MeasuredInstance, Signals
from jmls.studies.jobs.store import Arrays, named_columns, read_arrays, unpack_model
from jmls.studies.jobs.systems import Instance
from jmls.studies.pages.results import StudyResults
from jmls.studies.plan.blocks import block_files, block_seeds
from jmls.studies.plan.recipes import is_made_from
from jmls.studies.plan.study import METHODS, Arm, Cell
from jmls.support.errors import DivergenceError, InputError

_TABLES = ("fits", "errors", "summary", "paired", "curves", "metric_curves")


def load_study(path: str | os.PathLike[str]) -> "StoredStudy":
    """Open the results of a study.

    Parameters
    ----------
    path : path
        The study's folder, such as "results/mine". It may have been copied or renamed.

    Returns
    -------
    StoredStudy
        The tables, and the models and data behind them. Files are read on first use.

    Raises
    ------
    InputError
        If the folder does not hold a finished study.

    Examples
    --------
    For a study that varies `n_particles`:

    >>> import jmls
    >>> study = jmls.load_study("results/mine")
    >>> study.model("rb-psaem", seed=0, n_particles=2)
    Model(n_modes=2, n_states=1, n_inputs=1, n_outputs=1)
    """
    folder = Path(path).expanduser().absolute()
    files = [folder / "config.yaml", *(folder / f"{name}.csv" for name in _TABLES)]
    if not (files[0].is_file() and files[1].is_file()):
        inside = sorted(config.parent.name for config in folder.glob("*/config.yaml"))
        hint = f"the studies in it are {', '.join(inside)}" if inside else "run the study first"
        raise InputError(f"{os.fspath(path)} has no config.yaml and fits.csv of a study: {hint}")
    return StoredStudy(folder, StudyResults(files))


class StoredStudy:
    """The tables of a study, and the models and data behind them.

    The methods take keywords that choose a cell, as the tables name them: `n_particles=5` or
    `case="large"`. A setting that makes no difference to the answer may be left out.

    Attributes
    ----------
    name : str
    settings : dict
        The resolved entry of the config.
    fits, errors, summary, paired, curves, metric_curves : DataFrame
        The tables. A fit that serves several cells has a row in each, and the same `arm` and `seed`
        in all, so ``fits.drop_duplicates(["arm", "seed"])`` counts it once.

    Examples
    --------
    >>> import jmls
    >>> study = jmls.load_study("results/mine")
    >>> estimate = study.model("rb-psaem", seed=0, n_particles=2)
    >>> jmls.h2_error(estimate, study.truth(0)).shape
    (2,)
    """

    def __init__(self, folder: Path, results: StudyResults) -> None:
        self._folder, self._results, self._study = folder, results, results.study
        self.name, self.settings = results.name, results.settings
        self._times_by_arm: dict[Any, dict[int, float]] = {}

    def __repr__(self) -> str:
        study = self._study
        return (
            f"Study {self.name}: {', '.join(study.methods)}, with {len(study.seeds):,} seed(s) "
            f"in {len(study.cells):,} cell(s)"
        )

    @cached_property
    def fits(self) -> pd.DataFrame:
        return self._with_arms(self._results.fits)

    @cached_property
    def errors(self) -> pd.DataFrame:
        return self.errors_of()

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._typed(self._results.summary)

    @cached_property
    def paired(self) -> pd.DataFrame:
        return self._typed(self._results.paired)

    @cached_property
    def curves(self) -> pd.DataFrame:
        return self._typed(self._results.curves)

    @cached_property
    def metric_curves(self) -> pd.DataFrame:
        if not (self._folder / "metric_curves.csv").exists():  # an earlier release wrote none
            return pd.DataFrame(columns=["method", "seed", "iteration", "cpu_seconds"])
        return self._with_arms(self._results.table("metric_curves"))

    def errors_of(self, method: str | None = None, **cell: Any) -> pd.DataFrame:
        """Read the rows of `errors` of one method or of some cells, and keep no others in memory.

        Parameters
        ----------
        method : str, optional
            By default, all methods.
        **cell
            Values of varied settings. By default, all cells.

        Returns
        -------
        DataFrame
        """
        cells, allowed = self._cells_with(cell), dict[str, set[str]]()
        if method is not None:
            if method not in (listed := self._study.methods):
                raise InputError(f"{self.name} has the errors of {', '.join(listed)}, not {method}")
            allowed["method"] = {method}
        if cell:
            for key in self._study.columns:
                allowed[key] = {str(own.columns[key]) for own in cells}
        return self._with_arms(self._results.table("errors", **allowed)).astype({"mode": int})

    def model(self, method: str, seed: int, **cell: Any) -> Model:
        """Return a fit's final model, or raise its `DivergenceError` if it diverged.

        Parameters
        ----------
        method : str
        seed : int
        **cell
            The varied settings that choose the cell.

        Returns
        -------
        Model
        """
        arm = self._arm(method, cell)
        path, stored, index = self._block(arm, seed)
        if stored["fit.diverged"][index]:
            cause = stored["fit.message"][index]
            raise DivergenceError(f"{method} has no model for seed {seed}: {cause}")
        last = int(stored["fit.n_iterates"][: index + 1].sum()) - 1
        return unpack_model("model", read_arrays(path, "model."), last)

    def history(self, method: str, seed: int, **cell: Any) -> StoredHistory:
        """Return the iterates that a fit kept. Those of a fit that diverged end before it did.

        Parameters
        ----------
        method : str
        seed : int
        **cell
            The varied settings that choose the cell.

        Returns
        -------
        StoredHistory
            It has `iterations`, `cpu_seconds`, `models` and `log_likelihoods`, as a fit's `history`
            has. `reported` holds the numbers that a method of your own gave, by name.
        """
        arm = self._arm(method, cell)
        path, stored, index = self._block(arm, seed)
        arrays = read_arrays(path, "model.") | read_arrays(path, "reported.")
        counts = stored["fit.n_iterates"]
        first = int(counts[:index].sum())
        kept = np.arange(first, first + counts[index] - stored["fit.diverged"][index])
        return StoredHistory(
            stored["iterate.iteration"][kept],
            stored["iterate.cpu_seconds"][kept],
            tuple(unpack_model("model", arrays, place) for place in kept),
            {name: own[kept] for name, own in named_columns("reported", arrays).items()},
            lambda: self._problem_of(arm, seed).data,
        )

    def start(self, seed: int, **cell: Any) -> Model:
        """Return the model from which the methods of a run started.

        Parameters
        ----------
        seed : int
        **cell
            The varied settings that choose the cell.

        Returns
        -------
        Model
        """
        method = self._study.methods[0]
        arms = self._choose(cell, lambda own: own.arms[method].scenario_key).arms
        if (start := self._problem_of(arms[method], seed).start) is not None:
            return start
        # A fit finds the start for measured data itself, and keeps it as its first iterate.
        for name, arm in arms.items():
            if not arm.stock_method or METHODS[arm.stock_method].init == "start":
                return self.history(name, seed, **cell).models[0]
        raise InputError(f"{self.name} has no start, as none of its methods takes one")

    def truth(self, seed: int, **cell: Any) -> Model | None:
        """Return the true model of a run.

        Parameters
        ----------
        seed : int
        **cell
            The varied settings that choose the cell.

        Returns
        -------
        Model, or None for measured data
        """
        return self._problem(seed, cell).truth

    def data(self, seed: int, **cell: Any) -> Signals:
        """Return the rows that a run fitted.

        Parameters
        ----------
        seed : int
        **cell
            The varied settings that choose the cell.

        Returns
        -------
        named tuple
            `y`, `u`, the true `modes` and `covariates`, each None if there are none.
        """
        return Signals.of(self._problem(seed, cell).as_data())

    def _problem(self, seed: int, cell: Mapping[str, Any]) -> Instance | MeasuredInstance:
        method = self._study.methods[0]
        arm = self._choose(cell, lambda own: own.arms[method].data_key).arms[method]
        return self._problem_of(arm, seed)

    def _problem_of(self, arm: Arm, seed: int) -> Instance | MeasuredInstance:
        fits, _, _ = self._block(arm, seed)
        path = self._folder / arm.data_folder / fits.name
        if not (path.is_file() and is_made_from(fits, path)):
            raise InputError(f"the data of seed {seed} are gone from {path}: run the study again")
        return next(problem for own, problem in read_instances(path) if own == seed)

    def _arm(self, method: str, cell: Mapping[str, Any]) -> Arm:
        if method not in (methods := self._study.cells[0].arms):
            raise InputError(f"{self.name} has no method {method!r}, only {', '.join(methods)}")
        return self._choose(cell, lambda own: own.arms[method].key).arms[method]

    def _cells_with(self, given: Mapping[str, Any]) -> list[Cell]:
        """Return the cells with these values of varied settings."""
        cells = self._study.cells
        for key, value in given.items():
            choices = [dict(_names_and_values(cell)).get(key, []) for cell in cells]
            if not choices[0]:
                varied = ", ".join(self._study.columns) or "nothing"
                raise InputError(f"{self.name} does not vary {key}. It varies {varied}")
            if not any(value in own for own in choices):
                known = ", ".join(dict.fromkeys(repr(own[0]) for own in choices))
                raise InputError(f"{self.name} has no cell with {key}={value!r}, only {known}")
            cells = [cell for cell, own in zip(cells, choices, strict=True) if value in own]
        return cells

    def _choose(self, given: Mapping[str, Any], answer: Callable[[Cell], str]) -> Cell:
        """Return a cell with the `given` values, or raise if such cells differ in `answer`."""
        cells = self._cells_with(given)
        if others := [cell for cell in cells if answer(cell) != answer(cells[0])]:
            keys = [
                key for key, value in others[0].columns.items() if value != cells[0].columns[key]
            ]
            example = ", ".join(f"{key}={others[0].columns[key]!r}" for key in keys)
            raise InputError(f"that differs between the cells of {self.name}: add, say, {example}")
        return cells[0]

    def _block(self, arm: Arm, seed: int) -> tuple[Path, Arrays, int]:
        """Return the block that holds the tables' fit: its file, its arrays and the fit's index.

        The arrays leave out the models. Outdated blocks may hold the same seed, so the fit is
        recognised by its CPU time.
        """
        if seed not in (times := self._times(arm)):
            first, last = self._study.seeds[0], self._study.seeds[-1]
            raise InputError(f"{self.name} has no seed {seed!r}: they run from {first} to {last}")
        folder = self._folder / "fits" / arm.method / arm.key
        holding = (path for path in block_files(folder) if seed in block_seeds(path.stem))
        for path in sorted(holding, key=os.path.getmtime, reverse=True):
            stored = read_arrays(path, "fit.") | read_arrays(path, "iterate.")
            index = stored["fit.seed"].tolist().index(seed)
            seconds = stored["iterate.cpu_seconds"][np.cumsum(stored["fit.n_iterates"])[index] - 1]
            if np.isclose(seconds, times[seed], rtol=1e-9, atol=0):
                return path, stored, index
        raise InputError(
            f"the tables' fit of seed {seed} is gone from {folder}: run the study again"
        )

    def _times(self, arm: Arm) -> dict[int, float]:
        """Return the CPU time of each of an arm's fits in the tables, by its seed."""
        if arm.key not in self._times_by_arm:
            rows = self._with_arms(self._results.table("fits", method=[arm.method]))
            for key, own in rows.groupby("arm"):
                self._times_by_arm[key] = dict(zip(own["seed"], own["cpu_seconds"], strict=True))
        return self._times_by_arm[arm.key]

    def _with_arms(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table with its columns typed, and with the column `arm`."""
        if "arm" in table:
            return self._typed(table)
        keys = ["method", *self._study.columns]
        return self._typed(table).merge(self.summary[[*keys, "arm"]], on=keys, how="left")

    def _typed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table with the varied settings converted from text to numbers or booleans."""
        table = table.copy(deep=False)
        for key in self._study.columns:
            values = [cell.columns[key] for cell in self._study.cells]
            if all(isinstance(value, bool) for value in values):
                table[key] = table[key] == "True"
            elif all(type(value) in (int, float) for value in values):
                table[key] = table[key].astype(float).astype(np.array(values).dtype)
        return table


def _names_and_values(cell: Cell) -> Iterator[tuple[str, list[Any]]]:
    """Yield each varied setting under its config key and under its column name.

    Each name comes with both forms of the value: as in the config, and as in the tables.
    """
    for (key, value), (column, entry) in zip(
        cell.values.items(), cell.columns.items(), strict=True
    ):
        yield from ((name, [value, entry]) for name in (key, column))
