"""The H2 errors of a block's iterates."""

import numpy as np

from jmls.analysis.h2 import matched_errors
from jmls.analysis.transfer import Transfers
from jmls.studies.jobs.store import FilePath, read_arrays, unpack_matrices, write_arrays


def write_scores(path: FilePath, fits: FilePath, data: FilePath) -> None:
    """Store what `fits` holds, with errors in place of the models."""
    stored, truths = read_arrays(fits), read_arrays(data, "truth.")
    ends = np.cumsum(stored["fit.n_iterates"])
    h2_error, circle_error = np.full((2, *stored["model.R"].shape[:2]), np.inf)
    norms = []
    for index, (first, end) in enumerate(zip([0, *ends], ends, strict=False)):
        truth = Transfers.of(unpack_matrices("truth", truths, index))
        norms.append(truth.circle_norm())
        scored = slice(first, end - int(stored["fit.diverged"][index]))
        estimates = Transfers.of(unpack_matrices("model", stored, scored))
        h2_error[scored], circle_error[scored] = matched_errors(estimates, truth)
    scores = {
        "fit.true_norm": norms,
        "iterate.h2_error": h2_error,
        "iterate.circle_error": circle_error,
    }
    write_arrays(path, {k: v for k, v in stored.items() if not k.startswith("model.")} | scores)
    print(f"scored {ends[-1]} iterate(s) of {len(ends)} fit(s)")
