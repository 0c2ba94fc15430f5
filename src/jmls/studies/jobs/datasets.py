"""Writing and reading a block's data file: its systems, data and starts, or measured data."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jmls.data.sequences import Data
from jmls.evaluation.splits import Split
from jmls.model.model import Model
from jmls.studies.jobs.measured import MeasuredInstance, measured_problem
from jmls.studies.jobs.store import (
    Arrays,
    FilePath,
    pack_models,
    read_arrays,
    unpack_model,
    write_arrays,
)
from jmls.studies.jobs.systems import Instance, draw_problem, true_model
from jmls.studies.plan.scenario import Scenario
from jmls.studies.plan.used_files import USED, record_of_use
from jmls.support.errors import InputError

_ROWS = ("y", "u", "covariates", "modes", "bounds")
_LABELS = ("input_names", "output_names", "covariate_names", "dt")


def write_problems(
    path: FilePath,
    scenario: Mapping[str, Any],
    seeds: Sequence[int],
    recipe: str = "",
    sample_seed: int | None = None,
) -> None:
    """Draw and store the problem of each seed.

    A user's systems must all have the sizes of the system of `sample_seed`, except for the number
    of states.
    """
    settings = Scenario(**scenario)
    problems = [draw_problem(settings, seed) for seed in seeds]
    first = problems[0]
    if settings.system is not None:
        other = settings.seed_of_system(seeds[0] if sample_seed is None else sample_seed)
        _require_sizes_of(true_model(settings, other), dict(zip(seeds, problems, strict=True)))
    mode_type = np.min_scalar_type(first.truth.n_modes)
    arrays = {
        "recipe": recipe,
        USED: record_of_use(),
        "trial_length": first.trial_length or 0,
        "companion": first.companion,
        "seed": seeds,
        "y": [problem.y for problem in problems],
        "u": [problem.u for problem in problems],
        "modes": [problem.modes.astype(mode_type) for problem in problems],
        **pack_models("truth", [problem.truth for problem in problems]),
        **pack_models("start", [problem.start for problem in problems]),
    }
    if first.covariates is not None:
        arrays["covariates"] = [problem.covariates for problem in problems]
    write_arrays(path, arrays)
    print(f"drew {len(seeds)} run(s) with {dict(scenario)}")


def _require_sizes_of(sample: Model, problems: Mapping[int, Instance]) -> None:
    for seed, problem in problems.items():
        for size in ("n_modes", "n_plain_inputs", "n_outputs", "n_covariates"):
            if (own := getattr(problem.truth, size)) != (usual := getattr(sample, size)):
                raise InputError(
                    f"the system of seed {seed} has {size.replace('plain_', '')} = {own}, but the "
                    f"study's first has {usual}. Only the number of states may differ between "
                    "seeds: give each other size a function of its own, under cases"
                )


def write_measurements(
    path: FilePath,
    scenario: Mapping[str, Any],
    seeds: Sequence[int],
    split: Split,
    recipe: str = "",
) -> None:
    """Store the fitted and the held-out rows once for all seeds, and any starts of the user's."""
    labels = {name: getattr(split.data, name) for name in _LABELS}
    arrays: dict[str, Any] = {"recipe": recipe, "seed": seeds}
    if (settings := Scenario(**scenario)).start is not None:
        starts: Any = [measured_problem(split, settings, seed).start for seed in seeds]
        arrays |= pack_models("start", starts) | {USED: record_of_use()}
    arrays |= {"scenario": json.dumps(scenario), "labels": json.dumps(labels)}
    parts = {"fitted": split.fitted, "held_out": split.held_out}
    rows = {f"{part}.{n}": getattr(data, n) for part, data in parts.items() for n in _ROWS}
    # These two let the reader join the held-out rows to the fitted rows that they continue.
    rows |= {"split.bounds": split.data.bounds, "split.n_fitted": split.n_fitted}
    write_arrays(path, arrays | rows)
    print(f"read {len(split.data):,} rows, and held out {split.description}")


def read_instances(path: FilePath) -> Iterator[tuple[int, Instance | MeasuredInstance]]:
    """Yield each stored seed with its problem, whether simulated or measured."""
    if not (header := read_arrays(path, "scenario")):
        yield from read_problems(path)
        return
    arrays = read_arrays(path)
    scenario = Scenario(**json.loads(str(header["scenario"])))
    problem = MeasuredInstance(_read_split(arrays), scenario)
    for index, seed in enumerate(arrays["seed"].tolist()):
        if scenario.start is not None:
            problem = replace(problem, start=unpack_model("start", arrays, index))
        yield seed, problem


def _read_split(arrays: Arrays) -> Split:
    """Join the fitted and the held-out rows again.

    In a file that does not say how they were split, each part's sequences stand alone.
    """
    fitted, held = (np.diff(arrays[f"{part}.bounds"]) for part in ("fitted", "held_out"))
    if "split.bounds" in arrays:
        bounds, n_fitted = arrays["split.bounds"], arrays["split.n_fitted"]
    else:
        bounds, n_fitted = np.cumsum([0, *fitted, *held]), np.r_[fitted, 0 * held]
    places = np.arange(bounds[-1]) - np.repeat(bounds[:-1], np.diff(bounds))
    is_held = places >= np.repeat(n_fitted, np.diff(bounds))
    order = np.argsort(np.argsort(is_held, kind="stable"))
    rows: Any = {
        name: np.concatenate([arrays[f"fitted.{name}"], arrays[f"held_out.{name}"]])[order]
        for name in _ROWS
        if name != "bounds"
    }
    labels: Any = {
        name: tuple(own) if isinstance(own, list) else own
        for name, own in json.loads(str(arrays["labels"])).items()
    }
    data = Data(**rows, **labels, bounds=bounds, is_screened=True)
    return Split(data, n_fitted, "the held-out rows")


def read_problems(path: FilePath) -> Iterator[tuple[int, Instance]]:
    """Yield each stored seed with its simulated problem."""
    arrays = read_arrays(path)
    form = int(arrays["trial_length"]) or None, bool(arrays["companion"])
    for index, seed in enumerate(arrays["seed"].tolist()):
        truth, start = (unpack_model(role, arrays, index) for role in ("truth", "start"))
        y, u, modes = (arrays[name][index] for name in ("y", "u", "modes"))
        covariates = arrays["covariates"][index] if "covariates" in arrays else None
        yield seed, Instance(truth, start, y, u, modes.astype(int), covariates, *form)
