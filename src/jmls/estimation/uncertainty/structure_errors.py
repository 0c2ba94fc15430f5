"""The errors of a structure's parameters, and of the quantities that follow from them."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from jmls.analysis import flags
from jmls.analysis.quantities import PARAMETER, Quantity
from jmls.estimation.gradient.quasi_newton import INSIGNIFICANT_GAIN
from jmls.estimation.uncertainty.information import ErrorLaw
from jmls.estimation.uncertainty.propagation import Propagation
from jmls.estimation.uncertainty.structure_surface import StructureSurface
from jmls.inference.steps.engine import Breakdown
from jmls.model.model import Model
from jmls.support.checks import Array

# Within this many standard errors of its bound, a parameter's limits come from its profile.
_NEAR_BOUND = 2.5
_USUAL_Z = 1.96
_MOST_REDRAWS = 20  # for each model that is wanted


class StructurePropagation(Propagation):
    """The delta method for a structure, with the quantity "parameter" first.

    `curvature_law` leaves out the open directions and the parameters at their bounds. `law` adds an
    axis for each: a natural size of the former, and a standard error along the latter's profile.
    """

    # Longer steps, so that a change of a quantity can be told from its rounding.
    firm_step, weak_step, rounding = 1e-3, 1e-6, 1e-12
    surface: StructureSurface

    def __init__(
        self, surface: StructureSurface, law: ErrorLaw, model: Model, names: list[str]
    ) -> None:
        self.curvature_law, found = law, surface.determination
        self._profile_limits: dict[tuple[int, float, float], Array | None] = {}
        self.surface = surface
        axes = list(found.open_directions * surface.sizes)
        is_weak = [True] * len(axes)
        for index in np.flatnonzero(found.at_bound).tolist():
            side = self._inward(index)
            limit = self._profile_limit(index, side, found.scale.sizes[index], _USUAL_Z)
            if limit is None:
                axes.append(side * np.eye(len(surface.sizes))[index])
            else:
                axes.append((surface.scale.coordinates(limit) - surface.estimate) / _USUAL_Z)
            is_weak.append(limit is None)
        whole = replace(
            law,
            axes=np.column_stack([law.axes, *axes]),
            is_weak=np.r_[law.is_weak, is_weak].astype(bool),
            pull=np.r_[law.pull, np.zeros(len(axes))],
        )
        super().__init__(surface, whole, model, names)

    def estimates(self, level: float) -> dict[str, Quantity]:
        z = NormalDist().inv_cdf((1 + level) / 2)
        return {PARAMETER: self._parameters(z)} | super().estimates(level)

    def draw_models(self, count: int, rng: np.random.Generator) -> list[Model]:
        """Return models from Gaussian coordinates. A draw without a valid model is replaced."""
        models: list[Model] = []
        # An undetermined direction has no meaningful spread, and a long step would leave its ridge.
        axes = self.law.axes * np.where(self.law.is_weak, 0.01, 1.0)
        for _ in range(_MOST_REDRAWS * count):
            x = self.surface.estimate + axes @ rng.standard_normal(axes.shape[1])
            try:
                models.append(self.surface.model(x))
            except Breakdown as error:
                cause = error
            if len(models) == count:
                return models
        raise Breakdown(f"nearly all draws fail, as {cause}: give the parameters bounds")

    def _parameters(self, z: float) -> Quantity:
        surface, found, axes = self.surface, self.surface.determination, self.law.axes
        x, values, bounded = surface.estimate, found.values, found.search_scale
        weak, firm = (
            np.linalg.norm(axes[:, each], axis=1) for each in (self.law.is_weak, ~self.law.is_weak)
        )
        error = surface.scale.slopes(x) * firm
        lower, upper = surface.scale.values(x - z * firm), surface.scale.values(x + z * firm)
        is_open = weak > firm
        is_near = abs(values - bounded.nearer_bounds(values)) < _NEAR_BOUND * error
        for index in np.flatnonzero((is_near | found.at_bound) & ~is_open).tolist():
            for side, limits, bounds in ((-1.0, lower, bounded.low), (1.0, upper, bounded.high)):
                limit = self._profile_limit(index, side, z * error[index], z)
                limits[index] = (bounds if limit is None else limit)[index]
        reasons = {
            flags.UNDETERMINED: is_open,
            flags.OFF_THE_MAXIMUM: np.full(len(x), surface.rise > INSIGNIFICANT_GAIN),
            flags.AT_BOUND: found.at_bound,
            flags.NEAR_BOUND: is_near,
        }
        flag = np.select(list(reasons.values()), list(reasons), "").astype(object)
        error = np.where(found.at_bound, np.nan, error)
        error, lower, upper = np.where(is_open, np.nan, [error, lower, upper])
        return Quantity(*(array[None] for array in (values, error, lower, upper, flag)))

    def _inward(self, index: int) -> float:
        """Return the direction, 1 or -1, in which a parameter leaves its nearer bound."""
        found = self.surface.determination
        bounded = found.search_scale
        return 1.0 if bounded.nearer_bounds(found.values)[index] == bounded.low[index] else -1.0

    def _profile_limit(self, index: int, side: float, distance: float, z: float) -> Array | None:
        if (key := (index, side, round(z, 2))) not in self._profile_limits:
            self._profile_limits[key] = self.surface.profile_limit(index, side, distance, z)
        return self._profile_limits[key]
