"""A search on the principal components of many outputs.

Each mode moves the outputs' mean within a few directions. Those hold what the search needs, and
the other directions only make each of its steps slow.
"""

from dataclasses import dataclass, replace

import numpy as np

from jmls.estimation.likelihood import tuning
from jmls.estimation.likelihood.factor_analysis import factor_analysis
from jmls.estimation.likelihood.free_basis import with_free_basis
from jmls.estimation.problem.problem import Problem
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array

_RIDGE = 1e-3  # for rows whose measured outputs miss a component


@dataclass(frozen=True, eq=False)
class Components:
    """The leading principal components of a problem's outputs.

    Each output is first divided by `spread`, the size of its own noise, so that noisy ones count
    for less. The result is `scale * axes @ components`, plus noise with variances `rest`.
    """

    spread: Array  # (ny,)
    axes: Array  # (ny, n_components), orthonormal
    scale: float
    rest: Array

    @classmethod
    def of(cls, problem: Problem) -> "Components | None":
        """Return the components, or None if a typical row has too few outputs to need them."""
        y, present = problem.series.y, problem.series.is_seen * 1.0
        n_components = _number_of_components(problem)
        needed = max(
            tuning.OUTPUTS_PER_COMPONENT * n_components, n_components + tuning.FEWEST_OUTPUTS_SAVED
        )
        typical = np.median(present.sum(axis=1)[present.any(axis=1)])
        if not (problem.n_states and n_components) or typical < needed:
            return None
        moments = y.T @ y / np.maximum(present.T @ present, 1)
        spread = np.sqrt(factor_analysis(moments, n_components, problem.floor)[1])
        moments /= np.outer(spread, spread)
        variances, axes = (part[..., -n_components:] for part in np.linalg.eigh(moments))
        totals = np.diag(moments)
        rest = np.maximum(totals - axes**2 @ variances, 1e-6 * totals + problem.floor / spread**2)
        return cls(spread, axes, float(np.sqrt(variances.mean())), rest)

    def narrowed(self, problem: Problem) -> Problem:
        """Return the problem of fitting the components in place of the outputs.

        Its state's basis is free. Of the fixed entries of C, D and R, only columns of zeros remain.
        """
        problem = with_free_basis(problem) or problem
        series, values, n = problem.series, problem.constraints.values, self.axes.shape[1]
        present = series.is_seen * 1.0
        overlaps = np.einsum("ty,yi,yj->tij", present, self.axes, self.axes, optimize=True)
        projected = series.y / self.spread @ self.axes
        y = np.linalg.solve(overlaps + _RIDGE * np.eye(n), projected[..., None])
        is_seen = present.sum(axis=1) >= tuning.OUTPUTS_PER_COMPONENT * n
        kinds, pattern = np.unique(is_seen, return_inverse=True)
        series = series._replace(
            y=y[..., 0] * is_seen[:, None] / self.scale,
            pattern=pattern.astype(series.pattern.dtype),
            observed=np.repeat(kinds[:, None], n, axis=1),
            diagonal_noise=False,
        )
        columns = np.where((values.CD == 0).all(axis=1, keepdims=True), 0.0, np.nan)
        values = values._replace(CD=columns.repeat(n, 1), R=np.full((len(columns), n, n), np.nan))
        floor = self.axes.T**2 @ (problem.floor / self.spread**2) / self.scale**2
        constraints = replace(problem.constraints, values=values)
        return replace(problem, series=series, constraints=constraints, floor=floor)

    def widened(self, theta: Parameters) -> Parameters:
        """Return θ for all outputs, with independent noise, given θ for the components."""
        loadings = self.scale * self.spread[:, None] * self.axes
        variances = np.einsum("yi,kij,yj->ky", loadings, theta.R, loadings)
        variances += self.spread**2 * self.rest
        R = variances[..., None] * np.eye(len(loadings))
        return theta._replace(CD=loadings @ theta.CD, R=R)


def _number_of_components(problem: Problem) -> int:
    """Return the number of different columns of [C D] that are not fixed at zero.

    A shared column counts once, unless the modes differ in R, which may show in any direction.
    A shared offset does not count, since the outputs are centred.
    """
    constraints = problem.constraints
    n_modes_using = (constraints.values.CD != 0).any(axis=1).sum(axis=0)
    is_shared = constraints.shared["CD"] & constraints.shared["R"]
    counts = np.where(is_shared, n_modes_using > 0, n_modes_using)
    if problem.offsets and is_shared[-1]:
        counts[-1] = 0
    return int(counts.sum())
