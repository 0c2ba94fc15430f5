"""The likelihood of a block's iterates."""

from collections.abc import Iterator

import numpy as np

from jmls.data.sequences import Data, read_data
from jmls.inference.filters.collapsed import CollapsedFilter
from jmls.inference.steps.engine import Breakdown
from jmls.model.model import Model
from jmls.queries.arguments import read_query
from jmls.studies.jobs.datasets import read_problems
from jmls.studies.jobs.store import FilePath, read_arrays, unpack_model
from jmls.support.checks import Array


def likelihood_gains(fits: FilePath, data: FilePath) -> Iterator[tuple[int, Array]]:
    """Yield each seed with its iterates' log-likelihoods minus the true model's.

    The value is -inf at a divergence. The likelihoods come from the collapsed filter, which costs a
    tenth as much as the finer filter.
    """
    stored = read_arrays(fits)
    ends = np.cumsum(stored["fit.n_iterates"])
    runs = zip(read_problems(data), [0, *ends], ends, stored["fit.diverged"], strict=False)
    for (seed, problem), first, end, diverged in runs:
        rows = read_data(**problem.data)
        models = (unpack_model("model", stored, index) for index in range(first, end - diverged))
        values = [collapsed_log_likelihood(model, rows) for model in models]
        if diverged:
            values.append(-np.inf)
        yield seed, np.array(values) - collapsed_log_likelihood(problem.truth, rows)


def collapsed_log_likelihood(model: Model, data: Data) -> float:
    """Return the collapsed filter's log-likelihood, or -inf if the filter breaks down."""
    _, series, theta = read_query(model, data, None, None)
    try:
        value = CollapsedFilter(series, model.n_states).log_likelihood(theta)
    except Breakdown:
        return -np.inf
    return value if np.isfinite(value) else -np.inf
