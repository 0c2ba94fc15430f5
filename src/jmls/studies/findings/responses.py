"""The Bode data of the runs on one system: the truth, and each run's start and estimate."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np
import pandas as pd

from jmls.analysis.bode import Bode, bode_data
from jmls.analysis.matching import match_modes
from jmls.studies.jobs.datasets import read_problems
from jmls.studies.jobs.store import FilePath, read_arrays, unpack_model

_FREQUENCIES = np.geomspace(1e-2, np.pi, 200)


def bode_table(blocks: Iterable[tuple[FilePath, FilePath]], seeds: Collection[int]) -> pd.DataFrame:
    """Return the Bode data from the first input to the first output, as a table.

    It has one row for each seed, curve, mode and frequency. Each of the `blocks` is a pair of a
    file of fits and a file of data.
    """
    parts = {}
    for fits, data in blocks:
        stored = read_arrays(fits)
        lasts = np.cumsum(stored["fit.n_iterates"]) - 1
        runs = zip(read_problems(data), lasts, stored["fit.diverged"], strict=True)
        for (seed, problem), last, diverged in runs:
            if seed not in seeds:
                continue
            estimate = unpack_model("model", stored, last)
            models = {
                "truth": problem.truth,
                "start": problem.start,
                "estimate": estimate.permute(match_modes(estimate, problem.truth)),
            }
            frequencies = _FREQUENCIES / problem.truth.dt
            responses = {curve: bode_data(model, frequencies) for curve, model in models.items()}
            iteration = stored["iterate.iteration"][last]
            table = pd.concat(_curves(responses))
            parts[seed] = table.assign(seed=seed, iteration=iteration, diverged=diverged)
    return pd.concat(parts.values(), ignore_index=True)


def _curves(responses: dict[str, Bode]) -> Iterator[pd.DataFrame]:
    for curve, bode in responses.items():
        for mode, phase in enumerate(bode.phase_degrees[:, 0, 0]):
            # A phase is known up to whole turns: take the one nearest to the truth.
            offset = np.nan_to_num(phase - responses["truth"].phase_degrees[mode, 0, 0]).mean()
            yield pd.DataFrame(
                {
                    "curve": curve,
                    "mode": mode,
                    "frequency": _FREQUENCIES,
                    "magnitude_db": bode.magnitude_db[mode, 0, 0],
                    "phase_degrees": phase - 360 * round(offset / 360),
                }
            )
