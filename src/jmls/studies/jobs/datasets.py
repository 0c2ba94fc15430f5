"""A block's systems, data and starts in one file."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jmls.studies.jobs.store import FilePath, pack_models, read_arrays, unpack_model, write_arrays
from jmls.studies.jobs.systems import Instance, draw_problem
from jmls.studies.plan.scenario import Scenario


def write_problems(
    path: FilePath, scenario: Mapping[str, Any], seeds: Sequence[int], recipe: str = ""
) -> None:
    """Draw the problem of each seed and store them all."""
    problems = [draw_problem(Scenario(**scenario), seed) for seed in seeds]
    first = problems[0]
    mode_type = np.min_scalar_type(first.truth.n_modes)
    arrays = {
        "recipe": recipe,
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


def read_problems(path: FilePath) -> Iterator[tuple[int, Instance]]:
    """Each stored seed with its problem."""
    arrays = read_arrays(path)
    form = int(arrays["trial_length"]) or None, bool(arrays["companion"])
    for index, seed in enumerate(arrays["seed"].tolist()):
        truth, start = (unpack_model(role, arrays, index) for role in ("truth", "start"))
        y, u, modes = (arrays[name][index] for name in ("y", "u", "modes"))
        covariates = arrays["covariates"][index] if "covariates" in arrays else None
        yield seed, Instance(truth, start, y, u, modes.astype(int), covariates, *form)
