"""The estimate's error as a Gaussian, from the observed information or in the sandwich form.

The Hessian is taken by finite differences of the exact gradient. The steps run along the axes of
a rough information matrix, and each is a small share of a standard error, so that stiff and weak
directions are resolved alike. None of them merely changes the state's basis.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jmls.estimation.uncertainty.surface import Surface
from jmls.inference.steps.engine import Breakdown
from jmls.support import memory
from jmls.support.checks import Array

# Forward differences mostly suffice. If their Hessian is asymmetric, longer central ones are used.
_FORWARD_STEP, _CENTRAL_STEP, _MOST_SKEW = 1e-3, 3e-2, 0.1
_SHORTEST_STEP = 1e-6
_RIDGE = 0.1
_MOST_SCORES = 20_000_000
_LEAST_SHARE = 0.1  # the least credible ratio of one estimate of the information to another
_CONVEX = -0.5  # a curvature below this, in natural sizes, is negative beyond rounding error


@dataclass(frozen=True, eq=False)
class ErrorLaw:
    """The Gaussian law of the coordinates' error, which is `axes @ (unit noise)`.

    `is_weak` marks the axes along which the data say nothing; they have a natural size as their
    length. Without its bounds, the likelihood would peak at `axes @ pull` from the centre.
    """

    axes: Array
    is_weak: np.ndarray
    pull: Array


def observed_information(surface: Surface) -> ErrorLaw:
    """Return the error's law from the inverse of the likelihood's curvature at its maximum."""
    centre = surface.centre
    memory.require(80 * len(centre) ** 2, f"the information of {len(centre):,} parameters")
    slopes = surface.slopes(centre, surface.n_blocks)
    slope, (steps, lengths) = slopes.sum(axis=0), _rough_axes(surface, slopes)

    def curvature_by(length: float, at_centre: Array | None) -> Array:
        rows = [
            _derivative(lambda x: surface.slopes(x)[0], centre, step, length, at_centre)
            for step in steps.T
        ]
        return -np.reshape(rows, steps.T.shape) @ directions / lengths[:, None]

    directions = steps / lengths  # of one natural size each
    curvature = curvature_by(_FORWARD_STEP, slope)
    root = _inverse_root(curvature)[0]
    if abs(root.T @ (curvature - curvature.T) @ root).max(initial=0.0) > _MOST_SKEW:
        curvature = curvature_by(_CENTRAL_STEP, None)
    root, values = _inverse_root(curvature)
    if values.min(initial=0.0) < _CONVEX:
        scores = _scores(surface, steps) / lengths
        root, values = _inverse_root(_made_concave(curvature, scores.T @ scores))
    axes, is_weak = directions @ root, values < 1
    return ErrorLaw(axes, is_weak, np.where(is_weak, (slope @ axes).clip(-1, 1), slope @ axes))


def _derivative(
    function: Callable[[Array], Array], x: Array, axis: Array, length: float, at_x: Array | None
) -> Array:
    """Return a forward difference along `axis` if `at_x` is given, else a central difference.

    The step is shortened where it would cross a bound.
    """
    while True:
        try:
            if at_x is not None:
                return (function(x + length * axis) - at_x) / length
            return (function(x + length * axis) - function(x - length * axis)) / (2 * length)
        except Breakdown:
            length /= 5
            if length < _SHORTEST_STEP:
                raise


def _inverse_root(curvature: Array) -> tuple[Array, Array]:
    """Return the principal axes of the error, and the curvature along each.

    Each axis is one standard error long, or one natural size if that is shorter.
    """
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return vectors / np.sqrt(np.maximum(abs(values), 1.0)), values


def _made_concave(curvature: Array, expected: Array) -> Array:
    """Return the observed curvature, replaced by the expected one where it is far smaller.

    The likelihood need not be concave at a maximum that lies on a bound.
    """
    values, vectors = np.linalg.eigh(expected)
    roots = np.sqrt(np.maximum(values, 1.0))
    relative = (vectors / roots).T @ (curvature + curvature.T) / 2 @ (vectors / roots)
    shares, turns = np.linalg.eigh(relative)
    shares = np.where(shares < _LEAST_SHARE, values / roots**2 @ turns**2, shares)
    back = vectors * roots @ turns
    return back * shares @ back.T


def _scores(surface: Surface, axes: Array) -> Array:
    """Return the slope of each row's log density along each axis.

    If the rows are very many, consecutive ones are summed to save memory.
    """
    n_rows = surface.filter.n_steps
    firsts = np.arange(0, n_rows, 1 + n_rows * axes.shape[1] // _MOST_SCORES)

    def log_densities(x: Array) -> Array:
        surface.objective(x)
        return np.add.reduceat(surface.filter.log_densities(), firsts)

    scores = np.zeros((len(firsts), axes.shape[1]))
    for column, axis in zip(scores.T, axes.T, strict=True):
        column[:] = _derivative(log_densities, surface.centre, axis, _FORWARD_STEP, None)
    return scores


def _rough_axes(surface: Surface, slopes: Array) -> tuple[Array, Array]:
    """Return axes from the gradient's spread between blocks, and their lengths in natural sizes."""
    spread = (slopes - slopes.mean(axis=0)) * surface.sizes
    information = spread.T @ spread
    if len(spread) < 2 * len(information):
        information += np.diag(_RIDGE * np.diag(information))
    normals = surface.left_out_directions() * surface.sizes
    across = np.linalg.qr(normals.T, mode="complete")[0][:, len(normals) :]
    values, vectors = np.linalg.eigh(across.T @ information @ across)
    lengths = 1 / np.sqrt(1 + abs(values))
    return surface.sizes[:, None] * (across @ vectors) * lengths, lengths


def sandwich(surface: Surface, law: ErrorLaw) -> ErrorLaw:
    """Return `law` with the observed variance of the rows' scores in place of the model's."""
    firm = law.axes[:, ~law.is_weak]
    scores = _scores(surface, firm)
    values, vectors = np.linalg.eigh(_long_run_variance(scores - scores.mean(axis=0)))
    # The scores of a few rows, or of a switch that never happened, can vanish by chance.
    spreads = np.sqrt(np.maximum(values, _LEAST_SHARE))
    axes, pull = law.axes.copy(), law.pull.copy()
    axes[:, ~law.is_weak] = firm @ vectors * spreads
    pull[~law.is_weak] = law.pull[~law.is_weak] @ vectors / spreads
    return replace(law, axes=axes, pull=pull)


def _long_run_variance(scores: Array) -> Array:
    """Return Newey and West's variance of the scores' sum, with lags chosen by Andrews' rule."""
    squares = (scores**2).sum(axis=0)
    rho = ((scores[1:] * scores[:-1]).sum(axis=0) / np.maximum(squares, 1e-300)).clip(-0.97, 0.97)
    weights = (squares * (1 + rho) / (1 - rho)) ** 2
    persistence = weights @ (2 * rho / (1 - rho**2)) ** 2 / max(weights.sum(), 1e-300)
    width = int(
        np.clip(round(1.1447 * (persistence * len(scores)) ** (1 / 3)), 1, len(scores) // 4 + 1)
    )
    # Bartlett's weights are those of the sums over a sliding window.
    running = np.pad(scores, ((width, width - 1), (0, 0))).cumsum(axis=0)
    windows = running[width:] - running[:-width]
    return windows.T @ windows / width
