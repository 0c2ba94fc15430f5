"""Rows that a fitted model cannot explain."""

import numpy as np

from jmls.model.model import Model
from jmls.queries.arguments import Query
from jmls.support.checks import Array

_FEWEST_ROWS = 30
# A row's loss is how far its log density lies below the peak. For one Gaussian output, a row ten
# standard deviations out has this many times the median loss. Being a ratio, this still holds
# where the outliers have widened the fitted noise.
_TEN_DEVIATIONS = 220
# With many outputs the median loss is large and the losses spread less, so a lower limit applies.
_GROSS_LOSS, _GROSS_RATIO = 45.0, 10
_LEAST_LOSS = 1.0


def outlying_rows(
    model: Model, query: Query, mode_probabilities: Array, log_densities: Array
) -> np.ndarray:
    """Return the rows that the filter found far less likely than others in their mode.

    The worst comes first.
    """
    data, losses = query.rows, np.zeros(len(query.rows))
    usable = (data.places >= model.delay + model.n_states) & ~np.isnan(data.y).all(axis=1)
    groups = mode_probabilities.argmax(axis=1) + model.n_modes * query.series.pattern
    labels, counts = np.unique(groups[usable], return_counts=True)
    for label in labels[counts >= _FEWEST_ROWS]:
        rows = usable & (groups == label)
        own = np.quantile(log_densities[rows], 0.95) - log_densities[rows]
        usual = np.median(own)
        limit = min(_TEN_DEVIATIONS * usual, _GROSS_LOSS + _GROSS_RATIO * usual)
        losses[rows] = np.where(own > max(limit, _LEAST_LOSS), own, 0)
    return np.argsort(-losses, kind="stable")[: np.count_nonzero(losses)]
