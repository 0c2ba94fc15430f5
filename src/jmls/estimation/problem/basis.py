"""Changes of the state's basis. One that is made in all modes leaves the outputs' law as it is."""

from typing import Any, NamedTuple

import numpy as np

from jmls.estimation.problem.constraints import Constraints
from jmls.inference.steps.moments import Sums
from jmls.inference.steps.parameters import Parameters
from jmls.support.checks import Array


class StateMoments(NamedTuple):
    """Where the states lie: about `centre + root @ (unit noise)`."""

    centre: Array
    root: Array

    @classmethod
    def of(cls, sums: Sums, offsets: bool) -> "StateMoments":
        """Without offsets the origin has a meaning, and is the centre."""
        nz, n_regressors = sums.AB_score.shape[-2:]
        # With heavy tails the rows have weights.
        total = sums.rows[..., -1].sum() if len(sums.rows) else sums.counts.sum()
        moments = sums.outputs.sum(axis=(0, 1, 2)) / total
        centre = moments[:nz, n_regressors - 1].copy() if offsets else np.zeros(nz)
        variances, axes = np.linalg.eigh(moments[:nz, :nz] - np.outer(centre, centre))
        least = 1e-10 * abs(variances).max(initial=0.0) + 1e-100
        return cls(centre, axes * np.sqrt(np.maximum(variances, least)) @ axes.T)


def change_basis(theta: Parameters, T: Array, shift: Array, modes: Any = slice(None)) -> Parameters:
    """θ with the state `T z + shift` in the given modes. A shift needs offsets."""
    nz, nx = theta.AB.shape[1:]
    back = np.eye(nx)
    back[:nz, :nz] = np.linalg.inv(T)
    back[:nz, -1] -= back[:nz, :nz] @ shift
    changed = theta._replace(m1=T @ theta.m1 + shift, P1=_congruent(T, theta.P1)).copy()
    changed.AB[modes] = T @ theta.AB[modes] @ back
    changed.AB[modes, :, -1] += shift
    changed.CD[modes] = theta.CD[modes] @ back
    changed.Q[modes] = _congruent(T, theta.Q[modes])
    return changed.with_gate_in_basis(T, shift) if isinstance(modes, slice) else changed


def _congruent(T: Array, covariance: Array) -> Array:
    product = T @ covariance @ T.T
    return (product + product.mT) / 2


def whiten(
    theta: Parameters, moments: StateMoments, constraints: Constraints
) -> tuple[Parameters, StateMoments]:
    """θ with states of unit moments, centred too, as far as the constraints allow."""
    if not constraints.basis_is_free:
        return theta, moments
    T = np.linalg.inv(moments.root).astype(float)
    centre = T @ moments.centre
    shift = -centre * constraints.origin_is_free
    return change_basis(theta, T, shift), StateMoments(centre + shift, np.eye(len(T)))


def basis_directions(
    constraints: Constraints, theta: Parameters, offsets: bool
) -> dict[str, Array]:
    """A basis for what small changes of the state's basis and origin do to AB, CD, Q and the gate.

    Only changes that keep the constraints on those count.
    """
    nz, nx = theta.AB.shape[1:]
    # z -> z + E (z, u), where E acts on the states and on the constant input.
    cells = [(row, column) for row in range(nz) for column in [*range(nz), *[nx - 1] * offsets]]
    E = np.zeros((len(cells), 1, nx, nx))
    for index, cell in enumerate(cells):
        E[index, 0][cell] = 1.0
    mixing, shift = E[..., :nz, :nz], E[..., :nz, :] * (np.arange(nx) >= nz)
    changes = {
        "AB": mixing @ theta.AB + shift - theta.AB @ E,
        "CD": -theta.CD @ E,
        "Q": mixing @ theta.Q + theta.Q @ mixing.mT,
    }
    if theta.state_weights.size:
        changes["state_weights"] = -theta.state_weights @ mixing
    if constraints.basis_is_free and (constraints.origin_is_free or not offsets):
        return changes

    def split(parts: list[Array]) -> tuple[Array, Array]:
        """The combinations of rows that move the parts, and those that do not."""
        rows = np.hstack([part.reshape(len(part), np.prod(part.shape[1:])) for part in parts])
        sizes, combinations = np.linalg.eigh(rows @ rows.T)
        moves = sizes > 1e-13 * sizes.max(initial=1.0)
        return combinations.T[moves], combinations.T[~moves]

    violations = []
    for name, change in changes.items():
        untied = np.where(constraints.shared[name], change - change[:, :1], 0.0)
        violations.append(np.where(constraints.free(name), untied, change))
    allowed = split(violations)[1]
    changes = {name: np.tensordot(allowed, change, 1) for name, change in changes.items()}
    effective = split(list(changes.values()))[0]
    return {name: np.tensordot(effective, change, 1) for name, change in changes.items()}
