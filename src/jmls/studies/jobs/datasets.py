"""A block's systems, data and starts in one file."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jmls.studies.jobs.store import FilePath, pack_models, read_arrays, unpack_model, write_arrays
from jmls.studies.jobs.systems import Instance, Scenario, draw_problem


def write_problems(path: FilePath, scenario: Mapping[str, Any], seeds: Sequence[int]) -> None:
    """Draw the problem of each seed and store them all."""
    problems = [draw_problem(Scenario(**scenario), seed) for seed in seeds]
    mode_type = np.min_scalar_type(scenario["n_modes"])
    arrays = {
        "seed": seeds,
        "y": [problem.y for problem in problems],
        "u": [problem.u for problem in problems],
        "modes": [problem.modes.astype(mode_type) for problem in problems],
        **pack_models("truth", [problem.truth for problem in problems]),
        **pack_models("start", [problem.start for problem in problems]),
    }
    write_arrays(path, arrays)
    print(f"drew {len(seeds)} system(s) with {dict(scenario)}")


def read_problems(path: FilePath) -> Iterator[tuple[int, Instance]]:
    """Each stored seed with its problem."""
    arrays = read_arrays(path)
    for index, seed in enumerate(arrays["seed"].tolist()):
        truth, start = (unpack_model(role, arrays, index) for role in ("truth", "start"))
        y, u, modes = (arrays[name][index] for name in ("y", "u", "modes"))
        yield seed, Instance(truth, start, y, u, modes.astype(int))
