"""Estimates of the CPU time and disk space that a study still needs, for a dry run."""

import os
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jmls.studies.plan import demand
from jmls.studies.plan.blocks import block_files, block_seeds
from jmls.studies.plan.sizes import sized
from jmls.studies.plan.study import Arm, Study

_SECONDS_PER_BLOCK = 3  # to start the processes that simulate, fit and score it
_SECONDS_PER_FIGURE = 2
_SECONDS_TO_SIMULATE_A_ROW = 1e-6
_SECONDS_TO_SCORE_A_FIT = 0.01
_METRIC_SECONDS_PER_ROW = 3e-6
_BYTES_PER_FIT = 1500  # its texts in two blocks, and its row of fits.csv
_BYTES_PER_ROW_OF_A_TABLE = 100
_BYTES_PER_FIGURE = 400_000  # as PNG, as PDF and in the page


class Cost(NamedTuple):
    """The cost of a study's remaining fits.

    `guessed` names the user's methods that have never run, so that their time is a guess.
    """

    n_fits: int
    cpu_seconds: float
    n_bytes: float
    guessed: list[str]


def remaining_cost(study: Study, new_blocks: Mapping[str, Sequence[str]], folder: Path) -> Cost:
    """Return the cost of making the `new_blocks`, given by arm key, and the tables.

    If an arm has stored fits in the study's `folder`, even outdated ones, their measured time is
    used.
    """
    n_fits, seconds, n_bytes, guessed, data_files = 0, 0.0, 0.0, [], set()
    for arm in study.arms:
        n_new = sum(len(block_seeds(block)) for block in new_blocks[arm.key])
        if not n_new:
            continue
        measured = _measured_seconds(folder / "fits" / arm.method / arm.key)
        if measured is None and arm.is_own and not arm.cpu_seconds:
            guessed.append(arm.method)
        each = demand.fit_seconds(arm) if measured is None else measured
        n_fits += n_new
        seconds += n_new * (each + _seconds_around_a_fit(arm))
        seconds += len(new_blocks[arm.key]) * _SECONDS_PER_BLOCK
        n_bytes += n_new * _bytes_of_a_fit(arm, study)
        for block in new_blocks[arm.key]:
            if (arm.scenario_key, block) not in data_files:
                data_files.add((arm.scenario_key, block))
                n_bytes += _bytes_of_data(arm, len(block_seeds(block)))
    if n_fits:
        n_figures = sum(map(len, study.figures.values()))
        seconds += demand.gather_seconds(study) + _SECONDS_PER_FIGURE * n_figures
        n_bytes += _BYTES_PER_FIGURE * n_figures
    return Cost(n_fits, seconds, n_bytes, list(dict.fromkeys(guessed)))


def cost_lines(costs: Mapping[str, Cost]) -> list[str]:
    """Return the sentences that report these costs, which are keyed by study name."""
    left = {name: cost for name, cost in costs.items() if cost.n_fits}
    lines = [f"Study {name}: {_in_words([cost])}." for name, cost in left.items()]
    if len(left) > 1:
        lines.append(f"In all: {_in_words(list(left.values()))}.")
    if guessed := dict.fromkeys(method for cost in left.values() for method in cost.guessed):
        lines.append(
            f"The time of {', '.join(guessed)} is a guess. Run a few seeds first, and the estimate "
            "takes their time."
        )
    return lines


def _in_words(costs: Sequence[Cost]) -> str:
    hours = sum(cost.cpu_seconds for cost in costs) / 3600
    size, unit = sum(cost.n_bytes for cost in costs) / 1e6, "MB"
    if size >= 1000:
        size, unit = size / 1000, "GB"
    return (
        f"{sum(cost.n_fits for cost in costs):,} fits to do, about {_two_digits(hours)} CPU hours "
        f"and {_two_digits(size)} {unit} of disk"
    )


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def _measured_seconds(folder: Path) -> float | None:
    """Return the mean CPU time of the fits in an arm's latest block, if it has one."""
    try:
        with np.load(max(block_files(folder), key=os.path.getmtime)) as block:
            lasts = np.cumsum(block["fit.n_iterates"]) - 1
            return float(block["iterate.cpu_seconds"][lasts].mean())
    except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile):
        return None


def _seconds_around_a_fit(arm: Arm) -> float:
    """Return the time to simulate and to score one fit."""
    n_scores = len(arm.metrics) * (demand.n_iterates(arm) if arm.metric_curves else 1)
    per_row = _SECONDS_TO_SIMULATE_A_ROW + n_scores * _METRIC_SECONDS_PER_ROW
    return _SECONDS_TO_SCORE_A_FIT + per_row * sized(arm)["n_steps"]


def _bytes_of_a_fit(arm: Arm, study: Study) -> float:
    """Return the bytes of one fit's iterates, in the blocks and in the tables."""
    sizes = sized(arm)
    n_modes, n_rows = sizes["n_modes"], sizes["n_states"] + sizes["n_outputs"]
    n_numbers = n_modes * (n_rows * (2 * sizes["n_states"] + sizes["n_inputs"] + 2) + n_modes + 3)
    n_table_rows = n_modes + arm.metric_curves if arm.method in study.methods else 0
    per_iterate = 8 * n_numbers + _BYTES_PER_ROW_OF_A_TABLE * n_table_rows
    return _BYTES_PER_FIT + demand.n_iterates(arm) * per_iterate


def _bytes_of_data(arm: Arm, n_seeds: int) -> float:
    """Return the bytes of a block's data. Measured data are stored once for all of its seeds."""
    sizes = sized(arm)
    of_one = sizes["n_steps"] * (8 * (sizes["n_inputs"] + sizes["n_outputs"]) + 1)
    return of_one * (1 if arm.is_measured else n_seeds)
