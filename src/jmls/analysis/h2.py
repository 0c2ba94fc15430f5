"""The paper's measure of accuracy: the H2 error of each mode's transfer function."""

import numpy as np

from jmls.analysis.matching import match_transfers, require_comparable
from jmls.analysis.transfer import Transfers
from jmls.model.model import Model
from jmls.support.checks import Array


def h2_error(estimate: Model, truth: Model) -> Array:
    """Return the H2 norm of the error in each mode's transfer function from input to output.

    The modes of `estimate` are first matched to those of `truth`, so neither their labels nor
    the basis of the state matter. Models without an input are compared by the transfer function
    from their unit-variance innovations to the output.

    Parameters
    ----------
    estimate, truth : Model
        With the same numbers of modes, inputs and outputs.

    Returns
    -------
    ndarray, (K,)
        In the order of the modes of `truth`; `inf` where either mode is unstable.

    Examples
    --------
    >>> import jmls
    >>> truth = jmls.Model(A=[[[0.6]]], B=[[[1.0]]], C=[[[1.0]]], Q=[[[0.1]]], R=[[[0.1]]])
    >>> jmls.h2_error(truth.replace(B=[[[1.4]]]), truth).round(6)
    array([0.5])
    """
    require_comparable(estimate, truth)
    return matched_errors(Transfers.of(estimate), Transfers.of(truth))[0]


def circle_distance(estimate: Model, truth: Model) -> Array:
    """Return the error of `h2_error` on the unit circle, where an unstable mode's is finite too."""
    require_comparable(estimate, truth)
    return matched_errors(Transfers.of(estimate), Transfers.of(truth))[1]


def h2_norm(model: Model) -> Array:
    """Return the H2 norm of each mode, (K,), with `inf` for an unstable one."""
    transfers = Transfers.of(model)
    return np.where(transfers.is_stable(), transfers.circle_norm(), np.inf)


def matched_errors(estimates: Transfers, truth: Transfers) -> tuple[Array, Array]:
    """Return the H2 errors and unit-circle distances of (..., K) estimates, after matching."""
    order, distances = match_transfers(estimates, truth)
    stable = np.take_along_axis(estimates.is_stable(), order, axis=-1) & truth.is_stable()
    return np.where(stable, distances, np.inf), distances
