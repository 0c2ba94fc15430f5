"""`jmls.Statistics`: the expected sums that an E-step gives and an M-step takes."""

import math
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jmls.estimation.em.m_step import fill_in_missing
from jmls.estimation.problem.origin import Point
from jmls.inference.steps.engine import Engine
from jmls.inference.steps.parameters import Parameters
from jmls.parts.observations import Observations, Sizes
from jmls.support.checks import Array
from jmls.support.errors import InputError


class Totals(NamedTuple):
    """The parts of `Sums` that an M-step reads, with all patterns of missing outputs together."""

    switches: Array  # (K + 1, K)
    dynamics: Array  # for each mode, the Gram matrix of (z[t-1], u[t-1], 1, z[t])
    outputs: Array  # and that of (z[t], u[t], 1, y[t])
    counts: Array
    waits: Array
    tails: Array  # it has no entries under Gaussian noise


class Content(NamedTuple):
    """What a `Statistics` holds."""

    observations: Observations  # the sums are about its centre
    flat: Array  # the `Totals`, end to end
    # With drivers, each data set's (T, K, K) probabilities of each switch, by its digest.
    pairs: dict[bytes, tuple[Observations, Array]]
    heavy_tails: bool

    def totals(self) -> Totals:
        """Return views of `flat`."""
        places = _places(self.observations.sizes, self.heavy_tails)
        return Totals._make([self.flat[place].reshape(shape) for place, shape in places])

    def about(self, origin: Point) -> Totals:
        """Return the totals for the states, inputs and outputs less `origin`."""
        totals, (into_dynamics, into_outputs) = self.totals(), moves(self.observations, origin)
        return totals._replace(
            dynamics=into_dynamics @ totals.dynamics @ into_dynamics.T,
            outputs=into_outputs @ totals.outputs @ into_outputs.T,
        )


class Statistics:
    """The expected sufficient statistics of the paper, for each mode and in the data's units.

    They come from `Sampler.sweep` and `e_step`, and go to `m_step`. They add and subtract, also
    across data sets, and scale by a number. Below, x[t] is (z[t], u[t], 1), with nx entries: the
    constant is for the offsets, and with lags u[t] holds the lagged values too.

    Attributes
    ----------
    transitions : ndarray, (K, K)
        The number of switches from mode i to mode j.
    counts : ndarray, (K,)
        The steps in each mode that have a measured output.
    Phi, Psi, Sigma : ndarray, (K, nz, nz), (K, nz, nx) and (K, nx, nx)
        The sums of z[t] z[t]ᵀ, z[t] x[t-1]ᵀ and x[t-1] x[t-1]ᵀ over the moves into each mode.
        `Sigma[:, -1, -1]` counts those moves. Without a state there are none.
    Omega, Lambda, Xi : ndarray, (K, ny, ny), (K, ny, nx) and (K, nx, nx)
        The sums of y[t] y[t]ᵀ, y[t] x[t]ᵀ and x[t] x[t]ᵀ over the steps of `counts`. A missing
        output of such a step counts as latent. Under Student-t noise each row has its weight.

    Examples
    --------
    >>> import jmls
    >>> model = jmls.Model(R=[[[1]], [[1]]], output_offset=[[0], [9]], Pi=[[0.9, 0.1], [0.2, 0.8]])
    >>> statistics = jmls.e_step(model, [0.5, 8.0, 10.0], modes=[0, 1, 1])
    >>> (0.5 * statistics + statistics).Lambda.round(2).tolist()
    [[[0.75]], [[27.0]]]
    """

    __array_ufunc__ = None  # so that a numpy number times these statistics calls `__rmul__`

    def __init__(self, content: Content) -> None:
        self._content = content

    @property
    def transitions(self) -> Array:
        return self._content.totals().switches[:-1].copy()

    @property
    def counts(self) -> Array:
        return self._content.totals().counts.copy()

    @property
    def Phi(self) -> Array:
        return self._blocks("dynamics")[0]

    @property
    def Psi(self) -> Array:
        return self._blocks("dynamics")[1]

    @property
    def Sigma(self) -> Array:
        return self._blocks("dynamics")[2]

    @property
    def Omega(self) -> Array:
        return self._blocks("outputs")[0]

    @property
    def Lambda(self) -> Array:
        return self._blocks("outputs")[1]

    @property
    def Xi(self) -> Array:
        return self._blocks("outputs")[2]

    def _blocks(self, equation: str) -> tuple[Array, Array, Array]:
        """Return the paper's three blocks of an equation's Gram matrix, taken about 0."""
        centre = self._content.observations.centre
        gram = getattr(self._content.about(Point._make(0 * part for part in centre)), equation)
        gram, nx = (gram + gram.mT) / 2, len(centre.z) + len(centre.u) + 1
        return gram[:, nx:, nx:], gram[:, nx:, :nx], gram[:, :nx, :nx]

    def __add__(self, other: Any) -> "Statistics":
        if isinstance(other, Real) and other == 0:  # as `sum` begins
            return self
        if not isinstance(other, Statistics):
            return NotImplemented
        return Statistics(_added(self._content, other._content))

    __radd__ = __add__

    def __mul__(self, factor: Any) -> "Statistics":
        if isinstance(factor, np.ndarray) and factor.ndim == 0:
            factor = factor.item()
        if not isinstance(factor, Real):
            return NotImplemented
        if not math.isfinite(factor := float(factor)):
            raise InputError(f"statistics scale by a finite number, not by {factor}")
        observations, flat, pairs, heavy_tails = self._content
        pairs = {digest: (owner, factor * each) for digest, (owner, each) in pairs.items()}
        return Statistics(Content(observations, factor * flat, pairs, heavy_tails))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Statistics":
        return self * (1 / divisor)

    def __neg__(self) -> "Statistics":
        return self * -1.0

    def __sub__(self, other: Any) -> "Statistics":
        return self + -other

    def __repr__(self) -> str:
        return f"Statistics(counts={self.counts.round(2).tolist()})"


def statistics_in(engine: Engine, theta: Parameters, observations: Observations) -> Statistics:
    """Return a copy of the sums that an E-step under θ has left in the `engine`."""
    fill_in_missing(engine, theta)
    sums = engine.sums
    if not len(theta.m1):
        sums.dynamics[...] = 0.0  # no state moves, and the engines differ in what they leave here
    parts = sums.switches, sums.dynamics, sums.outputs[0, 0], sums.counts[0, 0], sums.waits
    flat = np.concatenate([*parts, sums.tails], axis=None)
    pairs = {observations.digest: (observations, sums.pairs.copy())} if len(sums.pairs) else {}
    return Statistics(Content(observations, flat, pairs, engine.series.heavy_tails))


def content_of(statistics: Any) -> Content:
    """Return what `statistics` hold, for the M-step."""
    if not isinstance(statistics, Statistics):
        hint = "; pass sweep.statistics" if hasattr(statistics, "statistics") else ""
        raise InputError(
            f"statistics must be a jmls.Statistics, not {type(statistics).__name__}{hint}"
        )
    return statistics._content


def moves(observations: Observations, origin: Point) -> tuple[Array, Array]:
    """Return the matrices that take the vectors of the two Gram matrices to a new `origin`."""
    z, u, y = (own - new for own, new in zip(observations.centre, origin, strict=True))
    matrices = []
    for target in (z, y):
        shift = np.concatenate([z, u, [0.0], target])
        matrices.append(np.eye(len(shift)))
        matrices[-1][:, len(z) + len(u)] += shift
    return matrices[0], matrices[1]


@cache
def _places(sizes: Sizes, heavy_tails: bool) -> list[tuple[slice, tuple[int, ...]]]:
    """Return where each of the `Totals` lies in the flat vector, and its shape."""
    K, nx = sizes.n_modes, sizes.n_states + sizes.n_inputs + 1
    grams = [(K, nx + n, nx + n) for n in (sizes.n_states, sizes.n_outputs)]
    places, start = [], 0
    for shape in [(K + 1, K), *grams, (K,), (K,), (2 if heavy_tails else 0,)]:
        places.append((slice(start, start + math.prod(shape)), shape))
        start += math.prod(shape)
    return places


def _added(one: Content, other: Content) -> Content:
    """Return the sum about the centre of the longer data set."""
    if one.heavy_tails != other.heavy_tails:
        raise InputError(
            "statistics under Student-t noise do not add to those under Gaussian noise"
        )
    if bool(one.pairs) != bool(other.pairs):
        raise InputError("statistics of driven switching do not add to those of a plain chain")
    flat = other.flat
    if other.observations is not one.observations:
        sizes = one.observations.sizes
        sizes.require(other.observations.sizes, "some statistics have", "the others have")
        if len(other.observations.rows) > len(one.observations.rows):
            one, other = other, one
        flat = np.concatenate(other.about(one.observations.centre), axis=None)
    pairs = dict(one.pairs)
    for digest, (owner, each) in other.pairs.items():
        pairs[digest] = owner, each + pairs[digest][1] if digest in pairs else each
    return Content(one.observations, one.flat + flat, pairs, one.heavy_tails)
