"""The number of parameters that the data can tell apart, for AIC and BIC."""

import math

import numpy as np

from jmls.estimation.problem.basis import basis_directions
from jmls.estimation.problem.blocks import Blocks
from jmls.estimation.problem.constraints import Constraints
from jmls.inference.steps.parameters import WEIGHTS, Parameters


def count_parameters(constraints: Constraints, theta: Parameters, offsets: bool) -> int:
    """Return the number of free entries, less the changes of basis and origin that are allowed.

    The first step's prior is not counted.
    """
    numberings, possible = dict(constraints.numberings), constraints.values.Pi[..., None] != 0
    for name in WEIGHTS:
        if numberings[name].size:
            numberings[name] = constraints.numbering(name, possible)
    n_row_sums = int(constraints.free("Pi").any(axis=1).sum())
    return Blocks(**numberings).size - n_row_sums - _n_basis_directions(constraints, theta, offsets)


def _n_basis_directions(constraints: Constraints, theta: Parameters, offsets: bool) -> int:
    nz = len(theta.m1)
    if nz == 0:
        return 0
    if constraints.basis_is_free and not offsets:
        return nz * nz
    # Generic values in the free entries, so that the count does not depend on the estimate.
    rng = np.random.default_rng(0)
    shapes = {name: getattr(theta, name).shape for name in ("AB", "CD", "Q", "state_weights")}
    drawn = {name: rng.standard_normal(shape) for name, shape in shapes.items()}
    drawn["Q"] = drawn["Q"] @ drawn["Q"].mT
    point = constraints.impose(theta._replace(**drawn))

    return len(basis_directions(constraints, point, offsets)["AB"])


def bic(log_likelihood: float, n_parameters: int, n_rows: int) -> float:
    """Return Schwarz's criterion for a likelihood of `n_rows` measured rows."""
    return math.log(n_rows) * n_parameters - 2 * log_likelihood
