"""The H2 errors of a block's iterates, and the metrics of its fits."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jmls.analysis.h2 import matched_errors
from jmls.analysis.transfer import Transfers
from jmls.studies.jobs.store import (
    Arrays,
    FilePath,
    is_stacked,
    read_arrays,
    unpack_matrices,
    unpack_model,
    write_arrays,
)
from jmls.studies.plan.own_systems import require_h2_error
from jmls.studies.plan.scenario import DEFAULTS
from jmls.studies.plan.used_files import NOTHING_USED, USED, record_of_use


def write_scores(
    path: FilePath,
    fits: FilePath,
    data: FilePath,
    recipe: str = "",
    metrics: Sequence[str] = (),
    scenario: Mapping[str, Any] = DEFAULTS,
    pasts: Sequence[Sequence[int]] = (),
    with_curves: bool = False,
    with_h2_error: bool = True,
) -> None:
    """Store what `fits` holds, with errors and metrics in place of the models."""
    stored, true = read_arrays(fits), read_arrays(data, "truth.")
    scores = {"recipe": recipe} | (_errors(stored, true) if true and with_h2_error else {})
    if metrics:
        from jmls.studies.jobs.metrics import metric_arrays  # numba is slow to import

        scores |= metric_arrays(metrics, stored, data, scenario, pasts, with_curves)
    scores[USED] = record_of_use([str(stored.get(USED, NOTHING_USED))])
    write_arrays(path, {k: v for k, v in stored.items() if not k.startswith("model.")} | scores)
    print(
        f"scored {len(stored['iterate.iteration'])} iterate(s) of {len(stored['fit.seed'])} fit(s)"
    )


def _errors(stored: Arrays, true: Arrays) -> dict[str, Any]:
    ends = np.cumsum(stored["fit.n_iterates"])
    plants = [unpack_model("truth", true, index) for index in range(len(ends))]
    truths = list(map(Transfers.of, plants))
    norms = np.array([truth.circle_norm() for truth in truths])
    for index in np.flatnonzero(np.isinf(norms).any(axis=1) | ~norms.any(axis=1)):
        require_h2_error(plants[index], f"the system of seed {stored['fit.seed'][index]}")
    h2_error, circle_error = np.full((2, ends[-1], norms.shape[1]), np.inf)
    scored_ends = ends - stored["fit.diverged"]
    for truth, first, end in zip(truths, [0, *ends], scored_ends, strict=False):
        for place, estimates in _transfers(stored, first, end):
            h2_error[place], circle_error[place] = matched_errors(estimates, truth)
    return {
        # A mode that does not respond at all is measured against the one that responds most.
        "fit.true_norm": np.where(norms > 0, norms, norms.max(axis=1, keepdims=True)),
        "iterate.h2_error": h2_error,
        "iterate.circle_error": circle_error,
    }


def _transfers(stored: Arrays, first: int, end: int) -> Iterator[tuple[slice | int, Transfers]]:
    if is_stacked("model", stored):
        yield slice(first, end), Transfers.of(unpack_matrices("model", stored, slice(first, end)))
    else:
        yield from ((i, Transfers.of(unpack_model("model", stored, i))) for i in range(first, end))
