"""The division of a merged Gaussian's backward message among the branches that formed it.

The message is treated as a Gaussian likelihood of the later outputs, and applied to each branch.
Unlike the derivative in `rts.undo_merge`, that gives a valid mass and covariance for a distant
branch.
"""

import math

from jmls.compiler.jit import step
from jmls.compiler.small import Small, add_outer, copy
from jmls.inference.steps.kalman import Gaussian
from jmls.inference.steps.linalg import cholesky
from jmls.inference.steps.rts import BackwardMessage


@step
def _widen(covariance: Small, sign: float, slope: Small, curvature: Small) -> tuple[float, float]:
    """Average a quadratic log-likelihood over Gaussian noise, or with `sign` -1 undo that.

    `slope` and `curvature` are updated in place. The result is (exponent, determinant): the
    likelihood changes by exp(exponent) / sqrt(determinant). The determinant is 0 if the integral
    diverges.
    """
    root, exponent, determinant = copy(covariance), 0.0, 1.0
    cholesky(covariance, root)
    for row in range(len(root)):
        spread, along = root[row] @ curvature, root[row] @ slope
        pivot = 1.0 + sign * (root[row] @ spread)
        if not pivot > 1e-9:
            return 0.0, 0.0
        add_outer(curvature, spread * (-sign / pivot), spread)
        slope -= spread * (sign * along / pivot)
        exponent += 0.5 * sign * along * along / pivot
        determinant *= pivot
    return exponent, determinant


@step
def unmerge(
    share: float,
    branch: Gaussian,
    merged: Gaussian,
    mass: float,
    message: BackwardMessage,
    out: BackwardMessage,
) -> float:
    """Return a branch's mass and write its message to `out`, given those of its merged node."""
    mean_slope = message.r * (1.0 / mass)
    slope, curvature = copy(mean_slope), message.H * (-1.0 / mass)
    add_outer(curvature, slope, slope)
    undone, shrunk = _widen(merged.covariance, -1.0, slope, curvature)
    redone, grown = _widen(branch.covariance, 1.0, slope, curvature)
    if not (shrunk > 0.0 and max(shrunk, 1.0) * grown > 0.2):
        # The later outputs are too far from Gaussian to tell this branch from the others.
        out.r[...] = share * message.r
        out.H[...] = share * message.H
        return share * mass
    gap = branch.mean - merged.mean
    pull = gap @ curvature
    # Damp a convex log-likelihood: a mixture's can be convex at the node, but not far from it.
    pull *= 1.0 / (1.0 + 2.0 * max(-(gap @ pull), 0.0))
    exponent = undone + redone + slope @ gap - 0.5 * (gap @ pull)
    own = mass * min(share * math.exp(min(max(exponent, -20.0), 50.0)) / (shrunk * grown) ** 0.5, 1)
    slope -= pull
    out.r[...] = own * slope
    out.H[...] = -own * curvature
    add_outer(out.H, out.r, slope)
    return own
