"""The Bode data of one run: its estimate, the truth and the start."""

import numpy as np
import pandas as pd

from jmls.analysis.bode import bode_data
from jmls.analysis.matching import match_modes
from jmls.studies.jobs.datasets import read_problems
from jmls.studies.jobs.store import FilePath, read_arrays, unpack_model

_FREQUENCIES = np.geomspace(1e-2, np.pi, 300)


def bode_table(fits: FilePath, data: FilePath, seed: int) -> pd.DataFrame:
    """One row for each curve, mode and frequency, from the first input to the first output."""
    stored = read_arrays(fits)
    index = stored["fit.seed"].tolist().index(seed)
    last = stored["fit.n_iterates"][: index + 1].sum() - 1
    problem = dict(read_problems(data))[seed]
    estimate = unpack_model("model", stored, last)
    models = {
        "truth": problem.truth,
        "start": problem.start,
        "estimate": estimate.permute(match_modes(estimate, problem.truth)),
    }
    responses = {curve: bode_data(model, _FREQUENCIES) for curve, model in models.items()}
    parts = []
    for curve, bode in responses.items():
        for mode in range(problem.truth.n_modes):
            phase = bode.phase_degrees[mode, 0, 0]
            # A phase is known up to whole turns: take the one nearest to the truth.
            offset = np.nan_to_num(phase - responses["truth"].phase_degrees[mode, 0, 0]).mean()
            row = {
                "curve": curve,
                "mode": mode,
                "frequency": bode.frequencies,
                "magnitude_db": bode.magnitude_db[mode, 0, 0],
                "phase_degrees": phase - 360 * round(offset / 360),
                "seed": seed,
                "iteration": stored["iterate.iteration"][last],
                "diverged": stored["fit.diverged"][index],
            }
            parts.append(pd.DataFrame(row))
    return pd.concat(parts, ignore_index=True)
