"""How well the conditional particle filters mix under the true model, for `make mixing`.

Each chain begins at the true modes, which are a draw from the law that it samples. So no sweep
has to be discarded, and a chain that sticks cannot look good by having started well.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from proposals import informed_weights

import jmls

INFORMED = "Informed proposals"
SAMPLERS: dict[str, dict[str, Any]] = {
    "Algorithm 2": {},
    "No ancestor sampling": {"ancestor_sampling": False},
    "Plain conditional filter": {"method": "cpf-as"},
    INFORMED: {},
}
PARTICLES = (2, 3, 5, 10, 30, 100)
CPU_SECONDS = 0.25  # for each chain
_FEWEST_SWEEPS = 5


def measure(folder: Path, case: str) -> pd.DataFrame:
    """Return a table of all chains on the systems and data of one case of a stored study.

    Each chain has a row for each span of steps, counted back from the last step.
    """
    study, rows = jmls.load_study(folder), []
    for seed in study.fits["seed"].unique().tolist():
        model, data = study.truth(seed, case=case), study.data(seed, case=case)
        for row in chains(model, data.y, data.u, data.modes, seed):
            rows.append({"case": case, "seed": seed, **row})
    return pd.DataFrame(rows)


def chains(
    model: jmls.Model, y: np.ndarray, u: np.ndarray | None, modes: np.ndarray, seed: int
) -> Iterator[dict[str, Any]]:
    """Run each sampler with each number of particles, and yield the rows of `measure`."""
    law, weights = jmls.smooth(model, y, u).mode_probabilities, informed_weights(model, y, u)
    independent = 1 - (law**2).sum(axis=1)  # the chance that two independent draws differ
    firsts = np.unique(np.geomspace(1, len(y), 12, endpoint=False).astype(int))
    for name, settings in SAMPLERS.items():
        for n_particles in PARTICLES:
            sampler = jmls.Sampler(
                y, u, n_particles=n_particles, reference=modes, seed=seed, **settings
            )
            paths, seconds = run(sampler, model, weights if name == INFORMED else None)
            changes = (paths[1:] != paths[:-1]).mean(axis=0)
            chain = {
                "sampler": name,
                "n_particles": n_particles,
                "n_sweeps": len(paths),
                "cpu_seconds": seconds,
                "effective_size": effective_size(paths, law),
            }
            spans = (np.add.reduceat(each[::-1], firsts - 1) for each in (changes, independent))
            for first, own, ideal in zip(firsts, *spans, strict=True):
                yield chain | {
                    "steps_from_end": first,
                    "changes": own,
                    "independent_changes": ideal,
                }


def run(
    sampler: jmls.Sampler, model: jmls.Model, proposal: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """Sweep for `CPU_SECONDS`, and return the paths (sweeps, T) and the time that they took."""
    sampler.sweep(model, proposal)  # this one may compile
    paths, began = [], time.process_time()
    while time.process_time() - began < CPU_SECONDS or len(paths) < _FEWEST_SWEEPS:
        paths.append(sampler.sweep(model, proposal).path)
    seconds = time.process_time() - began
    return np.array(paths), seconds


def effective_size(paths: np.ndarray, law: np.ndarray) -> float:
    """Return how many independent paths would estimate the modes' `law` (T, K) as well as these.

    That is the variance of one draw over the squared error of the paths' mean, each summed over
    all steps. It is about 1 for a chain that never moves.
    """
    shares = np.column_stack([(paths == mode).mean(axis=0) for mode in range(law.shape[1])])
    return float((law * (1 - law)).sum() / ((shares - law) ** 2).sum())
