"""Models drawn from the Gaussian law of the error, and brought back inside the bounds.

A draw whose covariance is not valid is moved onto the bound along the shortest way in standard
errors, so that the other noises make up for it. That is what the fit does with such data.
"""

import numpy as np

from jmls.estimation.uncertainty.information import ErrorLaw
from jmls.estimation.uncertainty.matrix_surface import MatrixSurface, noise_sizes
from jmls.inference.steps.engine import Breakdown
from jmls.model.model import Model
from jmls.support.checks import Array

_SWEEPS, _MARGIN = 50, 1e-7
# In standard errors: how far a straight step may leave a ridge before it is brought back.
_HARMLESS_STRAY, _PROBES, _MOST_STEPS = 1.0, 10, 20
# An axis is stiff if it is shorter than this share of the longest one that the data determine.
_STIFF_SHARE, _WEAK_LENGTH = 0.2, 0.9


def draw_models(
    surface: MatrixSurface, law: ErrorLaw, count: int, rng: np.random.Generator
) -> list[Model]:
    axes = np.column_stack([law.axes, surface.centre - surface.estimate])
    noise = rng.standard_normal((count, axes.shape[1]))
    if surface.problem.n_states:
        _move_onto_bounds(surface, axes, noise)
    interior = surface.interior()
    points = surface.estimate + noise @ axes.T
    if not surface.problem.n_states:
        points = np.array([_scaled_noise(surface, x) for x in points])
    points = np.array([_valid(surface, x, interior) for x in points])
    if surface.problem.n_states:
        _follow_ridges(surface, law, noise, points)
    return [surface.model(x) for x in points]


def _follow_ridges(surface: MatrixSurface, law: ErrorLaw, noise: Array, points: Array) -> None:
    """Move `points` in place until their gradients along the stiff axes match the Gaussian's.

    Where the data determine a product well and its factors poorly, a straight step spoils it.
    """
    relative = law.axes / surface.sizes[:, None]
    noisy = relative[surface.is_noise]
    quiet = np.linalg.svd(noisy).Vh[np.linalg.matrix_rank(noisy) if noisy.size else 0 :].T
    lengths, turns = np.linalg.svd(relative @ quiet, full_matrices=False)[1:]
    longest = lengths[lengths < _WEAK_LENGTH].max(initial=0)
    stiff = quiet @ turns[lengths < _STIFF_SHARE * longest].T
    axes = ~surface.is_noise[:, None] * (law.axes @ stiff)
    offset = np.linalg.lstsq(relative, (surface.estimate - surface.centre) / surface.sizes)[0]
    wanted = (law.pull - noise[:, :-1] - (1 - noise[:, -1:]) * offset) @ stiff

    def depth(step: Array, x: Array, slope: Array) -> tuple[float, Array]:
        try:
            objective = surface.objective(x + axes @ step)
            return float(slope @ step) - objective, slope - surface.gradient()[0] @ axes
        except Breakdown:
            return np.inf, np.zeros(len(step))

    still, pairs = np.zeros(axes.shape[1]), list(zip(points, wanted, strict=True))
    strays = [np.linalg.norm(depth(still, *pair)[1]) for pair in pairs[:_PROBES]]
    if np.mean(strays) > _HARMLESS_STRAY:
        from scipy.optimize import minimize  # slow to import

        options = {"gtol": _HARMLESS_STRAY, "norm": 2, "maxiter": _MOST_STEPS}
        for x, slope in pairs:
            x += axes @ minimize(depth, still, (x, slope), "BFGS", jac=True, options=options).x


def _excesses(surface: MatrixSurface, x: Array) -> list[Array]:
    """Return Q, and R less its floor. Both must be positive semidefinite."""
    theta, is_free = surface.coordinates.unpack(x), surface.problem.constraints.free("R")
    return [theta.Q, theta.R - is_free * np.diag(surface.problem.floor)]


def _move_onto_bounds(surface: MatrixSurface, axes: Array, noise: Array) -> None:
    """Change `noise` in place to give valid covariances, by projections onto tangent planes."""
    at_estimate = _excesses(surface, surface.estimate)
    moved = [_excesses(surface, surface.estimate + axis) for axis in axes.T]
    cones = []
    for which, sizes in enumerate(noise_sizes(surface.maximum)):
        for mode, size in enumerate(np.sqrt(sizes)):
            origin = at_estimate[which][mode]
            slopes = np.array([excesses[which][mode] - origin for excesses in moved])
            cones.append((origin / np.outer(size, size), slopes / np.outer(size, size)))
    rows = np.arange(len(noise))
    for _ in range(_SWEEPS):
        touched = np.zeros(len(noise), bool)
        for origin, slopes in cones:
            values, vectors = np.linalg.eigh(origin + np.tensordot(noise[rows], slopes, 1))
            is_outside = values[:, 0] < -1e-12
            worst = vectors[is_outside, :, 0]
            normals = np.einsum("ri,aij,rj->ra", worst, slopes, worst)
            lengths = (_MARGIN - values[is_outside, 0]) / (1e-300 + (normals**2).sum(axis=1))
            noise[rows[is_outside]] += lengths[:, None] * normals
            touched[rows[is_outside]] = True
        rows = np.flatnonzero(touched)


def _scaled_noise(surface: MatrixSurface, x: Array) -> Array:
    """Return `x` with the error of R applied as a factor, and not as a sum.

    This is for a model without a state, and holds as far as the fixed entries allow.
    """
    R = surface.coordinates.unpack(surface.estimate).R
    theta, root = surface.coordinates.unpack(x), np.linalg.cholesky(R)
    relative = np.linalg.solve(root, np.linalg.solve(root, theta.R - R).mT)
    values, vectors = np.linalg.eigh(relative)
    factor = root @ vectors * np.exp(values.clip(-10, 10) / 2)[:, None, :]
    return surface.coordinates.pack(theta._replace(R=factor @ factor.mT))


def _valid(surface: MatrixSurface, x: Array, interior: Array) -> Array:
    """Return `x` with its covariances moved toward those of `interior` until they are valid."""
    for share in (0, 1e-3, 1e-2, 0.1, 0.3, 0.6):
        moved = x + share * surface.is_noise * (interior - x)
        pairs = zip(_excesses(surface, moved), noise_sizes(surface.maximum), strict=True)
        scaled = (excess / np.sqrt(size[..., None] * size[:, None]) for excess, size in pairs)
        if all((np.linalg.eigvalsh(matrices) > -1e-15).all() for matrices in scaled):
            return moved
    return np.where(surface.is_noise, interior, x)
