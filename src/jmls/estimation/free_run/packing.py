"""A model's free coefficients as one vector, and the recursion that such a vector stands for.

The recursion reads ξ[t] = (z[t-1], simulated past outputs, known values of row t, 1).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jmls.estimation.free_run.mean_run import IndexTables, Recursion
from jmls.estimation.problem.basis import dynamics_in_basis, readout_in_basis
from jmls.estimation.problem.blocks import Blocks
from jmls.support.checks import Array

IMPOSSIBLE = -1e5  # stands for the logarithm of 0


class Coefficients(NamedTuple):
    """The parameters that a free run without noise depends on."""

    AB: Array
    CD: Array
    gates: Array  # (1 or K, K, nz + drivers + 1): the weights, then log Pi

    def rebased(self, T: Array, shift: Array) -> "Coefficients":
        """Return the same model with the state `T z + shift`. A shift needs offsets."""
        CD, gates = (readout_in_basis(part, T, shift) for part in (self.CD, self.gates))
        return Coefficients(dynamics_in_basis(self.AB, T, shift), CD, gates)


class RegressorMaps(NamedTuple):
    """Matrices that take ξ[t] to the regressors of each equation."""

    dynamics: Array  # to (z[t-1], u[t-1])
    inputs: Array  # to u[t]
    drivers: Array  # to what the weights multiply, and 1
    n_fed_back: int  # how many past steps of the outputs are carried


class Basis(NamedTuple):
    """Whether the constraints allow linear changes of the state, and shifts of its origin."""

    turns: bool
    shifts: bool


class Packing:
    """The maps from a vector (P,) to `Coefficients`, to φ (F,), and to a `Recursion`.

    The entries that `blocks` leaves out are as in `held`. φ holds each
    mode's M (nz + ny, m), with (z, y) = M ξ, and each gate's G (K, m), with logits = G ξ:

        M = [[AB dynamics], [C AB dynamics + D inputs]]      G = gates drivers

    in terms of the `RegressorMaps`. `live` are the entries of φ that depend on the vector.
    """

    def __init__(
        self,
        held: Coefficients,
        blocks: Blocks,
        regressor_maps: RegressorMaps,
        first_law: Array,
        basis: Basis,
    ) -> None:
        self.held, self.blocks, self.regressor_maps = held, blocks, regressor_maps
        self.numbers = numbers = Coefficients(**blocks.places)
        self.first_law, self.basis = first_law, basis
        self.n_modes, self.n_states, _ = held.AB.shape
        self.n_outputs, self.n_gates = held.CD.shape[1], len(held.gates)
        self.n_carried = self.n_states + regressor_maps.n_fed_back * self.n_outputs
        self.width = regressor_maps.drivers.shape[1]
        self.size = blocks.size
        self.log_odds = np.setdiff1d(numbers.gates[..., -1], -1)

        # Each row of a map is a new state or output, or else a copy of an entry of ξ.
        nz, ny, n = self.n_states, self.n_outputs, self.n_carried
        has_mass = self.n_gates > 1
        carried = np.where(np.arange(n) < nz + ny, np.arange(n), -1)
        self.sources = np.r_[carried, [-1] if has_mass else [], nz + np.arange(ny)].astype(int)
        self.equations = np.r_[:nz, n + has_mass : len(self.sources)]
        self._copies = np.zeros((len(self.sources), self.width))
        self._copies[nz + ny : n, nz:n] = np.eye(n - nz)[: max(n - nz - ny, 0)]
        self._copies[n : n + has_mass, -1] = 1.0

        entries = np.arange(self.size)[:, None, None, None]
        AB, CD, gates = (1.0 * (part == entries) for part in numbers)
        steps = np.concatenate(
            [AB @ regressor_maps.dynamics, CD[..., nz:] @ regressor_maps.inputs], axis=2
        )
        parts = [part.reshape(self.size, -1) for part in (steps, gates @ regressor_maps.drivers)]
        self._linear_part, self._by_C = np.hstack(parts), CD[..., :nz].copy()
        self._n_step_entries = parts[0].shape[1]
        generic = np.random.default_rng(0).uniform(1, 2, self.size)
        self.live = np.flatnonzero(self._full_jacobian(generic).any(axis=0))
        self.live_pairs = np.ix_(self.live, self.live)
        columns = np.full(self.flat(generic).size, -1)
        columns[self.live] = n + np.arange(len(self.live))
        self.indices = self.index_tables(*self.unflat(columns))

    @property
    def has_free_gate(self) -> bool:
        return bool((self.numbers.gates >= 0).any())

    @cached_property
    def feeds_gate(self) -> bool:
        """Whether the switching can depend on what the run itself carries."""
        used = (self.numbers.gates >= 0) | (self.held.gates != 0)
        return bool((used @ abs(self.regressor_maps.drivers[:, : self.n_carried])).any())

    @cached_property
    def start_indices(self) -> IndexTables:
        """The index tables for derivatives with respect to a window's start alone."""
        return self.index_tables(*self.unflat(np.full(self.flat(np.zeros(self.size)).size, -1)))

    def index_tables(self, step_columns: np.ndarray, gate_columns: np.ndarray) -> IndexTables:
        """Return the kernel's index tables, given the Jacobian's column for each entry."""
        n_kept = len(self.sources) - self.n_outputs
        rows, modes = np.arange(len(self.sources)), np.arange(self.n_modes)[:, None]
        slots = np.where(rows < n_kept, modes % self.n_gates, self.n_gates - 1)
        columns = np.where(self.sources[:, None] >= 0, step_columns[:, self.sources], -1)
        tables = rows + n_kept * slots, columns, gate_columns
        return IndexTables(*(np.ascontiguousarray(table, np.int64) for table in tables))

    def coefficients(self, vector: Array) -> Coefficients:
        return Coefficients(**self.blocks.unpack(vector, self.held._asdict()))

    def vector(self, coefficients: Coefficients) -> Array:
        """Return the vector nearest to `coefficients`. Tied entries get their mean."""
        # Only differences between logits matter, so a held weight is the others' reference.
        is_held = self.numbers.gates < 0
        is_held[..., -1] = False
        is_reference = is_held & (is_held.cumsum(axis=1) == 1)
        excess = ((coefficients.gates - self.held.gates) * is_reference).sum(axis=1, keepdims=True)
        return self.blocks.means(coefficients._asdict() | {"gates": coefficients.gates - excess})

    def rebased(self, vector: Array, T: Array, shift: Array) -> Array:
        return self.vector(self.coefficients(vector).rebased(T, shift))

    def basis_directions(self, vector: Array) -> Array:
        """Return, as rows, the vector's derivatives along changes of the basis and origin."""
        nz, size = self.n_states, 1e-6
        changes = np.eye(nz * (nz + 1)).reshape(nz * (nz + 1), nz, nz + 1) * size
        changes = changes[np.where(changes[..., nz].any(axis=1), *self.basis[::-1])]
        moved = [self.rebased(vector, np.eye(nz) + E[:, :nz], E[:, nz]) for E in changes]
        return (np.reshape(moved, (-1, self.size)) - vector) / size

    def flat(self, vector: Array) -> Array:
        """Return φ: the entries of all M, and then those of all G."""
        AB, CD, gates = self.coefficients(vector)
        states = AB @ self.regressor_maps.dynamics
        outputs = (
            CD[..., : self.n_states] @ states
            + CD[..., self.n_states :] @ self.regressor_maps.inputs
        )
        steps = np.concatenate([states, outputs], axis=1)
        return np.concatenate([steps.ravel(), (gates @ self.regressor_maps.drivers).ravel()])

    def unflat(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split φ into the modes' M and the gates' G."""
        cut = len(flat) - self.n_gates * self.n_modes * self.width
        shape = self.n_modes, self.width
        return flat[:cut].reshape(shape[0], -1, shape[1]), flat[cut:].reshape(-1, *shape)

    def recursion(self, flat: Array) -> Recursion:
        steps, gates = self.unflat(flat)
        maps = np.where(self.sources[:, None] >= 0, steps[:, self.sources], self._copies)
        return Recursion(np.ascontiguousarray(maps), gates, self.first_law)

    def jacobian(self, vector: Array) -> Array:
        """Return the Jacobian (P, live) of φ. For M's output rows it is dC AB + C dAB + dD."""
        return self._full_jacobian(vector)[:, self.live]

    def _full_jacobian(self, vector: Array) -> Array:
        (AB, CD, _), nz = self.coefficients(vector), self.n_states
        jacobian = self._linear_part.copy()
        steps = jacobian[:, : self._n_step_entries].reshape(self.size, self.n_modes, -1, self.width)
        steps[:, :, nz:] += CD[..., :nz] @ steps[:, :, :nz] + self._by_C @ (
            AB @ self.regressor_maps.dynamics
        )
        return jacobian
