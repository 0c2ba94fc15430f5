"""Telling which mode of an estimate stands for which true mode."""

import numpy as np

from jmls.analysis.transfer import Transfers
from jmls.model.model import Model
from jmls.support.checks import Array
from jmls.support.errors import InputError


def match_modes(estimate: Model, truth: Model) -> np.ndarray:
    """The `order` for which `estimate.permute(order)` has the labels of `truth`."""
    require_comparable(estimate, truth)
    return match_transfers(Transfers.of(estimate), Transfers.of(truth))[0]


def match_transfers(estimates: Transfers, truth: Transfers) -> tuple[np.ndarray, Array]:
    """For (..., K) estimates and K true modes, the labelling with the least total distance.

    Returns, both as (..., K), each true mode's partner and their distance on the unit circle.
    """
    from scipy.optimize import linear_sum_assignment

    distances = (estimates[..., None, :, :, :] - truth[:, None]).circle_norm()
    order = np.empty(distances.shape[:-1], dtype=int)
    for index in np.ndindex(distances.shape[:-2]):
        # Totals often tie when the modes are scalars; the power then prefers even errors.
        costs = distances[index] ** (1 + 1e-7)
        finite = np.isfinite(costs)
        beyond_any_sum = 1 + 2 * len(costs) * costs[finite].max(initial=0)
        order[index] = linear_sum_assignment(np.where(finite, costs, beyond_any_sum))[1]
    return order, np.take_along_axis(distances, order[..., None], axis=-1)[..., 0]


def require_comparable(estimate: Model, truth: Model) -> None:
    """Raise InputError unless both are models that differ in size by their states at most."""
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
