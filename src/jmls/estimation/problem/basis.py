"""Changes of the state's basis, from z to `T z + shift`. A shift needs offsets.

A change that is made in all modes leaves the outputs' law as it is.
"""

from typing import Any, NamedTuple

import numpy as np

from jmls.estimation.problem.constraints import Constraints
from jmls.inference.steps.moments import Sums
from jmls.inference.steps.parameters import Parameters, tilted_rows
from jmls.model.equations import square_root
from jmls.support.checks import Array

_GUESSES, _MOST_EVALUATIONS = 6, 60  # `matching_change` has local optima, but only gives a start
# The data determine Q less well than the coefficients, and often not at all.
_WEIGHT_OF_NOISE = 0.03
# Of the bases that meet the constraints, prefer one in which the states are of unit size.
_WEIGHT_OF_SIZE = 1e-3
# The filter's rounding errors can grow as the fourth power of the basis's condition number.
_WORST_CONDITION = 1e3
# Beyond this, some combination of the states is never excited, and no basis would be better.
_SINGULAR_CONDITION = 1e12


class StateMoments(NamedTuple):
    """The states' mean `centre` (nz,), and a symmetric `root` (nz, nz) of their covariance."""

    centre: Array
    root: Array

    @classmethod
    def of(cls, sums: Sums, offsets: bool) -> "StateMoments":
        """Return the states' moments from the sums of an E-step.

        Without offsets the origin cannot be moved, so it is taken as the centre.
        """
        nz, n_regressors = sums.AB_score.shape[-2:]
        # With heavy tails the rows have weights.
        total = sums.rows[..., -1].sum() if len(sums.rows) else sums.counts.sum()
        moments = sums.outputs.sum(axis=(0, 1, 2)) / total
        centre = moments[:nz, n_regressors - 1].copy() if offsets else np.zeros(nz)
        return cls.about(centre, moments[:nz, :nz] - np.outer(centre, centre), 1e-10)

    @classmethod
    def about(cls, centre: Array, covariance: Array, least_share: float) -> "StateMoments":
        """Return the moments, with each variance at least `least_share` of the largest."""
        variances, axes = np.linalg.eigh(covariance)
        # The collapsed smoother's sums are derivatives, and can give a negative variance. Taking
        # it for zero would stretch that axis until all states were nearly equal.
        variances = abs(variances)
        least = least_share * variances.max(initial=0.0) + 1e-100
        return cls(centre, axes * np.sqrt(np.maximum(variances, least)) @ axes.T)

    def whitening(self) -> tuple[Array, Array]:
        """Return the T and shift that give the states a mean of 0 and unit covariance."""
        T = np.linalg.inv(self.root).astype(float)
        return T, -(T @ self.centre)


def readout_in_basis(matrix: Array, T: Array, shift: Array) -> Array:
    """Return the matrix that gives from (new state, u, 1) what `matrix` gives from (z, u, 1)."""
    nz, back = len(T), np.eye(matrix.shape[-1])
    back[:nz, :nz] = np.linalg.inv(T)
    back[:nz, -1] -= back[:nz, :nz] @ shift
    return matrix @ back


def dynamics_in_basis(AB: Array, T: Array, shift: Array) -> Array:
    """Return the matrix that takes (new state, u, 1) to the next new state."""
    changed = readout_in_basis(T @ AB, T, shift)
    changed[..., -1] += shift
    return changed


def change_basis(theta: Parameters, T: Array, shift: Array, modes: Any = slice(None)) -> Parameters:
    """Return θ in the new basis in the given modes. The gate changes only if all modes do."""
    changed = theta._replace(m1=T @ theta.m1 + shift, P1=_congruent(T, theta.P1)).copy()
    changed.AB[modes] = dynamics_in_basis(theta.AB[modes], T, shift)
    changed.CD[modes] = readout_in_basis(theta.CD[modes], T, shift)
    changed.Q[modes] = _congruent(T, theta.Q[modes])
    if not (isinstance(modes, slice) and theta.state_weights.size):
        return changed
    weights = theta.state_weights @ np.linalg.inv(T)
    return changed._replace(state_weights=weights, Pi=tilted_rows(theta.Pi, -weights @ shift))


def _congruent(T: Array, covariance: Array) -> Array:
    product = T @ covariance @ T.T
    return (product + product.mT) / 2


def whiten(
    theta: Parameters, moments: StateMoments, constraints: Constraints
) -> tuple[Parameters, StateMoments]:
    """Return θ and its moments with whitened, centred states, as far as the constraints allow."""
    if not constraints.basis_is_free:
        return theta, moments
    T, centring = moments.whitening()
    shift = centring * constraints.origin_is_free
    return change_basis(theta, T, shift), StateMoments(shift - centring, np.eye(len(T)))


def well_conditioned(theta: Parameters, constraints: Constraints) -> Parameters:
    """Return θ itself, or θ in a new basis if its states are nearly dependent and may be mixed."""
    nz = len(theta.m1)
    if nz < 2 or not constraints.basis_is_free:
        return theta
    with np.errstate(over="ignore", invalid="ignore"):
        root = _reach_root(theta)
        sizes = np.linalg.norm(root, axis=1)
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        return theta
    axes, spreads, _ = np.linalg.svd(root / sizes[:, None])
    if not _WORST_CONDITION * spreads[-1] < spreads[0] < _SINGULAR_CONDITION * spreads[-1]:
        return theta
    return change_basis(theta, (axes / spreads).T / sizes, np.zeros(nz))


def _reach_root(theta: Parameters) -> Array:
    """Return a root of about the states' covariance after nz steps, under white unit inputs.

    It comes from the roots of its parts, as the covariance itself would square the condition.
    """
    K, nz, _ = theta.AB.shape
    A = theta.AB[..., :nz]
    A = A / max(abs(np.linalg.eigvals(A)).max(), 1.0) / np.sqrt(K)
    by_mode = np.concatenate([square_root(theta.Q), theta.AB[..., nz:]], axis=2) / np.sqrt(K)
    sources = np.hstack([square_root(theta.P1), *by_mode])
    root: Array = sources
    for _ in range(nz):
        root = np.linalg.qr(np.hstack([sources, *(A @ root)]).T).R.T
    return root


def basis_directions(
    constraints: Constraints, theta: Parameters, offsets: bool
) -> dict[str, Array]:
    """Return a basis of the changes to AB, CD, Q and the gate that leave the model equivalent.

    They come from small changes of the state's basis and origin that keep the constraints.
    """
    nz, nx = theta.AB.shape[1:]
    # z -> z + E (z, u), where E acts on the states and on the constant input.
    columns = [*range(nz), nx - 1] if offsets else list(range(nz))
    cells = [(row, column) for row in range(nz) for column in columns]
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
    if constraints.basis_is_free and (not offsets or constraints.origin_is_free):
        return changes

    def split(parts: list[Array]) -> tuple[Array, Array]:
        """Return the combinations of rows that move the parts, and those that do not."""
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


def random_changes(rng: np.random.Generator, nz: int, offsets: bool) -> Array:
    """Return starts for `matching_change`: a random orthogonal T and, with offsets, a 0 shift."""
    changes = np.zeros((_GUESSES, nz, nz + offsets))
    changes[..., :nz] = np.linalg.qr(rng.standard_normal((_GUESSES, nz, nz)))[0]
    changes[..., :nz] *= rng.choice([-1, 1], (_GUESSES, 1, nz))
    return changes


def split_change(change: Array) -> tuple[Array, Array]:
    """Return the T and the shift of a change that is given as one matrix."""
    return change[:, : len(change)], change[:, len(change) :].sum(axis=1)


def matching_change(
    theta: Parameters, values: Parameters, shares: Array, guesses: Array | list[Array]
) -> Array:
    """Return the change of basis that brings θ nearest to the fixed `values`.

    The modes are weighted by `shares`.
    """
    from scipy.optimize import least_squares  # slow to import

    shape = guesses[0].shape

    def misfit(x: Array) -> Array:
        return _corrections(theta, values, shares, x.reshape(1, *shape))[0]

    def jacobian(x: Array) -> Array:
        steps = 1e-7 * (1 + abs(x))
        points = np.vstack([x, x + np.diag(steps)]).reshape(-1, *shape)
        rows = _corrections(theta, values, shares, points)
        return (rows[1:] - rows[0]).T / steps

    settings = {"method": "lm", "ftol": 1e-4, "max_nfev": _MOST_EVALUATIONS}
    fits = [least_squares(misfit, guess.ravel(), jacobian, **settings) for guess in guesses]
    return min(fits, key=lambda fit: fit.cost).x.reshape(shape)


def _corrections(theta: Parameters, values: Parameters, shares: Array, changes: Array) -> Array:
    """Return, for each change of basis, how far the fixed entries would be from their values.

    They are measured back in θ's own basis, so that shrinking the states gains nothing.
    """
    nz, nx = theta.AB.shape[1:]
    forth = np.tile(np.eye(nx), (len(changes), 1, 1, 1))
    forth[:, 0, :nz, :nz] = changes[..., :nz]
    forth[:, 0, :nz, -1] += changes[..., nz:].sum(axis=-1)
    back = np.linalg.inv(forth)
    T, T_inverse = forth[..., :nz, :nz], back[..., :nz, :nz]
    shift = forth[..., :nz, :] * (np.arange(nx) >= nz)

    def gap(fixed: Array, changed: Array) -> Array:
        return np.where(np.isnan(fixed), 0.0, fixed - changed)

    noise_weights = _WEIGHT_OF_NOISE / np.einsum("kii->k", theta.Q)[:, None, None].clip(1e-12)
    by_mode = (
        T_inverse @ gap(values.AB, T @ theta.AB @ back + shift) @ forth,
        gap(values.CD, theta.CD @ back) @ forth,
        T_inverse @ gap(values.Q, T @ theta.Q @ T.mT) @ T_inverse.mT * noise_weights,
    )
    parts = [part * np.sqrt(shares)[:, None, None] for part in by_mode]
    parts += [_WEIGHT_OF_SIZE * changes, _WEIGHT_OF_SIZE * T_inverse]
    return np.hstack([part.reshape(len(changes), -1) for part in parts])
