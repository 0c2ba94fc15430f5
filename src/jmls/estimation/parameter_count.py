"""The number of parameters that the data can tell apart, for AIC and BIC."""

import numpy as np

from jmls.estimation.constraints import Constraints
from jmls.inference.parameters import Parameters


def count_parameters(constraints: Constraints, theta: Parameters, offsets: bool) -> int:
    """Free entries, less the changes of the state's basis and origin that keep the constraints.

    The first step's prior is not counted.
    """
    numberings = {name: constraints.numbering(name) for name in ("AB", "CD")}
    for name in ("Q", "R"):
        numberings[name] = constraints.numbering(name, np.triu(constraints.free(name)))
    n_free = sum(numbers.max(initial=-1) + 1 for numbers in numberings.values())
    n_free += np.maximum(constraints.free("Pi").sum(axis=1) - 1, 0).sum()
    return int(n_free) - _gauge_dimension(constraints, theta, offsets)


def _gauge_dimension(constraints: Constraints, theta: Parameters, offsets: bool) -> int:
    nz, nx = theta.AB.shape[1:]
    if nz == 0:
        return 0
    if constraints.basis_is_free and not offsets:
        return nz * nz
    # Generic values in the free entries, so that the count does not depend on the estimate.
    rng = np.random.default_rng(0)
    shapes = {name: getattr(theta, name).shape for name in ("AB", "CD", "Q")}
    drawn = {name: rng.standard_normal(shape) for name, shape in shapes.items()}
    drawn["Q"] = drawn["Q"] @ drawn["Q"].mT
    point = constraints.impose(theta._replace(**drawn))

    # z -> z + E (z, u), where E acts on the states and on the constant input.
    columns = [*range(nz), nx - 1] if offsets else range(nz)
    E = np.eye(nx * nx)[[row * nx + column for row in range(nz) for column in columns]]
    E = E.reshape(-1, 1, nx, nx)
    mixing, shift = E[..., :nz, :nz], E[..., :nz, :] * (np.arange(nx) >= nz)
    changes = {
        "AB": mixing @ point.AB + shift - point.AB @ E,
        "CD": -point.CD @ E,
        "Q": mixing @ point.Q + point.Q @ mixing.mT,
    }
    violations = []
    for name, change in changes.items():
        untied = np.where(constraints.shared[name], change - change[:, :1], 0.0)
        violations.append(np.where(constraints.free(name), untied, change))

    def rank(parts: list[np.ndarray]) -> int:
        return int(np.linalg.matrix_rank(np.hstack([p.reshape(len(E), -1) for p in parts]), 1e-8))

    return rank(list(changes.values())) - rank(violations)
