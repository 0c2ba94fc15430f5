"""The three particle smoothers behind one interface. Each sweep is an E-step.

The paper leaves open the first reference path of the two conditional filters. Both take the
likeliest mode path under the θ of their first sweep: a few particles need hundreds of sweeps to
correct a poorer path, and the first M-step would fit its wrong modes. The likeliest path switches
less often than a typical one, so a few warm-up sweeps follow.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jmls.compiler.jit import Shape
from jmls.compiler.lanes import new_stream
from jmls.inference.filters.viterbi import most_probable_path
from jmls.inference.particle import cpf_as, ffbsi, rb_cpf_as
from jmls.inference.particle.cloud import empty_cloud, empty_scratch
from jmls.inference.particle.state_path import draw_states
from jmls.inference.particle.tree_smoother import smooth_tree
from jmls.inference.steps.engine import Breakdown, Engine
from jmls.inference.steps.messages import BackwardMessages, empty_messages, smoothing_inputs
from jmls.inference.steps.moments import Marginals, complete_dynamics
from jmls.inference.steps.parameters import Parameters
from jmls.inference.steps.projection import projected_sizes
from jmls.inference.steps.series import Series
from jmls.inference.steps.wide_states import has_wide_states
from jmls.model.features import (
    BOOTSTRAP_REFUSALS,
    RAO_BLACKWELLISED_REFUSALS,
    Feature,
    Refusal,
    why_not,
)
from jmls.support.checks import Array
from jmls.support.errors import InputError

NO_WEIGHT = "no particle has a finite weight"
EXPLORATION = 0.5
# The particles of all warm-up sweeps together, so the warm-up takes about as long for any N.
_WARM_UP_PARTICLES = 30


def _warm_up_sweeps(n_particles: int) -> range:
    return range(math.ceil(_WARM_UP_PARTICLES / n_particles))


def states_given_modes(engine: Engine, modes: np.ndarray, rng: np.random.Generator) -> Array:
    """Return a draw (T, nz) of the states given the `modes`, under the θ that `engine` holds."""
    shape = engine.n_steps, engine.sizes[0]
    states, covariances = np.zeros(shape), np.zeros((*shape, shape[1]))
    buffers = (modes, states), rng.standard_normal(shape), covariances
    draw_states(Shape(engine.sizes), engine.tables, engine.series, *buffers)
    return states


class ChainState(NamedTuple):
    """The state that a sampler carries from one sweep to the next."""

    reference: np.ndarray | None
    reference_states: Array | None
    stream: np.ndarray


class Sampler(Engine, ABC):
    """The base class of the particle smoothers.

    After `sweep`, `sums` holds that sweep's estimate of the expected statistics, and `reference`
    holds the modes that it drew. A conditional filter continues from those modes. If `reference` is
    set before its first sweep, it starts from that path without a warm-up.
    """

    reference: np.ndarray | None = None
    reference_states: Array | None = None  # only where the particles carry the state
    stream: np.ndarray

    @property
    def chain(self) -> ChainState:
        """The state that another sampler of this kind needs to continue on the same rows."""
        return ChainState(self.reference, self.reference_states, self.stream)

    @chain.setter
    def chain(self, state: ChainState) -> None:
        self.reference, self.reference_states, self.stream = state

    def sweep(self, theta: Parameters, marginals: Marginals | None = None) -> None:
        self.load(theta)
        self._ensure_reference(theta)
        self.flat_sums.fill(0.0)
        self._sweep(theta, self.no_marginals if marginals is None else marginals)
        self.require_finite_sums()

    def _first_modes(self, theta: Parameters) -> np.ndarray:
        """Return the modes of the first reference path."""
        if not self.series.has_hidden_modes:
            return self.series.allowed.argmax(axis=1).astype(np.int32)
        return most_probable_path(self.series, theta).astype(np.int32)

    @abstractmethod
    def _ensure_reference(self, theta: Parameters) -> None:
        """Set the first reference path, if the sampler needs one and has none."""

    @abstractmethod
    def _sweep(self, theta: Parameters, marginals: Marginals) -> None: ...


class RaoBlackwellisedSampler(Sampler):
    """The Rao-Blackwellised conditional particle filter with ancestor sampling (Algorithm 2).

    The paper proposes modes from `Pi`, so a rare switch is rarely tried. `exploration` is the
    share of proposals that are spread evenly over the possible modes instead.
    """

    def __init__(
        self,
        series: Series,
        n_states: int,
        rng: np.random.Generator,
        n_particles: int = 3,
        ancestor_sampling: bool = True,
        all_paths: bool = True,
        exploration: float = 0.0,
        many_passes: bool = True,
    ) -> None:
        if reason := why_not(RAO_BLACKWELLISED_REFUSALS, series.features(n_states)):
            raise InputError(reason)
        (n_steps, n_modes), (nz, ny, _) = series.allowed.shape, projected_sizes(series, n_states)
        most_nodes = n_steps * (n_particles if n_modes > 1 else 1)
        n_bytes = 8 * (most_nodes + n_steps) * (1 + (nz + 2) * (nz + ny)) + 200 * n_particles
        super().__init__(series, nz, many_passes=many_passes, extra_bytes=n_bytes)
        self.settings = rb_cpf_as.Settings(n_particles, ancestor_sampling, all_paths, exploration)
        self.stream = new_stream(rng)
        self.tree = rb_cpf_as.Tree(
            first=np.empty(n_steps + 1, np.int64),
            parent=np.empty(most_nodes, np.uint32),
            mode=np.empty(most_nodes, np.int32),
            mean=np.empty((most_nodes, nz)),
            covariance=np.empty((most_nodes, nz, nz)),
            gain=np.empty((most_nodes, ny, nz)),
            pull=np.empty((most_nodes, ny)),
            precision=np.empty((most_nodes, ny)),
            final_weights=np.empty((len(series.bounds) - 1, n_particles)),
        )
        self.work = rb_cpf_as.Workspace(
            Omega=np.empty((n_steps, nz, nz)),
            lam=np.empty((n_steps, nz)),
            weights=np.empty((6, n_particles)),
            child=np.full(n_particles * n_modes, -1, np.int32),
            guide=np.empty(2 * n_particles + 2, np.int32),
            proposal=np.empty_like(self.tables.switch),
            mode_weights=np.empty((0, n_modes)),
        )
        self.messages: BackwardMessages | None = None

    def propose_with(self, mode_weights: Array | None) -> None:
        """Multiply each step's mode proposal by these (T, K) weights; None removes them."""
        weights = self.work.mode_weights[:0] if mode_weights is None else mode_weights
        self.work = self.work._replace(mode_weights=weights)

    def _ensure_reference(self, theta: Parameters) -> None:
        if self.reference is None:
            self.reference = self._first_modes(theta)
            if self.series.has_hidden_modes:
                for _ in _warm_up_sweeps(self.settings.n_particles):
                    self._grow_tree()

    def _grow_tree(self) -> None:
        state = self.settings, self.stream, self.reference, self.tree, self.work
        if not rb_cpf_as.sweep(*self.kernel_inputs, *state):
            raise Breakdown(NO_WEIGHT)

    def _sweep(self, theta: Parameters, marginals: Marginals) -> None:
        self._grow_tree()
        if self.messages is None:
            n_particles, is_wide = self.settings.n_particles, has_wide_states(self.series, theta)
            self.messages = empty_messages(n_particles, len(theta.m1), wide_states=is_wide)
        with self.collecting(self.sums) as sums:
            smooth_tree(
                *smoothing_inputs(self, self.messages), self.tree, self.messages, sums, marginals
            )
        complete_dynamics(theta, self.sums)


class _BootstrapSampler(Sampler):
    """The base class of the samplers whose particles carry the state as well as the mode."""

    def __init__(
        self,
        series: Series,
        n_states: int,
        rng: np.random.Generator,
        n_particles: int,
        n_paths: int,
    ) -> None:
        n_bytes = 8 * (len(series.y) * (n_particles + 8) + 3 * n_paths) * (n_states + 3)
        super().__init__(series, n_states, extra_bytes=n_bytes)
        self.stream = new_stream(rng)
        self.cloud = empty_cloud(self.n_steps, n_particles, n_states)
        self.scratch = empty_scratch(max(n_particles, n_paths), n_states)

    def load(self, theta: Parameters) -> None:
        super().load(theta)
        if not self.tables.Q_root.diagonal(axis1=1, axis2=2).all():
            raise Breakdown("Q is singular")


class ConditionalSampler(_BootstrapSampler):
    """The conditional particle filter with ancestor sampling on mode and state together."""

    def __init__(
        self,
        series: Series,
        n_states: int,
        rng: np.random.Generator,
        n_particles: int = 20,
        ancestor_sampling: bool = True,
        all_paths: bool = True,
    ) -> None:
        super().__init__(series, n_states, rng, n_particles, n_particles)
        self.settings = rb_cpf_as.Settings(n_particles, ancestor_sampling, all_paths)
        self._rng = rng

    def _ensure_reference(self, theta: Parameters) -> None:
        """Set the first reference path, with states drawn from their law given its modes.

        Algorithm 2 integrates the states out over that same law.
        """
        needs_warm_up = self.reference is None
        if self.reference is None:
            self.reference = self._first_modes(theta)
        if self.reference_states is None:
            self.reference_states = states_given_modes(self, self.reference, self._rng)
        if needs_warm_up:
            for _ in _warm_up_sweeps(self.settings.n_particles):
                self._sweep(theta, self.no_marginals)

    def _sweep(self, theta: Parameters, marginals: Marginals) -> None:
        reference = self.reference, self.reference_states
        state = self.settings, self.stream, reference, self.cloud, self.scratch
        if not cpf_as.sweep(self.shape, self.tables, self.series, *state, self.sums, marginals):
            raise Breakdown(NO_WEIGHT)


class BackwardSimulationSampler(_BootstrapSampler):
    """A forward particle filter followed by backward simulation of trajectories (FFBSi)."""

    def __init__(
        self,
        series: Series,
        n_states: int,
        rng: np.random.Generator,
        n_particles: int = 100,
        n_trajectories: int = 20,
    ) -> None:
        super().__init__(series, n_states, rng, n_particles, n_trajectories)
        self.counts = n_particles, n_trajectories

    def _ensure_reference(self, theta: Parameters) -> None:
        """Allocate `reference`, which is only a buffer here, as the sweeps are independent."""
        if self.reference is None:
            self.reference = np.zeros(self.n_steps, np.int32)

    def _sweep(self, theta: Parameters, marginals: Marginals) -> None:
        state = self.counts, self.stream, self.reference, self.cloud, self.scratch
        if not ffbsi.sweep(self.shape, self.tables, self.series, *state, self.sums, marginals):
            raise Breakdown(NO_WEIGHT)


class SamplerKind(NamedTuple):
    """One of the samplers that users choose by name."""

    new: Callable[..., Sampler]  # takes the series, nz, a generator, N and further settings
    n_particles: int  # the default N
    settings: tuple[str, ...]  # the names of the further settings that `new` takes
    refusals: tuple[Refusal, ...]


_ABLATIONS = ("ancestor_sampling", "all_paths")
_EXPLORING = partial(RaoBlackwellisedSampler, exploration=EXPLORATION)
SAMPLERS = {
    "auto": SamplerKind(_EXPLORING, 6, _ABLATIONS, RAO_BLACKWELLISED_REFUSALS),
    "rb-cpf-as": SamplerKind(RaoBlackwellisedSampler, 3, _ABLATIONS, RAO_BLACKWELLISED_REFUSALS),
    "cpf-as": SamplerKind(ConditionalSampler, 20, _ABLATIONS, BOOTSTRAP_REFUSALS),
    "ffbsi": SamplerKind(BackwardSimulationSampler, 100, ("n_trajectories",), BOOTSTRAP_REFUSALS),
}


def sampler_for(method: str, features: Feature) -> str:
    """Return `method`, or "cpf-as" if it is "auto" and Algorithm 2 does not support `features`."""
    is_refused = why_not(SAMPLERS[method].refusals, features)
    return "cpf-as" if method == "auto" and is_refused else method
