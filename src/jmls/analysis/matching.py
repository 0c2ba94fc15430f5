"""The matching of an estimate's modes to the true modes."""

from itertools import permutations

import numpy as np

from jmls.analysis.transfer import Transfers
from jmls.model.model import Model
from jmls.support.checks import Array
from jmls.support.errors import InputError

# Up to this many modes all labellings are tried: importing scipy's solver would take most of a job.
_MOST_ENUMERATED_MODES = 4


def match_modes(estimate: Model, truth: Model) -> np.ndarray:
    """Return the `order` for which `estimate.permute(order)` has the labels of `truth`."""
    require_comparable(estimate, truth)
    return match_transfers(Transfers.of(estimate), Transfers.of(truth))[0]


def match_transfers(estimates: Transfers, truth: Transfers) -> tuple[np.ndarray, Array]:
    """Match (..., K) estimated modes to K true modes, with the least total distance.

    Return each true mode's partner and their distance on the unit circle, both as (..., K). If the
    estimates have another number of modes, a true mode's partner is its nearest.
    """
    distances = (estimates[..., None, :, :, :] - truth[:, None]).circle_norm()
    # Totals often tie when the modes are scalars; the power then prefers even errors.
    costs, n_modes = distances ** (1 + 1e-7), distances.shape[-1]
    finite = np.isfinite(costs)
    largest = costs.max(axis=(-2, -1), keepdims=True, where=finite, initial=0)
    costs = np.where(finite, costs, 1 + 2 * n_modes * largest)
    is_square = costs.shape[-2] == n_modes
    order = _cheapest_assignments(costs) if is_square else costs.argmin(axis=-1)
    return order, np.take_along_axis(distances, order[..., None], axis=-1)[..., 0]


def _cheapest_assignments(costs: Array) -> np.ndarray:
    """Return each row's column in the cheapest assignment, for each matrix of (..., K, K)."""
    rows = np.arange(costs.shape[-1])
    if len(rows) <= _MOST_ENUMERATED_MODES:
        orders = np.array(list(permutations(rows)))
        return orders[costs[..., rows, orders].sum(axis=-1).argmin(axis=-1)]
    from scipy.optimize import linear_sum_assignment

    found = [linear_sum_assignment(each)[1] for each in costs.reshape(-1, *costs.shape[-2:])]
    return np.array(found, dtype=int).reshape(costs.shape[:-1])


def require_comparable(estimate: Model, truth: Model) -> None:
    """Raise InputError unless both are models with equal numbers of modes, inputs and outputs."""
    for name, model in (("estimate", estimate), ("truth", truth)):
        if not isinstance(model, Model):
            raise InputError(
                f"{name} must be a Model, such as result.model, not a {type(model).__name__}"
            )
    for size in ("n_modes", "n_inputs", "n_outputs"):
        first, second = (getattr(m, size.replace("_in", "_plain_in")) for m in (estimate, truth))
        if first != second:
            raise InputError(
                f"estimate and truth must have the same {size}, but have {first} and {second}"
            )
