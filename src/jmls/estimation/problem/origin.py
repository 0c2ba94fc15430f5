"""Shifts of the state, the inputs and the outputs that leave a constrained model as it is.

A track whose position is a fixed integrator is the same model at every origin, even without
offsets. Such data are fitted about their own centre, since sums of squares about a distant origin
lose the noise to rounding.
"""

from typing import NamedTuple

import numpy as np

from jmls.estimation.problem.constraints import Constraints
from jmls.inference.steps.parameters import Parameters, tilted_rows
from jmls.support.checks import Array

_ROUNDING = 1e-12


class Point(NamedTuple):
    """A value for each state, each input and each output."""

    z: Array
    u: Array
    y: Array


def shifted(theta: Parameters, origin: Point) -> Parameters:
    """Return θ for the states, inputs and outputs less `origin`. NaN entries stay NaN.

    Without offsets, the origin must be one of `nearest_free_origin`.
    """
    AB, CD, Pi = theta.AB, theta.CD, theta.Pi
    centres = np.concatenate([origin.z, origin.u])
    if CD.shape[2] > len(centres):
        AB, CD, moved = AB.copy(), CD.copy(), centres.nonzero()[0]
        AB[..., -1] += AB.take(moved, axis=2) @ centres[moved] - origin.z
        CD[..., -1] += CD.take(moved, axis=2) @ centres[moved]
        CD[..., -1] -= origin.y
    if theta.state_weights.size:
        tilts = np.nan_to_num(theta.state_weights) @ origin.z
        Pi = tilted_rows(Pi, tilts) if tilts.any() else Pi
    return theta._replace(AB=AB, CD=CD, Pi=Pi, m1=theta.m1 - origin.z)


def nearest_free_origin(
    constraints: Constraints, offsets: bool, wanted: Point, scales: Point
) -> Point:
    """Return the origin nearest to `wanted` in which the model has the same form and constraints.

    The inputs and outputs take priority. The state is as near to `wanted.z` as they then allow.
    """
    scale, target = np.concatenate(scales), np.concatenate(wanted)
    is_movable, equations = _conditions(constraints, offsets, scales)
    shift = np.zeros(len(scale))
    directions = _null_space(equations[:, is_movable])
    if directions.size:
        goal = (target / scale)[is_movable]
        is_data = np.flatnonzero(is_movable) >= len(wanted.z)
        weights = directions[~is_data].T @ goal[~is_data]
        misfit = (goal - directions @ weights)[is_data]
        weights += _pseudo_inverse(directions[is_data]) @ misfit
        shift[is_movable] = directions @ weights
    return Point(*np.split(shift * scale, np.cumsum([len(wanted.z), len(wanted.u)])))


def _conditions(constraints: Constraints, offsets: bool, scales: Point) -> tuple[np.ndarray, Array]:
    """Return which of (z, u, y) may move, and rows that a shift in units of `scales` must annul.

    A shift adds `[A B; C D] (z, u) - (z, y)` to the two equations. Only a free offset can take
    that up, and a shared one only if it is the same in all modes.
    """
    values, (nz, nu, ny) = constraints.values, map(len, scales)
    scale = np.concatenate(scales)
    is_movable, equations = np.ones(nz + nu + ny, bool), [np.zeros((0, nz + nu + ny))]
    if values.state_weights.size:
        is_movable[:nz] = (values.state_weights == 0).all(axis=(0, 1))
    for name, left_sides in (("AB", np.arange(nz)), ("CD", nz + nu + np.arange(ny))):
        matrices, is_shared = getattr(values, name), constraints.shared[name]
        slopes = matrices[..., : nz + nu]
        is_free = np.isnan(slopes)
        added = np.pad(np.nan_to_num(slopes), ((0, 0), (0, 0), (0, ny)))
        added[:, np.arange(len(left_sides)), left_sides] -= 1
        added *= scale / scale[left_sides, None]
        has_free_offset = np.isnan(matrices[..., nz + nu :]).any(axis=2)
        is_movable[: nz + nu] &= ~is_free[~has_free_offset].any(axis=0)
        equations.append(added[~has_free_offset])
        if offsets and is_shared[-1] and len(matrices) > 1:
            is_movable[: nz + nu] &= ~is_free.any(axis=(0, 1)) | is_shared[:-1]
            equations.append((added - added[0])[has_free_offset])
    return is_movable, np.vstack(equations)


def _null_space(rows: Array) -> Array:
    """Return an orthonormal basis, as columns, of the null space of `rows`."""
    triangle = np.linalg.qr(rows).R
    _, sizes, axes = np.linalg.svd(triangle)
    rank = np.count_nonzero(sizes > _ROUNDING * sizes.max(initial=1.0))
    return axes[rank:].T


def _pseudo_inverse(rows: Array) -> Array:
    """Return the pseudo-inverse of some rows of an orthonormal basis.

    No singular value exceeds 1, so the cut-off is absolute.
    """
    left, sizes, right = np.linalg.svd(rows, full_matrices=False)
    is_real = sizes > np.sqrt(_ROUNDING)
    return right[is_real].T / sizes[is_real] @ left[:, is_real].T
