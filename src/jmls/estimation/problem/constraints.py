"""The arguments `fixed` and `shared`: which entries of θ are free, and which are tied."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jmls.estimation.problem.blocks import Blocks, numbering
from jmls.estimation.problem.fixed_values import (
    DOF,
    FIXABLE_AXES,
    diagonal_noise,
    fixed_array,
    read_degrees_of_freedom,
    tied_values,
)
from jmls.estimation.problem.priors import Priors, read_priors
from jmls.estimation.problem.specification import Specification
from jmls.estimation.problem.switch_weights import in_form, read_weights
from jmls.inference.steps.parameters import EQUATIONS, WEIGHTS, Parameters
from jmls.model.chain import stationary_law
from jmls.model.fields import WEIGHT_AXES
from jmls.support.checks import Array
from jmls.support.errors import InputError

_COLUMNS = {"AB": ("A", "B", "state_offset"), "CD": ("C", "D", "output_offset")}
# Degrees of freedom are estimated within these bounds, from this start.
DOF_BOUNDS, _FIRST_DOF = (1.0, 1000.0), 4.0


@dataclass(frozen=True, eq=False)
class Constraints:
    """The fixed values, the ties between modes and the priors of a fit.

    `values` is NaN where θ is free. `shared` has a flag for Q, R and each column of the rest.
    `driven` marks the columns of `Model.switch_weights` that θ has weights for, if any.
    """

    values: Parameters
    shared: dict[str, np.ndarray]
    driven: np.ndarray | None = None
    priors: Priors = field(default_factory=Priors)

    @property
    def heavy_tails(self) -> bool:
        return bool(self.values.degrees_of_freedom[0] != np.inf)

    @cached_property
    def driver_columns(self) -> np.ndarray:
        """The columns of `Rows.drivers` that `driver_weights` act on."""
        return np.flatnonzero([] if self.driven is None else self.driven[len(self.values.m1) :])

    @cached_property
    def noise_is_diagonal(self) -> bool:
        R = self.values.R
        return R.shape[1] > 1 and bool((R[:, ~np.eye(R.shape[1], dtype=bool)] == 0).all())

    @cached_property
    def Pi_takes_shifts(self) -> bool:
        """Whether `Pi` can take up a shift of the drivers' origin."""
        return not (self.values.Pi > 0).any()

    def free(self, name: str) -> np.ndarray:
        return np.isnan(getattr(self.values, name))

    def numbering(self, name: str, among: Any = True) -> np.ndarray:
        """Return an index for each free entry within the mask `among`, and -1 for the others.

        Tied entries get the same index.
        """
        return numbering(self.free(name) & among, self.shared.get(name, False))

    @cached_property
    def numberings(self) -> dict[str, np.ndarray]:
        """The numbering of each array of θ except p1, m1 and P1.

        For Q and R, only the lower triangle is numbered.
        """
        lower = {name: np.tri(getattr(self.values, name).shape[1], dtype=bool) for name in "QR"}
        names = "AB", "CD", "Pi", "Q", "R", *WEIGHTS, DOF
        return {name: self.numbering(name, lower.get(name, True)) for name in names}

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(**self.numberings)

    def impose(self, theta: Parameters) -> Parameters:
        """Return a valid θ near `theta` that meets the constraints. Missing weights start at 0."""
        arrays = theta._asdict()
        for name in WEIGHTS:
            fixed, tied = getattr(self.values, name), self.shared.get(name, np.array(False))
            arrays[name] = in_form(arrays[name], fixed, tied, self.values.Pi != 0)
        dof = arrays[DOF][0]
        dof = min(max(dof, DOF_BOUNDS[0]), DOF_BOUNDS[1]) if dof < np.inf else _FIRST_DOF
        arrays[DOF] = np.array([dof])
        for name in self._tied_names:
            arrays[name] = np.where(self.shared[name], arrays[name].mean(axis=0), arrays[name])
        for name, free in self.held_parts.items():
            arrays[name] = np.where(free, arrays[name], getattr(self.values, name))
            if name in ("Q", "R"):
                pairs = zip(arrays[name], free, strict=True)
                arrays[name] = np.array([_completed(name, *pair) for pair in pairs])
        arrays["Pi"] = self.transition_matrix(theta.Pi)
        return Parameters(**arrays).copy()

    @cached_property
    def _tied_names(self) -> list[str]:
        return [name for name, flags in self.shared.items() if flags.any()]

    @cached_property
    def held_parts(self) -> dict[str, np.ndarray]:
        """The mask of the free entries of each part of θ that has a fixed one."""
        masks = {name: self.free(name) for name in Parameters._fields}
        return {name: free for name, free in masks.items() if not free.all()}

    def transition_matrix(self, weights: Array) -> Array:
        """Return a Pi whose free entries share the rest of each row in proportion to `weights`."""
        if "Pi" not in self.held_parts:
            weights = np.maximum(weights, 1e-300)
            return weights / weights.sum(axis=1, keepdims=True)
        free = self.free("Pi")
        fixed = np.where(free, 0.0, self.values.Pi)
        weights = np.maximum(weights, 1e-300) * free
        left = np.maximum(1 - fixed.sum(axis=1, keepdims=True), 0)
        return fixed + left * (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300))

    def first_law(self, Pi: Array) -> Array:
        """Return p1: its fixed value, else the stationary law, else the uniform law.

        The uniform law is used where the chain has no single stationary law.
        """
        if self.first_law_is_stationary:
            return stationary_law(Pi)
        return np.nan_to_num(self.values.p1, nan=1 / len(Pi))

    @cached_property
    def first_law_is_stationary(self) -> bool:
        reaches = (self.values.Pi != 0) | np.eye(len(self.values.Pi), dtype=bool)
        for _ in range(len(reaches).bit_length()):
            reaches = reaches @ reaches
        return bool(self.free("p1").all() and reaches.all()) and not self.values.is_driven

    @cached_property
    def basis_is_free(self) -> bool:
        """Whether every change of the state's basis keeps the constraints."""
        values = self.values
        parts = [*state_blocks(values), values.m1, values.P1]
        parts += [weights for row in values.state_weights for weights in row]
        return not any(map(pins_basis, parts))

    @cached_property
    def origin_is_free(self) -> bool:
        """Whether the last input's coefficients, if they are offsets, take up any shift of z."""
        nz = len(self.values.m1)
        if self.values.state_weights.size and not self.Pi_takes_shifts:
            return False
        return bool(self.free("m1").all()) and all(
            self.free(name)[..., -1].all()
            and (not self.shared[name][-1] or self.shared[name][:nz].all())
            for name in ("AB", "CD")
        )

    @property
    def modes_are_alike(self) -> bool:
        """Whether every relabelling of the modes keeps the constraints."""
        values = Parameters._make(np.nan_to_num(part, nan=np.inf) for part in self.values)
        on_diagonal = np.eye(len(values.Pi), dtype=bool)
        parts = [getattr(values, name) for name in (*EQUATIONS, "p1")]
        parts += [values.Pi[on_diagonal], values.Pi[~on_diagonal]]
        for name in self.shared.keys() & WEIGHTS:
            weights = getattr(values, name)
            tied = np.broadcast_to(self.shared[name], weights.shape[2])
            own, common = weights[..., ~tied], weights[0][:, tied]
            parts += [own[on_diagonal], own[~on_diagonal], common[1:]]
            if common[0].any() or (np.isfinite(common) & (common != 0)).any():
                return False
        return all((part == part[:1]).all() for part in parts)


def state_blocks(theta: Parameters) -> list[Array]:
    """Return views of the parts of θ that a change of basis mixes: A, B's columns, C and Q."""
    nz = len(theta.m1)
    return [theta.AB[..., :nz], *np.moveaxis(theta.AB[..., nz:], 2, 0), theta.CD[..., :nz], theta.Q]


def pins_basis(fixed: Array) -> bool:
    """Return whether some change of basis would alter the fixed entries of this array."""
    return not (np.isnan(fixed).all() or (fixed == 0).all())


def read_constraints(
    specification: Specification, sizes: dict[str, int], driven: np.ndarray
) -> Constraints:
    """Return the fit's constraints, checked against the model's sizes.

    `driven` flags the columns of `switch_weights` that are in use.
    """
    tied, offsets, given = (
        set(specification.shared),
        specification.offsets,
        dict(specification.fixed),
    )
    values = {
        name: np.full([sizes[a] for a in axes], np.nan) for name, axes in FIXABLE_AXES.items()
    }
    dof = read_degrees_of_freedom(specification.noise, given.pop(DOF, None))
    for name, value in given.items():
        values[name] = fixed_array(name, value, values[name].shape)
    if specification.noise_covariance == "diagonal":
        values["R"] = diagonal_noise(values["R"])
    for name in tied:
        values[name] = tied_values(name, values[name])
    if sizes["n_modes"] == 1:
        values["Pi"], values["p1"] = np.ones((1, 1)), np.ones(1)

    flags = {name: np.array(name in tied) for name in ("Q", "R")}
    for joined, parts in _COLUMNS.items():
        blocks = {name: np.atleast_3d(values[name]) for name in parts[: 2 + offsets]}
        values[joined] = np.concatenate(list(blocks.values()), axis=2)
        flags[joined] = np.concatenate([np.full(b.shape[2], n in tied) for n, b in blocks.items()])
    if sizes["n_modes"] == 1:
        driven = np.zeros_like(driven)
        values |= {name: np.zeros_like(values[name]) for name in WEIGHT_AXES}
    weights, tied_weights = read_weights(values, tied, driven)
    values |= dict(zip(WEIGHTS, weights, strict=True)) | {DOF: np.array([dof])}
    theta = Parameters._make(values[name] for name in Parameters._fields)
    priors = read_priors(specification, theta)
    return Constraints(theta, flags | tied_weights, driven, priors)


def _completed(name: str, covariance: Array, free: np.ndarray) -> Array:
    """Move the free entries toward a dominant diagonal until the matrix is a covariance."""
    variances = np.diag(covariance)
    is_diagonal = np.count_nonzero(covariance) == np.count_nonzero(variances > 0)
    if free.all() or not free.any() or is_diagonal:
        return covariance
    live = np.ix_(*[variances > 0] * 2)
    factors = np.where(free, np.where(np.eye(len(free)), 2.0, 0.5), 1.0)
    for _ in range(100):
        spread = np.sqrt(np.diag(covariance[live]))
        if (np.linalg.eigvalsh(covariance[live] / np.outer(spread, spread)) > 1e-10).all():
            return covariance
        covariance = covariance * factors
    raise InputError(f"fixed[{name!r}] has entries that no positive definite matrix was found for")
